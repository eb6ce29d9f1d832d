"""Check a log for missing days, duplicate files, and numbers written in more than one way."""

from calendar import monthrange
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from statistics import mean, median
from typing import Any

from pyspark.sql import Column
from pyspark.sql import functions as F

from callweave.errors import TryLaterError
from callweave.ingest.containers.listing import join_first_few
from callweave.ingest.key import MIN_NUMBER_DIGITS
from callweave.ingest.period import Period
from callweave.ingest.rules import ACCEPTED, FOOTER

# The number of `rows` with one `file_id`, `outcome`, `day` and `unread`, and their `checksum`.
Count = Mapping[str, Any]
EPOCH = date(1970, 1, 1)
FAR_FUTURE = date(2200, 1, 1)
SPELLINGS = {1: "with +", 2: "with 00", 4: "without a prefix", 8: "with spaces", 16: "with 0"}
MIN_USUAL_CALLS = 20  # where fewer calls a day are usual, a gap may be chance and is not reported
LOW_SHARE = 0.5  # a day with less than this share of the usual calls is reported
STRAY_SHARE = 0.01  # this share of the calls at either end of the log may have wrong dates
MAX_SPAN_DAYS = 3660  # a log that spans more days is not checked for gaps
MAX_NUMBER_LENGTH = 22  # with a prefix and spaces. A longer id is a hash.


def spellings_of(caller: Column, callee: Column) -> Column:
    """Return a bit mask of how a call's two numbers are written, such as with `+` or with `00`.

    The bits are the keys of `SPELLINGS`. Names and short numbers set none. Combined over the whole
    log, the masks show whether one subscriber may appear under several ids.
    """

    def spelling(party: Column) -> Column:
        # In ASCII, the range from "+" up to ":" holds the plus sign and the digits.
        is_number = (party >= "+") & (party < ":")
        is_number &= F.octet_length(party).between(MIN_NUMBER_DIGITS, MAX_NUMBER_LENGTH)
        by_prefix = (
            F.when(party.startswith("+"), 1)
            .when(party.startswith("00"), 2)
            .when(party.startswith("0"), 16)
            .otherwise(4)
        )
        return F.when(~is_number, 0).when(party.contains(" "), 8).otherwise(by_prefix)

    return spelling(caller).bitwiseOR(spelling(callee))


def check_quality(
    counts: Sequence[Count], period: Period, duplicates: list[list[str]], spelling_bits: int
) -> tuple[dict[str, Any], list[str]]:
    """Look for missing or low days, duplicate files, far-future dates and mixed spellings.

    A low day has under half the usual calls. A spelling is a way of writing phone numbers, such as
    with `+` or with `00`.

    Args:
        counts: The counts of the log's rows by file, outcome and day.
        period: The run's period, which tells on which days calls are expected.
        duplicates: The paths of each group of files that hold the same calls.
        spelling_bits: The ways in which numbers are written, as keys of `SPELLINGS`.

    Returns:
        The manifest's `quality` (`calls_by_day`, `missing_days`, `low_days` and
        `duplicate_files`), and the warnings for the user.
    """
    by_day: Counter[date] = Counter()
    for count in counts:
        if (
            count["outcome"] == ACCEPTED
            and count.get("day") is not None
            # Python's dates end about this many days after 1970.
            and 0 <= count["day"] < 2_900_000
        ):
            by_day[EPOCH + timedelta(count["day"])] += count["rows"]
    by_day = +by_day  # Drop the days whose rows were all repeats.
    missing, low = _missing_and_low_days(by_day, period)
    spellings = [name for bit, name in SPELLINGS.items() if bit & spelling_bits]
    warnings = []
    if (n_late := sum(n for day, n in by_day.items() if day >= FAR_FUTURE)) > by_day.total() / 2:
        warnings.append(
            f"{n_late:,} calls are dated after {FAR_FUTURE.year}, so their start is probably not "
            "counted from 1970. Name another column with --set columns.start=NAME"
        )
    if missing:
        warnings.append(f"No calls on {join_first_few(missing)}. Is a file missing?")
    if low:
        warnings.append(
            f"Under half the usual calls on {join_first_few(low)}. Is a file cut short?"
        )
    if duplicates:
        warnings.append(
            "These files hold the same calls: "
            f"{join_first_few([' and '.join(t) for t in duplicates])}. "
            "Their messages, and rows without an id or exact time, count each time; leave one out."
        )
    if len(spellings) > 1:
        warnings.append(
            f"Numbers are written {' and '.join(spellings)}, and each spelling counts as another "
            "subscriber. To merge them, name the country: --set numbers.region=ES, for example"
        )
    quality = {
        "calls_by_day": {day.isoformat(): calls for day, calls in sorted(by_day.items())},
        "missing_days": missing,
        "low_days": low,
        "duplicate_files": duplicates,
    }
    return quality, warnings


def check_last_days(calls_by_day: Mapping[str, int], month: str, allowed: int) -> None:
    """Refuse a month whose calls stop before its end, since the rest may still arrive.

    Days of the week that have had no calls are not counted. Nor is a log checked if its calls have
    a single date, as monthly totals do.

    Args:
        calls_by_day: The number of calls by ISO date.
        month: The month, such as `2026-02`.
        allowed: How many of its last days may be empty.

    Raises:
        TryLaterError: More are empty.
    """
    first = date.fromisoformat(f"{month}-01")
    days = [first + timedelta(n) for n in range(monthrange(first.year, first.month)[1])]
    calls = [calls_by_day.get(str(day), 0) for day in days]
    nonzero = list(filter(None, calls))
    if len(nonzero) < 2:
        return
    # A few calls with wrong dates do not fill a day.
    end = 1 + max(n for n, count in enumerate(calls) if count > STRAY_SHARE * mean(nonzero))
    usual = [median(calls[n % 7 : end : 7] or calls[:end]) for n in range(end, len(days))]
    if sum(map(bool, usual)) > allowed and sum(usual) >= MIN_USUAL_CALLS:
        raise TryLaterError(
            f"The calls of {month} stop on {days[end - 1]}, so the month is probably incomplete. "
            "Check that every file has arrived whole. If it is right, add --force."
        )


def _missing_and_low_days(by_day: Counter[date], period: Period) -> tuple[list[str], list[str]]:
    """Return the days with no calls, and the days with under half the usual number, as ISO dates.

    Each day is compared with the same weekday of other weeks, so quiet weekends are not reported.
    """
    days = _whole_days(by_day, period)
    nonzero_counts = [by_day[day] for day in days if by_day[day]]
    if not nonzero_counts:
        return [], []
    by_weekday = [[by_day[day] for day in days if day.weekday() == n] for n in range(7)]

    def usual_calls(day: date) -> float:
        """Return the median calls on that weekday, or on all days if it has under three samples."""
        same_weekday = by_weekday[day.weekday()]
        nonzero = [calls for calls in same_weekday if calls]
        if len(same_weekday) >= 2 and not nonzero:
            return 0  # closed on that day of the week
        return median(nonzero) if len(nonzero) >= 3 else median(nonzero_counts)

    expected = {day: usual_calls(day) for day in days}
    flagged = [
        d for d in days if expected[d] >= MIN_USUAL_CALLS and by_day[d] < LOW_SHARE * expected[d]
    ]
    return [str(day) for day in flagged if not by_day[day]], [
        str(day) for day in flagged if by_day[day]
    ]


def _whole_days(by_day: Counter[date], period: Period) -> list[date]:
    """Return the days that the log should cover in full, or none if they span over ten years.

    Where the period sets no bound, the log's first or last day is left out, since it may be
    partial. The outermost 1% of calls at each end are ignored in finding that day, since their
    dates may be wrong.
    """

    def first_non_stray_day(days: list[date]) -> date:
        """Return the first of `days` at which the running share of calls passes `STRAY_SHARE`."""
        seen, stray_calls = 0, STRAY_SHARE * by_day.total()
        return next(day for day in days if (seen := seen + by_day[day]) > stray_calls)

    def round_to_day(bound: datetime, rounding: int) -> date:
        """Return the date of a bound, plus `rounding` days if the bound is not at midnight."""
        return bound.date() + timedelta(0 if bound.time() == time() else rounding)

    if not by_day:
        return []
    first = (
        round_to_day(period.since, rounding=1)
        if period.since
        else first_non_stray_day(sorted(by_day)) + timedelta(1)
    )
    end = (
        round_to_day(period.before, rounding=0)
        if period.before
        else first_non_stray_day(sorted(by_day, reverse=True))
    )
    n_days = (end - first).days
    return [first + timedelta(n) for n in range(n_days)] if n_days <= MAX_SPAN_DAYS else []


def duplicate_files(counts: Sequence[Count]) -> list[list[int]]:
    """Return the groups of files that hold the same calls, by their `file_id`.

    Files are compared by their row counts and a checksum of their parsed calls, so a copy is
    found whatever its name, encoding or compression.
    """
    contents: dict[int, Counter[str]] = defaultdict(Counter)
    for count in counts:
        if count["outcome"] != FOOTER:
            contents[count["file_id"]].update(rows=count["rows"], checksum=count["checksum"])
    files_by_content = defaultdict(list)
    for file, content in contents.items():
        files_by_content[content["rows"], content["checksum"]].append(file)
    return [files for files in files_by_content.values() if len(files) > 1]
