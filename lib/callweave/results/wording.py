"""Put a subscriber's rows into words, for `callweave lookup` and the explorer."""

from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

from callweave.settings.scores import WORTH_A_LOOK

Row = dict[str, Any]
MAX_MEMBERS_SHOWN = 12  # of a circle


class Phrase(NamedTuple):
    """A `text`, and what it names: a `kind` (`number`, `community`, `circle`, `spoke`) and `id`."""

    text: str
    kind: str | None = None
    id: str | int | None = None


class Line(NamedTuple):
    """A `label`, which is empty if the line continues the one before, and a list of `phrases`."""

    label: str
    phrases: list[Phrase]


def line(label: str, text: str, kind: str | None = None, id: str | int | None = None) -> Line:
    """Return a line of one phrase."""
    return Line(label, [Phrase(text, kind, id)])


def numbers(ids: Iterable[str], count: int) -> list[Phrase]:
    """Return a phrase for each of the first ids of `count` in all, and one for the rest."""
    named = [Phrase(id, "number", id) for id in ids]
    return named + ([Phrase(f"and {count - len(named):,} more")] if count > len(named) else [])


def subscriber_lines(subscriber: str, rows: dict[str, list[Row]]) -> Iterator[Line]:
    """Yield what the result of `rows_about` says, apart from the numeric features."""
    for row in rows["excluded"]:
        yield line("Excluded", row["reason"])
    for row in rows.get("assignments", ()):
        yield from _community_lines(row)
    for table, label, template in (
        ("cores", "Core", "{core} ({role})"),
        ("spokes", "Spokes", "{spoke} ({kind})"),
        ("blocks", "Block", "{block}"),
    ):
        if table in rows:
            kind = "spoke" if table == "spokes" else None
            phrases = [Phrase(template.format(**r), kind, r.get("spoke")) for r in rows[table]]
            yield Line(label, phrases or [Phrase("none")])
    if "circles" in rows:
        yield from _circle_lines(rows["circles"])
    yield from _sensitive_lines(subscriber, rows)
    for row in rows.get("features", ()):
        yield line("Role", row["role"])


def suspect_lines(rows: dict[str, list[Row]]) -> Iterator[Line]:
    """Yield a subscriber's score and reasons in `suspects`, if it has a row there."""
    for row in rows.get("suspects", ()):
        if row["score"] >= WORTH_A_LOOK:
            lead = "{pattern}, score {score:.2f}, group {group}. A lead:".format(**row)
            yield line("Suspect", lead)
        else:
            yield line("Faint signs", "score {score:.2f}, which is no lead:".format(**row))
        yield line("", row["reasons"])


def numeric_features(rows: dict[str, list[Row]]) -> dict[str, str]:
    """Return each feature to three significant digits, or as a whole number from 100 up."""
    return {
        name: f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
        for row in rows.get("features", ())
        for name, value in row.items()
        if isinstance(value, int | float)
    }


def calls_each_way(pair: Row) -> str:
    """Say how many calls a pair has, and how many of them its first end made and received."""
    noun = "call" if pair["calls"] == 1 else "calls"
    return f"{pair['calls']:,} {noun} ({pair['made']:,} made, {pair['received']:,} received)"


def step_summary(step: Row) -> str:
    """Say how strong a step of a route is: by its listed weight if it has one, or by its calls."""
    return f"weight {step['weight']:g}" if "weight" in step else calls_each_way(step)


def path_summary(path: list[str] | None, excluded: Container[str]) -> str:
    """Say how long a route is, and whether it had to pass through an excluded number."""
    if path is None:
        return "No route joins the two numbers."
    steps = "1 step" if len(path) == 2 else f"{len(path) - 1:,} steps"
    if any(id in excluded for id in path[1:-1]):
        return f"Connected in {steps}, but only through an excluded number, which says little."
    return f"Connected in {steps}."


def _community_lines(row: Row) -> Iterator[Line]:
    has_reason = row["status"] == "unplaced" and row.get("reason")
    yield line("Status", row["status"] + (f" ({row['reason']})" if has_reason else ""))
    if row.get("on_net") is not None:
        yield line("Network", "your own" if row["on_net"] else "another")
    if row["community"] is not None:
        yield line("Community", str(row["community"]), "community", row["community"])
        yield line("Branch", str(row["path"]))
    if row.get("confidence") is not None:
        yield line("Confidence", f"{row['confidence']:.0%}")
    if len(row.get("levels") or ()) > 1:
        yield line("Levels", " > ".join(str(group) for group in row["levels"] if group is not None))
    if row["rank"] is not None:
        standing = "rank {rank:,}, with {inside_share:.0%} of its ties inside".format(**row)
        yield line("Standing", standing)
    if row["moved"]:
        yield line("Moved from", str(row["previous"]))


def _circle_lines(rows: list[Row]) -> Iterator[Line]:
    """Yield each circle and its other members, from the one with most of the subscriber's calls."""
    if not rows:
        yield line("Circles", "none")
    for at, row in enumerate(sorted(rows, key=lambda row: (-row["share"], row["circle"]))):
        text = "{circle}: {size} members, with {share:.0%} of its calls".format(**row)
        text += f", {row['kind']}" if row["kind"] else ""
        text += ", as its leader" if row["is_leader"] else ""
        yield line("" if at else "Circles", text, "circle", row["circle"])
        yield Line("  with", numbers(row["members"][:MAX_MEMBERS_SHOWN], len(row["members"])))


def _sensitive_lines(subscriber: str, rows: dict[str, list[Row]]) -> Iterator[Line]:
    """Yield the lines from `places`, `suspects` and `successors`, if the run has such rows."""
    for row in rows.get("places", ()):
        sure = "" if row["confidence"] is None else f" ({row['confidence']:.0%} sure)"
        yield line("Home cell", f"{row['home_cell']}{sure}")
        yield line("Work cell", row["work_cell"] or "unknown")
    yield from suspect_lines(rows)
    for row in rows.get("successors", ()):
        is_old = row["old_id"] == subscriber
        label, other = ("Now perhaps", row["new_id"]) if is_old else ("Was perhaps", row["old_id"])
        evidence = "{score:.0%} likely, contacts in common: {shared_contacts}".format(**row)
        if row["same_handset"] is not None:
            evidence += ", same handset" if row["same_handset"] else ", another handset"
        yield line(label, f"{other} ({evidence})", "number", other)
