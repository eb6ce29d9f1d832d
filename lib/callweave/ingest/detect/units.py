"""Detect how a sample spells its times and amounts: clock, zones, decimal mark and units."""

import re
from dataclasses import replace

from callweave.errors import InputError
from callweave.ingest.detect import headers, spelling
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.rules import is_cut_length
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.zones import zones_for
from callweave.settings.tree import Settings

SECONDS_PER_ARROW_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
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
    return _with_amounts(sample, _with_times(sample, layout, settings), settings)


def _stored_type(layout: Layout, role: str) -> str:
    """Return the name of the type in which a role's column is stored; `string` in a text file."""
    return layout.shape.types[dict(layout.roles)[role]] if layout.shape.types else "string"


def _values(sample: Sample, layout: Layout, roles: list[str]) -> list[str]:
    """Return the non-empty sampled values of these roles' columns, in one list."""
    return [value for role in roles for value in sample.values(dict(layout.roles)[role])]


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
    if starts and all(re.fullmatch(spelling.TIME_OF_DAY, start) for start in starts):
        return _with_times(sample, _with_date_beside(layout), settings)
    asked_order, clock = settings.input.date_order, spelling.clock_of(starts)
    if clock == "epoch" and (odd := spelling.packed_date(starts)):
        raise InputError(
            f"{sample.place}: times such as {odd} are neither a count since 1970 nor digits with a "
            "full year first. Rewrite them as 20260125210405, or do without: --set columns.start="
        )
    order = spelling.date_order_of(starts) if asked_order == "auto" else asked_order
    return _with_precision(sample, replace(layout, clock=clock, date_order=order), settings)


def _with_precision(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add to the layout whether its starts have seconds, and the time zones that they may name."""
    roles = dict(layout.roles)
    columns = [sample.column(roles[role]) for role in ("start", "time") if role in roles]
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


def _with_date_beside(layout: Layout) -> Layout:
    """Reassign the roles of a layout whose start column turns out to hold only times of day.

    If another column is named like a date, it becomes `start` and the times of day become `time`.
    If there is none, or the layout already had a `time` column, it is left with neither.
    """
    roles = dict(layout.roles)
    time = roles.pop("start")
    roles.pop("time", None)
    names = enumerate(map(headers.canonical_name, layout.shape.columns))
    dates = [at for at, name in names if name in headers.DATE_NAMES and at != time]
    if dates and not layout.has("time"):
        roles |= {"start": dates[0], "time": time}
    return replace(layout, roles=tuple(sorted(roles.items())))


def _with_amounts(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add to the layout its decimal mark, its unit of duration, and whether long calls are cut.

    Raises:
        InputError: An amount such as 1,234 could be read in two ways, and nothing shows which.
    """
    roles = [role for role in ("duration", "cost", "weight") if layout.has(role)]
    text_roles = [role for role in roles if "string" in _stored_type(layout, role)]
    mark, ambiguous = spelling.decimal_mark_of(_values(sample, layout, text_roles))
    mark = DECIMAL_MARKS.get(settings.input.decimal_mark, mark)
    # 1.234 is taken for a fraction, unless semicolons suggest a locale with decimal commas.
    if mark is None and ambiguous and ("," in ambiguous or layout.shape.separator == ";"):
        raise InputError(
            f"{sample.place}: the amount {ambiguous} could be a fraction or thousands, and no "
            "other shows which. Say so with --set input.decimal_mark=point or =comma"
        )
    layout = _with_duration_unit(sample, replace(layout, decimal_mark=mark), settings)
    return replace(
        layout, cuts_long_calls=layout.has("duration") and _cuts_long_calls(sample, layout)
    )


def _cuts_long_calls(sample: Sample, layout: Layout) -> bool:
    """Tell whether the switch seems to cut long calls into partial records.

    It does if the longest sampled duration is a round one such as 30 minutes, although durations
    are not all whole minutes.
    """
    durations = {
        spelling.parse_duration(text, layout.mark, layout.seconds_per_unit) or 0
        for text in set(_values(sample, layout, ["duration"]))
    }
    return any(seconds % 60 for seconds in durations) and is_cut_length(max(durations))


def _with_duration_unit(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add the unit of the duration column to the layout.

    If durations such as 0:02 would make most calls last under ten seconds, a note suggests that
    they are hours and minutes.
    """
    if not layout.has("duration"):
        return layout
    if (settings.input.duration_unit or layout.rules.duration_unit) == HOURS_AND_MINUTES:
        return replace(layout, seconds_per_unit=60.0, has_hours_and_minutes=True)
    durations = sorted(text for text in _values(sample, layout, ["duration"]) if text.strip("0:"))
    # Test whether the median of the non-zero durations begins like 0:0, so is below 0:10.
    are_short = len(durations) >= spelling.MIN_TIMES_TO_JUDGE and re.match(
        "0+:0", durations[len(durations) // 2]
    )
    if (
        are_short
        and not settings.input.duration_unit
        and all(map(SHORT_CLOCK_DURATION.fullmatch, durations))
    ):
        note = (
            "Durations such as 0:02 were read as minutes and seconds, so most calls last under ten "
            f"seconds. If they are hours and minutes: --set input.duration_unit={HOURS_AND_MINUTES}"
        )
        layout = replace(layout, notes=(*layout.notes, note))
    return replace(layout, seconds_per_unit=_seconds_per_unit(sample, layout, settings))


def _seconds_per_unit(sample: Sample, layout: Layout, settings: Settings) -> float:
    """Return the seconds in one unit of the duration column.

    The first of these decides: the column's stored type, `input.duration_unit`, the column's name,
    the format. The default is seconds. A name that says `h:mm` raises an `InputError`.
    """
    if stored := re.fullmatch(r"duration\[(\w+)\]", _stored_type(layout, "duration")):
        return SECONDS_PER_ARROW_UNIT[stored[1]]  # Spark reads this type as a bare integer
    column = layout.shape.columns[dict(layout.roles)["duration"]]
    if re.search(r"(?i)h:mm(?!:)", column):
        raise InputError(
            f"{sample.place}: {column} holds hours and minutes, and 01:30 would be read as 90 "
            f"seconds. Say so with --set input.duration_unit={HOURS_AND_MINUTES}"
        )
    if settings.input.duration_unit:
        return headers.SECONDS_PER_UNIT[settings.input.duration_unit]
    usual = layout.rules.duration_unit or "s"
    return headers.seconds_per_unit(sample.place, column, usual)
