"""Progress for standard error, and the closing summary for standard output."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

Show = Callable[[str], None]
COMPILING = "compiling kernels, which only a first run does"


@contextmanager
def stage_progress(first_title: str) -> Iterator[Callable[[str, int, int], None]]:
    """A live display on a terminal, and plain lines in a log."""
    from callweave.linalg.jit import on_compiling

    has_said_so = False
    with (_live if sys.stderr.isatty() else _logged)(first_title) as (show, remark):

        def announce(title: str, number: int, total: int) -> None:
            nonlocal has_said_so
            has_said_so = False
            show(f"[{number}/{total}] {title}")

        def note_compiling() -> None:
            nonlocal has_said_so
            if not has_said_so:
                has_said_so = True
                remark(COMPILING)

        with on_compiling(note_compiling):
            yield announce


@contextmanager
def _logged(first_title: str) -> Iterator[tuple[Show, Show]]:
    """Yield a function that shows the next step, and one that adds a remark to the present one."""
    _log(first_title)
    yield _log, lambda remark: _log(f"    {remark}")


@contextmanager
def _live(first_title: str) -> Iterator[tuple[Show, Show]]:
    """As `_logged`, with a spinner and a clock for each step."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(finished_text="✓"), TextColumn("{task.description}", markup=False)
    with Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True)) as progress:
        rows = [progress.add_task(first_title, total=1)]  # the present step, then its remarks

        def finish_step() -> None:
            while len(rows) > 1:
                progress.remove_task(rows.pop())
            progress.update(rows.pop(), completed=1)

        def show(title: str) -> None:
            finish_step()
            rows.append(progress.add_task(title, total=1))

        yield show, lambda remark: rows.append(progress.add_task(f"    {remark}"))
        finish_step()


def summary(manifest: dict[str, Any], out: str | None, *, is_new: bool) -> str:
    from callweave.report.side import findings_of

    lines = [] if is_new else ["This run was finished earlier, so nothing was done."]
    facts, grid = _what_was_read(manifest), []
    if manifest["job"] == "run":
        facts += _what_was_found(manifest)
    else:
        found = findings_of(manifest)
        facts, grid = facts + found.facts, found.grid
    facts += [("Warning", warning) for warning in manifest["warnings"]]
    width = max(13, *(len(label) + 2 for label, _ in facts))
    lines += [f"{label:<{width}}{text}" for label, text in facts]
    lines += ["", *aligned(grid), ""] if grid else []
    if out is None:
        lines.append("For the distributions, as tables and charts: --out DIR")
    else:
        lines.append(f"The results are in {out}: {', '.join(manifest['tables'])} and manifest.json")
        lines.append(f"Open {out.rstrip('/')}/report.html to see them.")
    return "\n".join(map(printable, lines))


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows]


def printable(line: str) -> str:
    """A file's control codes must not reach the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def _what_was_found(manifest: Mapping[str, Any]) -> list[tuple[str, str]]:
    metrics = manifest["metrics"]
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
        rows["Since then"] = "{stayed:,} stayed, {moved:,} moved, {silent:,} went silent"
    if "circles" in metrics:
        kinds = ", ".join(f"{n:,} {kind}" for kind, n in metrics["circle_kinds"].items() if n)
        rows["Circles"] = "{circles:,}, of {circle_members:,} numbers" + (kinds and f": {kinds}")
    if "marked" in metrics:
        rows["Marked"] = "{marked:,} ids, {marked_not_in_log:,} of them not in the calls"
    if "spokes" in metrics:
        rows["Tight groups"] = "{spokes:,}"
    if "blocks" in metrics:
        rows["Blocks"] = "{blocks:,}, in {bits:,.0f} bits ({bits_as_one_block:,.0f} as one block)"
    if "clique_communities" in metrics:
        rows["Cliques"] = "{clique_communities:,} communities, of {clique_members:,} subscribers"
    return [(label, text.format(**metrics)) for label, text in rows.items()] + [
        ("Attribute", f"{name}: purity {found['purity']:.3f}, NMI {found['nmi']:.3f}")
        for name, found in metrics.get("attributes", {}).items()
    ]


def _what_was_read(manifest: Mapping[str, Any]) -> list[tuple[str, str]]:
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


def _log(message: str) -> None:
    print(f"{time.strftime('%H:%M:%S')} {message}", file=sys.stderr, flush=True)
