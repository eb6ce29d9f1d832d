"""A pinned reading: the settings that fix a layout, and the check that a file keeps to them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from callweave.errors import InputError
from callweave.ingest.containers.sample import Sample
from callweave.ingest.detect import headers, spelling
from callweave.ingest.detect.layout import MEANINGS, Layout
from callweave.ingest.detect.profile import Column, mostly
from callweave.ingest.detect.reading import meaning_of
from callweave.ingest.detect.units import DECIMAL_MARKS, HOURS_AND_MINUTES, lengths_in
from callweave.settings.inputs import ColumnSettings
from callweave.settings.tree import Settings

MIN_VALUES = 20  # Fewer say too little about a file's ids or lengths.
MAX_CHANGE_IN_LENGTH = 8  # Units differ by ten times or more, and people's calls by far less.
UNITS = ("s", "ms", "min", "h", "us", "ns", "ds", "cs")


def pinned_settings(
    sample: Sample, layout: Layout, values: Mapping[str, Iterable[str]]
) -> dict[str, Any]:
    """Return the settings under which a layout is read with nothing guessed.

    Args:
        sample: A sample of a file with that layout.
        layout: The layout, with its date order and first party decided.
        values: Every value of the direction, the status and the type in the log, in lower case.
    """
    purposes = dict(layout.purposes)
    pinned: dict[str, Any] = {"input.pinned": True, "input.format": layout.format}
    if layout.shape.container == "gml" or layout.shape.columns[:2] == ("row", "column"):
        return pinned
    for purpose in filter(purposes.__contains__, ColumnSettings.model_fields):
        pinned[f"columns.{purpose}"] = layout.name_of(purpose) or str(purposes[purpose] + 1)
    if layout.kind == "calls" and "caller" not in purposes:
        pinned["columns.caller"] = ""
    if layout.date_order in ("dmy", "mdy"):
        pinned["input.date_order"] = layout.date_order
    if purposes.keys() & {"duration", "cost", "weight"} and not layout.shape.types:
        pinned["input.decimal_mark"] = "comma" if layout.mark == "," else "point"
    if "duration" in purposes:
        unit = next(u for u in UNITS if headers.SECONDS_PER_UNIT[u] == layout.seconds_per_unit)
        pinned["input.duration_unit"] = HOURS_AND_MINUTES if layout.has_hours_and_minutes else unit
        lengths = lengths_in(sample, layout)
        if len(lengths) >= MIN_VALUES / 4:
            pinned["input.median_seconds"] = round(lengths[len(lengths) // 2], 3)
    if layout.kind == "calls":
        pinned["input.ids"] = "as_written" if layout.keeps_names else "numbers"
        pinned["input.id_kinds"] = sorted({k for c in _parties(sample, layout) for k in c.kinds})
    if layout.first_party and "direction" in purposes:
        pinned["input.first_party"] = layout.first_party
    for purpose, found in values.items():
        for value in sorted(filter(None, found)):
            pinned.setdefault(f"input.{_meaning_in(layout, purpose, value)}", []).append(value)
    return pinned


def _meaning_in(layout: Layout, purpose: str, value: str) -> str:
    """Return the list in which a value must stand to be read as the layout now reads it."""
    rules = layout.rules
    if purpose == "status" and (rules.answered or rules.unanswered):
        answered, unanswered = (
            {w.lower() for w in of} for of in (rules.answered, rules.unanswered)
        )
        is_answered = (value in answered or not answered) and value not in unanswered
        return "answered" if is_answered and value not in layout.words.unanswered else "unanswered"
    usual = {"direction": "outgoing", "status": "answered", "type": "voice"}
    return meaning_of(value, purpose, layout.words) or usual[purpose]


def _parties(sample: Sample, layout: Layout) -> list[Column]:
    ends = ((purpose, at) for purpose, at in layout.purposes if purpose in headers.PARTIES)
    return [Column(at, sample.shape.columns[at], sample.column(at)) for _, at in ends]


def check(sample: Sample, layout: Layout, settings: Settings) -> None:
    """Raise `InputError` if a sample's values no longer fit what was pinned."""
    if cause := next(_breaches(sample, layout, settings), None):
        raise InputError(
            f"{sample.place}: {cause} The settings pin how this log is read. If it has changed on "
            "purpose, correct them or write them anew."
        )


def new_word_cause(column: str, purpose: str, words: Iterable[str]) -> str:
    """Return the sentence that names the values of a column that no pinned list has."""
    lists = " or ".join(f"input.{meaning}" for meaning in MEANINGS[purpose])
    shown = ", ".join(
        w[:40] if len(w) <= 4 else headers.names_for_message([w]) for w in sorted(words)
    )
    return f"{column} has a new word: {shown}. Add it to {lists}."


def _breaches(sample: Sample, layout: Layout, settings: Settings) -> Iterator[str]:
    purposes, pinned = dict(layout.purposes), settings.input

    def texts(purpose: str) -> list[str]:
        found = sample.values(purposes[purpose]) if purpose in purposes else []
        return [value for value in found if value.lower() not in spelling.EMPTY]

    for column in _parties(sample, layout) if pinned.id_kinds else ():
        if len(column.values) >= MIN_VALUES / 4 and column.share_of(*pinned.id_kinds) < 0.5:
            kind = Counter(column.kinds).most_common(1)[0][0]
            yield f"{column} now holds {kind}s, which are not among input.id_kinds."
    if (starts := texts("start")) and not layout.shape.types:
        shown, name = spelling.date_order_of(starts), layout.name_of("start")
        if shown and pinned.date_order == "auto":
            yield f"{name} now has dates such as 01/02/2026, and input.date_order is not set."
        if shown in ("dmy", "mdy") and shown != pinned.date_order:
            yield f"The dates in {name} are now {shown}, against input.date_order."
        if not mostly(starts[:200], lambda start: spelling.is_timestamp(start, layout.clock), 0.5):
            yield f"{name} no longer holds times."
    amounts = [text for purpose in ("duration", "cost", "weight") for text in texts(purpose)]
    mark = DECIMAL_MARKS.get(pinned.decimal_mark)
    if mark and not layout.shape.types and spelling.decimal_mark_of(amounts)[0] not in (None, mark):
        yield f"The amounts no longer have the decimal mark of input.decimal_mark: {mark}"
    if durations := texts("duration"):
        name, lengths = layout.name_of("duration"), lengths_in(sample, layout)
        if not mostly(durations, spelling.is_amount, 0.5):
            yield f"{name} no longer holds durations."
        if pinned.median_seconds and len(lengths) >= MIN_VALUES / 2:
            typical = lengths[len(lengths) // 2]
            change = typical / pinned.median_seconds
            if max(change, 1 / change) >= MAX_CHANGE_IN_LENGTH:
                yield (
                    f"By {name}, the median call lasts {typical:,.6g} s, and input.median_seconds "
                    f"is {pinned.median_seconds:,.6g}. Its unit has probably changed: see "
                    "input.duration_unit."
                )
