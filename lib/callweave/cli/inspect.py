"""`callweave inspect`: show how the inputs would be read, judging by their first rows."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

from typer import Option

from callweave.cli import options
from callweave.cli.display import align_columns, escape_unprintable

if TYPE_CHECKING:
    from callweave.pipeline.inspection import LayoutPreview, Row
    from callweave.settings.tree import Settings

SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
CLOCK_DESCRIPTIONS = {
    "epoch": "",
    "digits": "dates as digits",
    "serial": "a spreadsheet's day numbers",
}
DATE_ORDER_DESCRIPTIONS = {
    "dmy": "day before month",
    "mdy": "month before day",
    "unknown": "the sample does not show whether day or month is first (input.date_order)",
}
MAX_REJECT_CHARACTERS = 100  # a rejected row is shown only up to this length


def inspect(
    inputs: options.Inputs,
    input_format: options.Format = None,
    period: options.Period = None,
    time_zone: options.TimeZone = None,
    rows: Annotated[
        int, Option(metavar="N", min=0, help="The number of parsed rows to show for each layout.")
    ] = 5,
    engine: options.Engine = "auto",
    master: options.Master = None,
    remote: options.Remote = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Show how the inputs would be read, to check them before a long run.

    For each layout of file, this prints the format and columns that were detected, what was
    assumed, a few parsed rows, and the rows that are likely to be rejected. It reads only the start
    of each file. The rows show phone numbers, unless a key for pseudonyms is set.
    """
    flags = options.reading_flags(input_format, time_zone)
    settings = options.settings_from_flags(config, assignments, period, flags)

    from callweave.engines.choice import Choice, on_engine
    from callweave.ingest.detect.sources import TABLE_PREFIX
    from callweave.pipeline.inspection import inspect_inputs

    previews, notes = on_engine(
        Choice(engine, master, remote),
        settings,
        lambda started: inspect_inputs(started, inputs, settings),
        catalog=any(name.startswith(TABLE_PREFIX) for name in inputs),
    )
    blocks = [list(describe_layout(preview, settings, rows)) for preview in previews]
    blocks.append([f"Note: {note}" for note in notes])
    print("\n\n".join("\n".join(map(escape_unprintable, block)) for block in blocks if block))


def describe_layout(preview: "LayoutPreview", settings: "Settings", max_rows: int) -> Iterator[str]:
    """Yield the lines that `inspect` prints for one layout, which is a way of reading files.

    They give the detected format and columns, up to `max_rows` parsed rows, and an example of each
    reason for rejecting a row.
    """
    from callweave.ingest.detect.assumptions import assumptions
    from callweave.ingest.rules import ACCEPTED, REJECTED

    layout, shape = preview.layout, preview.layout.shape
    others = f" and {preview.files - 1:,} more like it" if preview.files > 1 else ""
    yield preview.place + others
    stored: list[str] = [shape.container]
    if shape.container not in ("workbook", "parquet", "orc", "dataframe"):
        stored.append(shape.encoding)
    if shape.container == "text":
        stored.append(f"separated by {SEPARATOR_NAMES[shape.separator]}")
    if layout.decimal_mark == ",":
        stored.append("decimal commas")
    # Each entry pairs a purpose (what a column means, such as `caller`) with the column's position.
    by_column = sorted(layout.purposes, key=lambda entry: entry[1])
    unused = [
        c
        for position, c in enumerate(shape.columns)
        if c and position not in dict(by_column).values()
    ]
    outcomes = Counter(row.outcome for row in preview.rows)
    facts = {
        "Format": layout.format,
        "Stored as": ", ".join(stored),
        "Columns": ", ".join(
            f"{purpose} = {shape.columns[position]}" for purpose, position in by_column
        ),
        "Not used": ", ".join(unused[:20]) + (", ..." if unused[20:] else ""),
        "Durations": f"1 is {layout.seconds_per_unit:g} s" if layout.has("duration") else "",
        "Times": _describe_times(preview, settings),
        "Sample": f"{len(preview.rows):,} rows"
        + "".join(f", {count:,} {outcome}" for outcome, count in outcomes.most_common()),
    }
    yield from (f"  {label:<11}{text}" for label, text in facts.items() if text)
    if assumed := assumptions(layout, settings):
        yield from ("  Assumed", *(f"    {sentence}" for sentence in assumed))
    if accepted := [row for row in preview.rows if row.outcome == ACCEPTED][:max_rows]:
        yield "  As parsed"
        yield from _table_lines([_row_cells(row, settings) for row in accepted])
    rejected = [row for row in preview.rows if row.outcome in REJECTED]
    yield (
        f"  Likely rejects: {len(rejected) / len(preview.rows):.1%}" if rejected else "  No rejects"
    )
    # Later entries overwrite earlier ones, so reversing keeps the first row for each reason.
    examples = {row.outcome: row.raw or "" for row in reversed(rejected)}
    yield from (
        f"    {reason}: {raw[:MAX_REJECT_CHARACTERS]}" for reason, raw in sorted(examples.items())
    )


def _describe_times(preview: "LayoutPreview", settings: "Settings") -> str:
    """Return the range of a sample's start times and how they were read, or "" if it has none."""
    starts = [row.start for row in preview.rows if row.start is not None]
    if not starts:
        return ""
    zone = settings.period.time_zone
    first, last = (_format_time(end(starts), zone) for end in (min, max))
    how = (
        CLOCK_DESCRIPTIONS.get(preview.layout.clock),
        DATE_ORDER_DESCRIPTIONS.get(preview.layout.date_order or ""),
    )
    return "; ".join(filter(None, [f"{first} to {last} {zone} in the sample", *how]))


def _format_time(seconds: int, zone: str) -> str:
    """Format seconds since 1970 as a date and time in a time zone."""
    from zoneinfo import ZoneInfo

    try:
        return f"{datetime.fromtimestamp(seconds, ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}"
    except (ValueError, OverflowError, OSError):
        return "a year outside 1 to 9999"


def _row_cells(row: "Row", settings: "Settings") -> dict[str, str]:
    """Return the caller, callee, start and amounts of a parsed row as text, by column title."""
    cells = {"caller": row.caller, "callee": row.callee}
    if row.start is not None:
        cells["start"] = _format_time(row.start, settings.period.time_zone)
    return cells | {purpose: f"{amount:.10g}" for purpose, amount in row.amounts.items()}


def _table_lines(rows: list[dict[str, str]]) -> Iterator[str]:
    """Return rows as the indented lines of a table with a header, cutting long cells short."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    table = [names, *([row.get(name, "")[:40] for name in names] for row in rows)]
    return (f"    {line}" for line in align_columns(table))
