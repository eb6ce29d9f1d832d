"""Patterns for the ways in which times and amounts are spelled, and parsers that use them.

The engine applies these patterns to every row (see `engines.portable.patterns`). The functions
here try them on a sample, to tell what a column holds.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cache

from callweave.ingest.detect.layout import Clock, DateOrder

# A regular expression and its replacement, which refers to groups as $1, $2 and so on.
Rewrite = tuple[str, str]
# Values, in lower case, that mean that a time or an amount is missing.
EMPTY = ("", "null", "\\n", "na", "n/a", "nan", "none", "-")
# The dates that various databases and languages write for a missing time.
ZERO_TIMES = ("0000-00-00", "0001-01-01", "1899-12-30", "1900-01-01", "1969-12-31", "1970-01-01")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
BARE_NUMBER = r"^\d+([.,]\d+)?$"
# The unit of a time since 1970 follows from its size: pairs of an upper bound and units a second.
EPOCH_UNITS = ((1e11, 1), (1e14, 10**3), (1e17, 10**6), (1e19, 10**9))
# A spreadsheet's day number for 1 January 1970, and its range for the years 2000 to 2049.
SERIAL_OF_1970 = 25_569
SERIAL_RANGE = (36_526, 54_789)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# A date such as 01/02/2026, in which either the day or the month may come first.
AMBIGUOUS_DATE = r"^'?(?:[A-Za-z]{3,9}[,. ]+)?(\d\d?)[-/](\d\d?)[-/](\d{4}|\d\d)"
# Times that never exceed this are running numbers of days or hours, and not seconds.
MAX_RUNNING_NUMBER = 1000
# With fewer times or durations than this, a pattern among them may be chance.
MIN_TIMES_TO_JUDGE = 20
# Two-digit years from this one on are in the 1900s, as POSIX reads them.
CENTURY_PIVOT = 69

_YEAR, _NUMBER, _NAME = r"(\d{4}|\d\d)", r"(\d\d?)", r"([a-z]{3})[a-z]*"
_TIME = (
    r"(?:[t,_ -]+(\d\d?)[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,]\d+)?)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:(?:utc|gmt)?([+-]\d\d(?::?\d\d)?)|(z|[a-z]{3,5}))?"
)
TIME_OF_DAY = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[apAP]\.?[mM]\.?)?"
MIDNIGHT = r"[ T]00:00(:00(\.0*)?)?Z?$"  # as databases append it to a date
WITH_SECONDS = r"\d[:.]\d\d[:.]\d\d|\d{8}\D?\d{5,6}"
# Rewrites 1:02:03, 2:03 or 1h 2m 3s to hours|minutes|seconds. It also matches empty text.
CLOCK_DURATION = (
    r"^(?:(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:\.\d+)?)|"
    r"(?:(\d+) ?h(?:ours?|rs?)? ?)?(?:(\d+) ?(?:m(?:in(?:ute)?s?)?|分|мин)\.? ?)?"
    r"(?:(\d+) ?(?:s(?:ec(?:ond)?s?|e[gk]|n)?|秒|сек)\.?)?)$",
    "$1$4|$2$5|$3$6",
)
CURRENCY = (r"[$€£¥₹]|^[A-Z]{3}|[A-Z]{3}$", "")
SPACES_IN_AMOUNT = ("[ '\u00a0\u202f](\\d{3})\\b|^[ \u00a0]+|[ \u00a0]+$", "$1")
AMOUNT_CLEANING = [CURRENCY, SPACES_IN_AMOUNT, ("\N{MINUS SIGN}", "-")]
DECIMAL = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


@cache
def time_rewrites(order: DateOrder | None) -> list[Rewrite]:
    """Return the rewrites that split a date and time, written in lower case, into its fields.

    Applied in order, they give `year|month|day|hour|minute|second|a or p|zone`, with absent fields
    empty. The month may be three letters. Text that is not a date is not split.

    Args:
        order: How to read 01/02/2026. The day comes first unless this is `mdy`.
    """
    dates = [
        ("ymd", rf"(\d{{4}})[-/.](\d\d?|[a-z]{{3}})[-/.]{_NUMBER}"),
        ("mdy" if order == "mdy" else "dmy", rf"{_NUMBER}[-/]{_NUMBER}[-/]{_YEAR}"),
        ("dmy", rf"{_NUMBER}\. ?{_NUMBER}\. ?{_YEAR}"),
        ("dmy", rf"{_NUMBER}(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/., ]*{_YEAR}"),
        ("mdy", rf"{_NAME}\.? +{_NUMBER}(?:st|nd|rd|th)?(?:,? (\d{{4}}))?"),  # year may follow time
        ("ymd", r"(\d{4})(\d\d)(\d\d)"),
    ]
    # Each form of date has its own three groups, and those of the forms that do not match are
    # empty. So the year, say, is all the forms' year groups joined together.
    parts = "".join(fields for fields, _ in dates)
    year, month, day = (
        "".join(f"${number}" for number, part in enumerate(parts, 1) if part == wanted)
        for wanted in "ymd"
    )
    hour, minute, second, am_or_pm, offset, zone, trailing_year = (
        f"${len(parts) + n}" for n in range(1, 8)
    )
    weekday = rf"(?:(?:{'|'.join(WEEKDAYS)})[a-z]*[,. ]+)?"
    add_gap = (r"(^|\D)(\d{8})(\d{3})", "$1$2 $3")  # a time that follows 20260125 without a gap
    to_parts = (
        rf"^{weekday}(?:{'|'.join(date for _, date in dates)}){_TIME}(?: (\d{{4}}))?$",
        "|".join([year + trailing_year, month, day, hour, minute, second, am_or_pm, offset + zone]),
    )
    date_first = (r"^(\d\d?:\d\d[\d:.]*(?: ?[ap]m)?(?: gmt| utc)?),? (.*\d{4})$", "$2 $1")
    to_usual_forms = [
        (r" ?[(\[]((?:utc|gmt)? ?[+-]\d[\d:]*|[a-z]{3,5})[)\]]$", " $1"),  # a zone in brackets
        (r"(?:utc|gmt) ?\+(\d(?::\d\d)?)$", "+0$1"),  # an offset of one digit
        (r"(?:utc|gmt) ?-(\d(?::\d\d)?)$", "-0$1"),
        (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?(\d|$)", "$1-$2-$3 $4"),
        (r"^(\d{4}-\d\d)$", "$1-01"),  # a month, as in a table of totals
    ]
    return [*to_usual_forms, date_first, add_gap, to_parts]


def thousands_grouping(mark: str) -> tuple[str, str]:
    """Return the thousands separator for a decimal mark, and a pattern for amounts grouped with it.

    If an amount does not match, as with 0,125 or 1,5, its separator can only be a decimal mark.
    """
    sign = "," if mark == "." else "."
    return sign, rf"^[+-]?(?:[1-9]|\d\d+)(?:[{sign}]\d\d\d?)*[{sign}]\d{{3}}(?:[{mark}]\d*)?$"


def rewritten(text: str, rewrites: Iterable[Rewrite]) -> str:
    """Apply each pair of a pattern and its replacement to the text in turn, as the engine does."""
    for pattern, replacement in rewrites:
        text = re.sub(pattern, _python_replacement(replacement), text, flags=re.ASCII)
    return text


def is_timestamp(text: str, clock: Clock = "epoch") -> bool:
    """Tell whether text can be read as a date or a timestamp, with the day or the month first.

    A bare number counts as a time since 1970, unless `clock` is `digits`. Then it must spell a
    date, as 20260125 does.

    >>> is_timestamp("Wed Sep 15 7:17:44 PM +0100 2010"), is_timestamp("2026-02-30")
    (True, False)
    """
    if clock != "digits" and re.match(BARE_NUMBER, text, re.ASCII):
        return float(text.replace(",", ".")) < EPOCH_UNITS[-1][0]
    return bool(_parse_date(text, "dmy") or _parse_date(text, "mdy"))


def is_no_time(value: str) -> bool:
    """Tell whether a value means no time: it is empty, 0, or a zero date such as 1970-01-01."""
    return value.lower() in (*EMPTY, "0") or value.startswith(ZERO_TIMES)


def parse_time(text: str, clock: Clock, order: DateOrder | None) -> float | None:
    """Return a time as seconds since 1970, ignoring its zone. A time of day is on 2 January."""
    if is_no_time(text):
        return None
    if clock != "digits" and re.match(BARE_NUMBER, text, re.ASCII):
        number = float(text.replace(",", "."))
        return (
            round((number - SERIAL_OF_1970) * 86400)
            if clock == "serial"
            else _epoch_seconds(number)
        )
    moment = _parse_date(f"1970-01-02 {text}" if re.fullmatch(TIME_OF_DAY, text) else text, order)
    return (moment - datetime(1970, 1, 1)).total_seconds() if moment else None


def parse_amount(text: str, mark: str = ".") -> float | None:
    """Parse a number that may have a currency and thousands separators, or return None.

    `mark` is the decimal mark, which decides what 1,234 means.
    """
    text = rewritten(text, AMOUNT_CLEANING)
    sign, pattern = thousands_grouping(mark)
    text = (text.replace(sign, "") if re.match(pattern, text) else text).replace(",", ".")
    return float(text) if re.match(DECIMAL, text, re.ASCII) else None


def parse_duration(text: str, mark: str = ".", unit: float = 1) -> float | None:
    """Parse a duration such as `1:30`, `1m 30s` or `90` into seconds, or return None.

    Args:
        text: The duration as written.
        unit: The seconds in one unit of a bare number.
    """
    if not (text and re.match(CLOCK_DURATION[0], text, re.ASCII)):
        # `and` passes on None if the text is not a number.
        return (number := parse_amount(text, mark)) and number * unit
    hours, minutes, seconds = (float(n or 0) for n in rewritten(text, [CLOCK_DURATION]).split("|"))
    return hours * 3600 + minutes * 60 + seconds


def is_amount(text: str) -> bool:
    """Tell whether text can be read as a number or as a duration such as 1:30."""
    return parse_duration(text) is not None


def clock_of(starts: Sequence[str]) -> Clock:
    """Decide what the bare numbers among these starts mean.

    Returns:
        `digits` if over 90% spell a date, as 20260125 does; `serial` if over 90% are a
        spreadsheet's day numbers; otherwise `epoch`, for times since 1970.
    """
    numbers = [start for start in starts if re.match(BARE_NUMBER, start, re.ASCII)]

    def mostly(found: Iterable[object]) -> bool:
        return sum(map(bool, found)) > 0.9 * len(numbers)

    if mostly(
        re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", number) for number in numbers
    ):
        return "digits"
    is_serial = (
        SERIAL_RANGE[0] <= float(number.replace(",", ".")) < SERIAL_RANGE[1] for number in numbers
    )
    return "serial" if mostly(is_serial) else "epoch"


def packed_date(starts: Sequence[str]) -> str | None:
    """Return the first start if all are dates in an unsupported form such as 01022026, else None.

    Such runs of digits (260201101500 is another) would be misread as times since 1970, so the
    file must be refused.
    """
    time_of_day = r"[0-2]\d[0-5]\d[0-5]\d"
    # ddmmyyyy or mmddyyyy with an optional time; a six-digit date with a time; and a full timestamp
    # followed by milliseconds.
    forms = (
        rf"[0-3]\d[0-3]\d20\d\d({time_of_day})?",
        rf"[0-3]\d[01]\d[0-3]\d{time_of_day}",
        rf"20\d\d[01]\d[0-3]\d{time_of_day}\d{{3}}",
    )
    is_packed = starts and all(re.fullmatch("|".join(forms), start) for start in starts)
    return starts[0] if is_packed else None


def date_order_of(starts: Iterable[str]) -> DateOrder | None:
    """Decide whether dates such as 01/02/2026 have the day or the month first.

    The order under which more dates are valid wins. A day past the 12th or a named weekday rules
    one order out.

    Returns:
        `dmy` or `mdy`; `unknown` if both fit equally well; None if no date has that form.

    Examples:
        >>> date_order_of(["Mon 02/03/2026"]), date_order_of(["Tue 02/03/2026"])
        ('dmy', 'mdy')
    """
    dates = [match for start in starts if (match := re.match(AMBIGUOUS_DATE, start))]
    day_first_lead = sum(
        _is_valid_date(date, day=1, month=2) - _is_valid_date(date, day=2, month=1)
        for date in dates
    )
    if not dates:
        return None
    return "dmy" if day_first_lead > 0 else "mdy" if day_first_lead < 0 else "unknown"


def _is_valid_date(date: re.Match[str], day: int, month: int) -> bool:
    """Tell whether a matched date exists, and falls on the weekday that it names, if any.

    `day` and `month` are the numbers of the match's groups to read as the day and the month.
    """
    try:
        moment = datetime(_full_year(date[3]), int(date[month]), int(date[day]))
    except ValueError:
        return False
    weekday = date[0][:3].lower()
    return weekday not in WEEKDAYS or weekday == WEEKDAYS[moment.weekday()]


def _full_year(year: str) -> int:
    """Return a year of two or four digits as a number, in the century that the engine gives it."""
    if len(year) == 4:
        return int(year)
    return int(year) + (1900 if int(year) >= CENTURY_PIVOT else 2000)


def have_seconds(starts: Sequence[str], clock: Clock) -> bool:
    """Tell whether times are exact to the second, and not rounded to the minute, hour or day.

    Only exact times can show that two rows are the same call. `clock` says what bare numbers mean.
    """
    distinct = sorted(set(starts))
    tried = distinct[:: len(distinct) // 200 + 1]
    seconds = [parse_time(s, clock, "dmy") or parse_time(s, clock, "mdy") or 0 for s in tried]
    is_written_out = [":" in start or clock == "digits" for start in tried]
    # If all the values are small, they number days or hours and give no time of day.
    times_of_day = [
        second % 86400
        for start, second, is_text in zip(tried, seconds, is_written_out, strict=True)
        if max(seconds) > MAX_RUNNING_NUMBER and (not is_text or re.search(WITH_SECONDS, start))
    ]
    # A few exact times may all fall on whole minutes by chance. They still count as exact if their
    # times of day vary, which those of times rounded to the day do not.
    is_chance = (
        len(distinct) < MIN_TIMES_TO_JUDGE
        and any(times_of_day)
        and len(set(times_of_day)) > len(distinct) // 3
    )
    return is_chance or any(time % 60 for time in times_of_day)


def _epoch_seconds(count: float) -> int:
    """Convert a time since 1970 to seconds, inferring its unit (s, ms, µs or ns) from its size."""
    return int(count // next((unit for bound, unit in EPOCH_UNITS if count < bound), 1))


def decimal_mark_of(amounts: Iterable[str]) -> tuple[str | None, str | None]:
    """Infer the decimal mark from a sample of amounts, by majority.

    Returns:
        A point, a comma, or None if the amounts do not decide; and an amount such as 1,234 that
        could be read either way, or None if there is no such amount.
    """
    votes_for_point, ambiguous = 0, None
    for amount in amounts:
        signs = re.findall(r"[.,](?=\d)", amount) if ":" not in amount else []
        if signs and re.fullmatch(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*", amount):
            ambiguous = amount
        elif signs:
            # The last sign is the decimal mark, unless it repeats and so separates thousands.
            is_grouping = signs.count(signs[-1]) > 1
            votes_for_point += 1 if (signs[-1] == ".") != is_grouping else -1
    return "." if votes_for_point > 0 else "," if votes_for_point < 0 else None, ambiguous


def _parse_date(text: str, order: DateOrder | None) -> datetime | None:
    """Parse a date, perhaps with a time, in this date order. Its zone is ignored."""
    try:
        year, month, day, *clock, half, _ = rewritten(text.lower(), time_rewrites(order)).split("|")
        month_number = int(month) if month.isdigit() else MONTHS.index(month) + 1
        hour, minute, second = (int(number or 0) for number in clock)
        if half and hour <= 12:
            hour = hour % 12 + (12 if half == "p" else 0)
        return datetime(_full_year(year), month_number, int(day), hour, minute, second)
    except ValueError:
        return None


@cache
def _python_replacement(replacement: str) -> str:
    """Convert the group references in a replacement from the engine's `$1` to Python's syntax."""
    return re.sub(r"\$(\d+)", r"\\g<\1>", replacement)
