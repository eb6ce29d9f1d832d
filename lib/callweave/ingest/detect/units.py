"""Detect how a sample spells its times and amounts: clock, zones, decimal mark and units."""

import re
from dataclasses import replace

from callweave.errors import InputError
from callweave.ingest.containers.sample import Sample
from callweave.ingest.detect import headers, spelling
from callweave.ingest.detect.doubt import Doubt, UnsureError, either
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.parties import are_names_with_numbers
from callweave.ingest.detect.zones import zones_for
from callweave.ingest.rules import is_cut_length
from callweave.settings.tree import Settings

UNIT = "input.duration_unit"
# The median of people's calls lies between these seconds, in any sample of so many.
SHORTEST_MEDIAN, LONGEST_MEDIAN, MIN_LENGTHS = 10, 3600, 5
HOURS_AND_MINUTES = "h:mm"
# A duration from 0:00 to 9:59, which could be minutes and seconds or hours and minutes.
SHORT_CLOCK_DURATION = re.compile(r"0?\d:\d\d")
DECIMAL_MARKS = {"point": ".", "comma": ","}


def with_units(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add to a layout how its times and amounts are written, judging by the sample.

    The layout must already say which columns hold the start, the duration and so on.

    Raises:
        InputError: A time, a time zone, an amount or a unit is ambiguous or would be misread.
    """
    if layout.kind == "calls" and layout.has("caller"):
        ends = (sample.column(dict(layout.purposes)[purpose]) for purpose in headers.PARTIES)
        is_named = settings.input.ids == "auto" and are_names_with_numbers(*ends)
        layout = replace(layout, keeps_names=is_named or settings.input.ids == "as_written")
    return _with_amounts(sample, _with_times(sample, layout, settings), settings)


def _stored_type(layout: Layout, purpose: str) -> str:
    """Name the type in which a purpose's column is stored. It is `string` in a text file."""
    return layout.shape.types[dict(layout.purposes)[purpose]] if layout.shape.types else "string"


def _values(sample: Sample, layout: Layout, purposes: list[str]) -> list[str]:
    return [
        value for purpose in purposes for value in sample.values(dict(layout.purposes)[purpose])
    ]


def _with_times(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add to the layout how its starts are read: clock, date order, precision and time zones."""
    if not layout.has("start"):
        return layout
    stored_type = _stored_type(layout, "start")
    if stored_type.startswith(("timestamp", "date")):
        is_local = stored_type == "timestamp[ns]"  # Spark reads this type as a bare integer
        layout = replace(layout, clock="local_nanoseconds" if is_local else "epoch")
        return _with_precision(sample, layout, settings)
    starts = _values(sample, layout, ["start"])
    asked_order, clock = settings.input.date_order, spelling.clock_of(starts)
    is_short_date = "date" in headers.words_of(str(layout.name_of("start"))) and all(
        re.fullmatch(r"\d\d[01]\d[0-3]\d|[0-3]\d[01]\d{3}", start) for start in starts
    )
    odd = starts[0] if starts and is_short_date else spelling.packed_date(starts)
    if clock == "epoch" and odd:
        raise InputError(
            f"{sample.place}: times such as {odd} are neither a count since 1970 nor digits with a "
            "full year first. Rewrite them as 20260125210405, or do without: --set columns.start="
        )
    order = spelling.date_order_of(starts) if asked_order == "auto" else asked_order
    return _with_precision(sample, replace(layout, clock=clock, date_order=order), settings)


def _with_precision(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add to the layout whether its starts have seconds, and the time zones that they may name."""
    purposes = dict(layout.purposes)
    columns = [
        sample.column(purposes[purpose]) for purpose in ("start", "time") if purpose in purposes
    ]
    if columns[1:] and (clocks := list(filter(None, columns[1]))) and all(map(str.isdigit, clocks)):
        layout = replace(layout, time_digits=6 if max(map(len, clocks)) > 4 else 4)
        columns[1] = [clock and clock.zfill(layout.time_digits) for clock in columns[1]]
    if columns[1:]:
        columns[0] = [re.sub(spelling.MIDNIGHT, "", date) for date in columns[0]]
    starts = [" ".join(cells).strip() for cells in zip(*columns, strict=True) if cells[0]]
    zones, notes = zones_for(sample.place, starts, settings)
    # Beside a column of times of day, a bare number can only be a date such as 20260125.
    clock = "digits" if layout.has("time") else layout.clock
    are_dates = bool(starts) and all(
        len(start) <= len("2026-01-25") and not start.isdigit() for start in starts
    )
    # Bare dates certainly lack seconds. Other times may lack them only in this sample, so the
    # answer stays None and another file of the log may decide.
    has_seconds = spelling.have_seconds(starts, clock) or (False if are_dates else None)
    return replace(layout, has_seconds=has_seconds, zones=zones, notes=(*layout.notes, *notes))


def _with_amounts(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add to the layout its decimal mark, its unit of duration, and whether long calls are cut.

    Raises:
        InputError: An amount such as 1,234 could be read in two ways, and nothing shows which.
    """
    purposes = [purpose for purpose in ("duration", "cost", "weight") if layout.name_of(purpose)]
    text_purposes = [purpose for purpose in purposes if "string" in _stored_type(layout, purpose)]
    mark, ambiguous = spelling.decimal_mark_of(_values(sample, layout, text_purposes))
    mark = DECIMAL_MARKS.get(settings.input.decimal_mark, mark)
    # 1.234 is taken for a fraction, unless semicolons suggest a locale with decimal commas.
    if mark is None and ambiguous and ("," in ambiguous or layout.shape.separator == ";"):
        question = (
            f"The amount {ambiguous} could be a fraction or thousands, and no other shows which."
        )
        raise UnsureError(sample.place, either(question, "input.decimal_mark", "point", "comma"))
    layout = _with_duration_unit(sample, replace(layout, decimal_mark=mark), settings)
    return replace(
        layout,
        cuts_long_calls=bool(layout.name_of("duration"))
        and not layout.has("calls")
        and _cuts_long_calls(sample, layout),
    )


def _cuts_long_calls(sample: Sample, layout: Layout) -> bool:
    """Tell whether the switch seems to cut long calls into partial records.

    It does if the longest sampled duration is a round one such as 30 minutes, although durations
    are not all whole minutes.
    """
    durations = lengths_in(sample, layout)
    return any(seconds % 60 for seconds in durations) and is_cut_length(durations[-1])


def _with_duration_unit(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add the unit of the duration to the layout, and doubt one that makes the calls unlikely.

    The first of these decides: the column's stored type, `input.duration_unit`, the column's name,
    the format, and two columns of times. The default is seconds.
    """
    if not (name := layout.name_of("duration")):
        return layout
    if stored := re.fullmatch(r"duration\[(\w+)\]", _stored_type(layout, "duration")):
        return replace(layout, seconds_per_unit=headers.SECONDS_PER_UNIT[stored[1]])
    unit = settings.input.duration_unit or headers.unit_in_name(name) or layout.rules.duration_unit
    if unit == HOURS_AND_MINUTES:
        return replace(layout, seconds_per_unit=60.0, has_hours_and_minutes=True)
    if not settings.input.duration_unit and re.search(r"(?i)h:mm(?!:)", name):
        question = f"{name} holds hours and minutes, and 01:30 would be read as 90 seconds."
        raise UnsureError(sample.place, either(question, UNIT, HOURS_AND_MINUTES, "s"))
    if unit and unit not in headers.SECONDS_PER_UNIT:
        question = f"The unit of the column {name} is not known."
        raise UnsureError(sample.place, either(question, UNIT, "s", "ms", "min", "h"))
    layout = replace(layout, seconds_per_unit=headers.SECONDS_PER_UNIT[unit]) if unit else layout
    is_assumed = not unit and layout.seconds_per_unit == 1 and not layout.has("calls")
    doubt = _doubt_about_seconds(sample, layout) if is_assumed else None
    return replace(layout, doubts=(*layout.doubts, doubt)) if doubt else layout


def lengths_in(sample: Sample, layout: Layout) -> list[float]:
    """Return the sampled durations above zero, in seconds and sorted."""
    texts = _values(sample, layout, ["duration"])
    texts = [f"{t}:00" if layout.has_hours_and_minutes and t.count(":") == 1 else t for t in texts]
    seconds = (
        spelling.parse_duration(text, layout.mark, layout.seconds_per_unit) for text in texts
    )
    return sorted(length for length in seconds if length and length > 0)


def _doubt_about_seconds(sample: Sample, layout: Layout) -> Doubt | None:
    """Doubt that durations are seconds, if half the calls would last hours or a moment."""
    lengths = lengths_in(sample, layout)
    texts = _values(sample, layout, ["duration"])
    if len(set(lengths)) < 3 or len(lengths) < MIN_LENGTHS:
        return None
    typical = lengths[len(lengths) // 2]
    question = f"Read as seconds, the durations have a median of {typical:,.6g}."
    if typical > LONGEST_MEDIAN:
        finer = [
            u for u in ("ms", "us", "ns") if typical * headers.SECONDS_PER_UNIT[u] <= LONGEST_MEDIAN
        ]
        return either(question, UNIT, *finer[:1], "s")
    if typical >= SHORTEST_MEDIAN or len(lengths) < spelling.MIN_TIMES_TO_JUDGE:
        return None
    if all(map(SHORT_CLOCK_DURATION.fullmatch, texts)):
        return either(question, UNIT, HOURS_AND_MINUTES, "s")
    # Whole numbers this small may be the seconds of a test. Fractions are far more often minutes.
    is_grave = any(length % 1 for length in lengths)
    return either(question, UNIT, *("min", "s")[:: 1 if is_grave else -1], is_grave=is_grave)
