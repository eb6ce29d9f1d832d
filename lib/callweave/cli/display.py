"""Format the closing summary of a job, for standard output."""

from collections.abc import Iterator, Mapping
from typing import Any


def format_summary(manifest: dict[str, Any], out: str | None, *, is_new: bool) -> str:
    """Return the text that a job prints at its end: what was read and found, and where it is.

    Args:
        manifest: The finished run's manifest.
        out: The run folder, or None if it was temporary, as for `describe` without `--out`.
        is_new: False if the run was already finished, so that this command did nothing.
    """
    from callweave.report.side import findings_of

    lines = [] if is_new else ["This run was finished earlier, so nothing was done."]
    facts, grid = _input_facts(manifest), []
    if manifest["job"] == "run":
        facts += _result_facts(manifest)
    else:
        found = findings_of(manifest)
        facts, grid = facts + found.facts, found.grid
    facts += [("Warning", warning) for warning in manifest["warnings"]]
    width = max(13, *(len(label) + 2 for label, _ in facts))
    lines += [f"{label:<{width}}{text}" for label, text in facts]
    lines += ["", *align_columns(grid), ""] if grid else []
    if out is None:
        lines.append("For the distributions, as tables and charts: --out DIR")
    else:
        lines.append(f"The results are in {out}: {', '.join(manifest['tables'])} and manifest.json")
        lines.append(f"Open {out.rstrip('/')}/report.html to see them.")
    return "\n".join(map(escape_unprintable, lines))


def align_columns(rows: list[list[str]]) -> list[str]:
    """Return rows of cells as lines of text, with each column padded to one width."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows]


def escape_unprintable(line: str) -> str:
    """Escape unprintable characters, so that an input's control codes cannot reach a terminal."""
    # `repr` gives the escape sequence, and the slice drops its quotes.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def _result_facts(manifest: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the summary's lines on what the main job found, each as a label and a text."""
    metrics = manifest["metrics"]
    # The texts are templates, which are filled in from the metrics at the end.
    rows = {"Graph": "{edges:,} edges, {ties:,} ties, {cores:,} cores"}
    if metrics["excluded"]:
        reasons = ", ".join(f"{n:,} {why}" for why, n in metrics["excluded_reasons"].items())
        rows["Excluded"] = "{excluded:,} numbers: " + reasons
    if "communities" in metrics:
        rows["Numbers"] = "{clustered:,} clustered, {attached:,} attached, {unplaced:,} unplaced"
        if "on_net" in metrics:
            rows["Subscribers"] = (
                "{on_net:,} own: {on_net_clustered:,} clustered, {on_net_attached:,} attached"
            )
        rows["Communities"] = "{communities:,}, with modularity {modularity:.3f}"
    if "events" in metrics:
        events = ", ".join(f"{n:,} {event}" for event, n in metrics["events"].items() if n)
        rows["Lineage"] = events or "none"
        changes = metrics.get("on_net_changes", metrics)
        who = "numbers" if changes is metrics else "own lines"
        rows["Since then"] = (
            f"{changes['stayed']:,} {who} stayed, {changes['moved']:,} moved, "
            f"{changes['silent']:,} went silent"
        ) + (f", {changes['newcomers']:,} are new" if "newcomers" in changes else "")
    if "circles" in metrics:
        kinds = ", ".join(f"{n:,} {kind}" for kind, n in metrics["circle_kinds"].items() if n)
        rows["Circles"] = "{circles:,}, of {circle_members:,} numbers" + (kinds and f": {kinds}")
    if note := manifest["quality"].get("circle_hours"):
        rows["Kinds"] = note
    if "marked" in metrics:
        rows["Marked"] = "{marked:,} ids, {marked_not_in_log:,} of them not in the calls"
    if "spokes" in metrics:
        rows["Spokes"] = "{spokes:,}"
    if "blocks" in metrics:
        rows["Blocks"] = "{blocks:,}, in {bits:,.0f} bits ({bits_as_one_block:,.0f} as one block)"
    if "clique_communities" in metrics:
        rows["Cliques"] = "{clique_communities:,} communities, of {clique_members:,} subscribers"
    if "places" in metrics:
        purity = (
            ", geographic purity {geographic_purity:.2f}" if "geographic_purity" in metrics else ""
        )
        rows["Places"] = "{places:,} lines with a home cell" + purity
    if "suspects" in metrics:
        patterns = ", ".join(
            f"{n:,} {name}" for name, n in metrics["suspect_patterns"].items() if n
        )
        rows["Suspects"] = "{suspects:,} worth a look" + (patterns and f": {patterns}")
        if lacking := metrics["suspects_judged_without"]:
            rows["Suspects"] += f". The log gave no {', no '.join(lacking)}"
    if "successors" in metrics and manifest["previous"]:
        rows["Successors"] = "{successors:,} new numbers are likely to be old subscribers"
    facts = [(label, text.format(**metrics)) for label, text in rows.items()]
    return facts + [("Attribute", text) for text in _attribute_facts(metrics)]


def _attribute_facts(metrics: Mapping[str, Any]) -> Iterator[str]:
    """Yield how well each category agrees with the communities, and where any attribute differs."""
    agreement, profiles = metrics.get("attributes", {}), metrics.get("profiles", {})
    for name in agreement | profiles:
        kind, parts = profiles.get(name, {}).get("kind", "category"), []
        if kind == "category" and name in agreement:
            parts.append("purity {purity:.3f}, NMI {nmi:.3f}".format(**agreement[name]))
            if (level := agreement[name].get("best_level")) is not None:
                parts.append(f"best fitted by spectral.level={level}")
        else:
            parts.append(f"a {kind}")
        if name in profiles:
            parts.append(f"notable in {profiles[name]['notable']:,} of the communities")
        yield f"{name}: {', '.join(parts)}"


def _input_facts(manifest: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the summary's lines on the input's formats, period and rows, as labels and texts.

    There are none for a job that read no input, such as `generate` without `--like`.
    """
    if not manifest["counts"]:
        return []
    facts = [("Format", ", ".join(manifest["formats"]))]
    period = manifest["settings"]["period"]
    bounds = [
        f"{key} {period[key].replace('T', ' ')}" for key in ("since", "before") if period[key]
    ]
    if bounds:
        facts.append(("Period", f"{', '.join(bounds)}, {period['time_zone']}"))
    rows = "{read:,} read: {accepted:,} accepted, {skipped:,} skipped, {rejected:,} rejected"
    return [*facts, ("Rows", rows.format(**manifest["counts"]))]
