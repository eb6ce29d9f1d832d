"""Signs that a log is incomplete, doubled or spelled in two ways."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from functools import reduce
from operator import or_
from statistics import median
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from callweave.ingest.detect.listing import some_of
from callweave.ingest.detect.period import Period
from callweave.ingest.detect.rules import ACCEPTED, FOOTER

Count = Mapping[str, Any]  # a row of `tally.counts_of`
EPOCH = date(1970, 1, 1)
FAR_FUTURE = date(2200, 1, 1)
SPELLINGS = {1: "with +", 2: "with 00", 4: "without a prefix", 8: "with spaces", 16: "with 0"}
SHORTEST_NUMBER = 7
BUSY_DAY = 20  # with fewer calls a day, a gap may be chance
LOW_SHARE = 0.5
STRAY_SHARE = 0.01  # of the calls; at either end, so few may have wrong dates
LONGEST_SPAN = 3660


def spellings_of(caller: Column, callee: Column) -> Column:
    """A bit of SPELLINGS for each party that is a full number."""

    def spelling(party: Column) -> Column:
        is_number = (party >= "+") & (party < ":") & (F.octet_length(party) >= SHORTEST_NUMBER)
        by_prefix = (
            F.when(party.startswith("+"), 1)
            .when(party.startswith("00"), 2)
            .when(party.startswith("0"), 16)
            .otherwise(4)
        )
        return F.when(~is_number, 0).when(party.contains(" "), 8).otherwise(by_prefix)

    return spelling(caller).bitwiseOR(spelling(callee))


def check_quality(
    counts: Sequence[Count], period: Period, *, check_spellings: bool
) -> tuple[dict[str, Any], list[str]]:
    """The `quality` of the manifest, and the warnings that go with it."""
    by_day: Counter[date] = Counter()
    for count in counts:
        if (
            count["outcome"] == ACCEPTED
            and count.get("day") is not None
            and 0 <= count["day"] < 2_900_000
        ):
            by_day[EPOCH + timedelta(count["day"])] += count["calls"]
    missing, low = _odd_days(by_day, period)
    twins = _duplicate_files(counts)
    bits = reduce(or_, (count.get("spellings") or 0 for count in counts), 0)
    spellings = [name for bit, name in SPELLINGS.items() if bit & bits]
    warnings = []
    if (future := sum(n for day, n in by_day.items() if day >= FAR_FUTURE)) > by_day.total() / 2:
        warnings.append(
            f"{future:,} calls are dated after {FAR_FUTURE.year}, so their start is probably not "
            "counted from 1970. Name another column with --set columns.start=NAME"
        )
    if missing:
        warnings.append(f"No calls on {some_of(missing)}. Is a file missing?")
    if low:
        warnings.append(f"Under half the usual calls on {some_of(low)}. Is a file cut short?")
    if twins:
        warnings.append(
            f"These files hold the same calls: {some_of([' and '.join(t) for t in twins])}. "
            "Their messages, and rows without an id or exact time, count each time; leave one out."
        )
    if check_spellings and len(spellings) > 1:
        warnings.append(
            f"Numbers are written {' and '.join(spellings)}, and each spelling counts as another "
            "subscriber. To merge them, name the country: --set numbers.region=ES, for example"
        )
    quality = {
        "calls_by_day": {day.isoformat(): calls for day, calls in sorted(by_day.items())},
        "missing_days": missing,
        "low_days": low,
        "duplicate_files": twins,
    }
    return quality, warnings


def _odd_days(by_day: Counter[date], period: Period) -> tuple[list[str], list[str]]:
    """Each day is held against the same day of other weeks, so weekends are not odd."""
    days = _whole_days(by_day, period)
    busy = [by_day[day] for day in days if by_day[day]]
    if not busy:
        return [], []
    by_weekday = [[by_day[day] for day in days if day.weekday() == n] for n in range(7)]

    def usual(day: date) -> float:
        like = by_weekday[day.weekday()]
        others = [calls for calls in like if calls]
        if len(like) >= 2 and not others:
            return 0  # closed on that day of the week
        return median(others) if len(others) >= 3 else median(busy)

    expected = {day: usual(day) for day in days}
    odd = [d for d in days if expected[d] >= BUSY_DAY and by_day[d] < LOW_SHARE * expected[d]]
    return [str(day) for day in odd if not by_day[day]], [str(day) for day in odd if by_day[day]]


def _whole_days(by_day: Counter[date], period: Period) -> list[date]:
    """Where the period does not say, the log's first and last days may be partial."""

    def edge(days: list[date]) -> date:
        seen, least = 0, STRAY_SHARE * by_day.total()
        return next(day for day in days if (seen := seen + by_day[day]) > least)

    def whole(bound: datetime, rounding: int) -> date:
        return bound.date() + timedelta(rounding * (bound.time() != time()))

    if not by_day:
        return []
    first = whole(period.since, 1) if period.since else edge(sorted(by_day)) + timedelta(1)
    end = whole(period.before, 0) if period.before else edge(sorted(by_day, reverse=True))
    span = (end - first).days
    return [first + timedelta(n) for n in range(span)] if span <= LONGEST_SPAN else []


def _duplicate_files(counts: Sequence[Count]) -> list[list[str]]:
    """By their calls, so a copy is found whatever its name, encoding or compression."""
    contents: dict[tuple[str, int], Counter[str]] = defaultdict(Counter)
    for count in counts:
        if count["outcome"] != FOOTER:
            contents[count["file"], count["file_id"]].update(
                rows=count["calls"], checksum=count["checksum"]
            )
    alike = defaultdict(list)
    for (file, _), content in sorted(contents.items()):
        alike[content["rows"], content["checksum"]].append(file)
    return [files for files in alike.values() if len(files) > 1]
