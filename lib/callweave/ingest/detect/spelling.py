"""How times and amounts are spelled.

The engine applies these patterns to every row (see `engines.portable.patterns`). The functions
here try them on a sample, to tell what a column holds.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cache

from callweave.ingest.detect.layout import Clock, DateOrder

Rewrite = tuple[str, str]  # a pattern, and its replacement with groups as $1
EMPTY = ("", "null", "\\n", "na", "n/a", "nan", "none", "-")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
COUNT = r"^\d+([.,]\d+)?$"
# Counts since 1970 below each bound have this many to a second.
EPOCH_UNITS = ((1e11, 1), (1e14, 10**3), (1e17, 10**6), (1e19, 10**9))
SERIAL_OF_1970 = 25_569
SERIALS = (36_526, 54_789)  # the years 2000 to 2049
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
OPEN_DATE = r"^'?(?:[A-Za-z]{3,9}[,. ]+)?(\d\d?)[-/](\d\d?)[-/](\d{4}|\d\d)"  # day or month first
SMALL_COUNT = 1000  # times that stay below this are the numbers of days or hours
MANY_TIMES = 20
CENTURY_TURNS = 69  # two-digit years, as POSIX reads them

_YEAR, _NUMBER, _NAME = r"(\d{4}|\d\d)", r"(\d\d?)", r"([a-z]{3})[a-z]*"
_TIME = (
    r"(?:[t,_ -]+(\d\d?)[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,]\d+)?)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:(?:utc|gmt)?([+-]\d\d(?::?\d\d)?)|(z|[a-z]{3,5}))?"
)
TIME_OF_DAY = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[apAP][mM])?"
# To hours|minutes|seconds, from 1:02:03, 2:03 or 1h 2m 3s. It also matches empty text.
CLOCK_DURATION = (
    r"^(?:(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:\.\d+)?)|"
    r"(?:(\d+) ?h(?:ours?|rs?)? ?)?(?:(\d+) ?m(?:in(?:ute)?s?)? ?)?"
    r"(?:(\d+) ?s(?:ec(?:ond)?s?)?)?)$",
    "$1$4|$2$5|$3$6",
)
CURRENCY = (r"[$€£¥₹]|^[A-Z]{3}|[A-Z]{3}$", "")
SPACES_IN_AMOUNT = ("[ '\u00a0\u202f](\\d{3})\\b|^[ \u00a0]+|[ \u00a0]+$", "$1")
DECIMAL = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


@cache
def time_rewrites(order: DateOrder | None) -> list[Rewrite]:
    """From a lower-case date and time to year|month|day|hour|minute|second|a or p|zone."""
    dates = [
        ("ymd", rf"(\d{{4}})[-/.](\d\d?|[a-z]{{3}})[-/.]{_NUMBER}"),
        ("mdy" if order == "mdy" else "dmy", rf"{_NUMBER}[-/]{_NUMBER}[-/]{_YEAR}"),
        ("dmy", rf"{_NUMBER}\. ?{_NUMBER}\. ?{_YEAR}"),
        ("dmy", rf"{_NUMBER}(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/., ]*{_YEAR}"),
        ("mdy", rf"{_NAME}\.? +{_NUMBER}(?:st|nd|rd|th)?(?:,? (\d{{4}}))?"),  # or the year is last
        ("ymd", r"(\d{4})(\d\d)(\d\d)"),
    ]
    parts = "".join(fields for fields, _ in dates)
    year, month, day = (
        "".join(f"${number}" for number, part in enumerate(parts, 1) if part == wanted)
        for wanted in "ymd"
    )
    hour, minute, second, half, offset, zone, last_year = (
        f"${len(parts) + n}" for n in range(1, 8)
    )
    weekday = rf"(?:(?:{'|'.join(WEEKDAYS)})[a-z]*[,. ]+)?"
    parted = (r"(^|\D)(\d{8})(\d{3})", "$1$2 $3")  # a time that follows 20260125 without a gap
    to_parts = (
        rf"^{weekday}(?:{'|'.join(date for _, date in dates)}){_TIME}(?: (\d{{4}}))?$",
        "|".join([year + last_year, month, day, hour, minute, second, half, offset + zone]),
    )
    date_first = (r"^(\d\d?:\d\d[\d:.]*(?: ?[ap]m)?(?: gmt| utc)?),? (.*\d{4})$", "$2 $1")
    return [date_first, parted, to_parts]


def thousands(mark: str) -> tuple[str, str]:
    """The sign that groups thousands, and the pattern of an amount that it does group.

    In any other amount, such as 0,125 or 1,5, that sign can only be a decimal mark.
    """
    sign = "," if mark == "." else "."
    return sign, rf"^[+-]?(?:[1-9]|\d\d+)(?:[{sign}]\d\d\d?)*[{sign}]\d{{3}}(?:[{mark}]\d*)?$"


def rewritten(text: str, rewrites: Iterable[Rewrite]) -> str:
    for pattern, replacement in rewrites:
        text = re.sub(pattern, _for_python(replacement), text, flags=re.ASCII)
    return text


def is_moment(text: str, clock: Clock = "epoch") -> bool:
    """Whether the text is a date or a time, with the day or the month first.

    >>> is_moment("Wed Sep 15 7:17:44 PM +0100 2010"), is_moment("2026-02-30")
    (True, False)
    """
    if clock != "digits" and re.match(COUNT, text, re.ASCII):
        return float(text.replace(",", ".")) < EPOCH_UNITS[-1][0]
    return _is_date(text.lower(), "dmy") or _is_date(text.lower(), "mdy")


def parse_amount(text: str, mark: str = ".") -> float | None:
    text = rewritten(text, [CURRENCY, SPACES_IN_AMOUNT])
    sign, pattern = thousands(mark)
    text = (text.replace(sign, "") if re.match(pattern, text) else text).replace(",", ".")
    return float(text) if re.match(DECIMAL, text, re.ASCII) else None


def parse_duration(text: str, mark: str = ".", unit: float = 1) -> float | None:
    if not (text and re.match(CLOCK_DURATION[0], text, re.ASCII)):
        return (number := parse_amount(text, mark)) and number * unit
    hours, minutes, seconds = (float(n or 0) for n in rewritten(text, [CLOCK_DURATION]).split("|"))
    return hours * 3600 + minutes * 60 + seconds


def is_amount(text: str) -> bool:
    return parse_duration(text) is not None


def clock_of(starts: Sequence[str]) -> Clock:
    counts = [start for start in starts if re.match(COUNT, start, re.ASCII)]

    def mostly(found: Iterable[object]) -> bool:
        return sum(map(bool, found)) > 0.9 * len(counts)

    if mostly(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", count) for count in counts):
        return "digits"
    is_serial = (SERIALS[0] <= float(count.replace(",", ".")) < SERIALS[1] for count in counts)
    return "serial" if mostly(is_serial) else "epoch"


def packed_date(starts: Sequence[str]) -> str | None:
    """A start such as 01022026 or 260201101500, if all look like it. As counts they mislead."""
    clock = r"[0-2]\d[0-5]\d[0-5]\d"
    forms = (
        rf"[0-3]\d[0-3]\d20\d\d({clock})?",
        rf"[0-3]\d[01]\d[0-3]\d{clock}",
        rf"20\d\d[01]\d[0-3]\d{clock}\d{{3}}",
    )
    is_packed = starts and all(re.fullmatch("|".join(forms), start) for start in starts)
    return starts[0] if is_packed else None


def date_order_of(starts: Iterable[str]) -> DateOrder | None:
    """By a day past the 12th, or by the day of the week.

    >>> date_order_of(["Mon 02/03/2026"]), date_order_of(["Tue 02/03/2026"])
    ('dmy', 'mdy')
    """
    dates = [match for start in starts if (match := re.match(OPEN_DATE, start))]
    lead = sum(_is_possible(date, 1, 2) - _is_possible(date, 2, 1) for date in dates)
    return None if not dates else "dmy" if lead > 0 else "mdy" if lead < 0 else "unknown"


def _is_possible(date: re.Match[str], day: int, month: int) -> bool:
    """Whether the date exists, on the weekday that it names, with these groups as day and month."""
    try:
        moment = datetime(_full_year(date[3]), int(date[month]), int(date[day]))
    except ValueError:
        return False
    named = date[0][:3].lower()
    return named not in WEEKDAYS or named == WEEKDAYS[moment.weekday()]


def _full_year(year: str) -> int:
    return int(year if len(year) == 4 else f"20{year}")


def have_seconds(starts: Sequence[str], clock: Clock) -> bool:
    """Whether times are exact to the second, and not rounded to the minute, hour or day."""
    distinct = sorted(set(starts))
    counts = [float(s.replace(",", ".")) for s in distinct if re.match(COUNT, s, re.ASCII)]
    if counts and clock != "digits":
        seconds = [
            round(count * 86400) if clock == "serial" else _epoch_seconds(count) for count in counts
        ]
        clocks = [second % 86400 for second in seconds if max(seconds) > SMALL_COUNT]
    else:
        parts = (
            rewritten(s.lower(), time_rewrites("dmy")).split("|")
            for s in distinct[:: len(distinct) // 40 + 1]
        )
        clocks = [
            3600 * int(p[3]) + 60 * int(p[4]) + int(p[5]) for p in parts if len(p) == 8 and p[5]
        ]
    # A few calls may all fall on whole minutes, but they would not all be at one hour of the day.
    is_chance = len(distinct) < MANY_TIMES and any(clocks) and len(set(clocks)) > len(distinct) // 3
    return is_chance or any(time % 60 for time in clocks)


def _epoch_seconds(count: float) -> int:
    return int(count // next((unit for bound, unit in EPOCH_UNITS if count < bound), 1))


def decimal_mark_of(amounts: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark, if some amount proves it; and an amount, like 1,234, that could go either way."""
    lead, ambiguous = 0, None
    for amount in amounts:
        signs = re.findall(r"[.,](?=\d)", amount) if ":" not in amount else []
        if signs and re.fullmatch(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*", amount):
            ambiguous = amount
        elif signs:
            is_grouping = signs.count(signs[-1]) > 1
            lead += 1 if (signs[-1] == ".") != is_grouping else -1
    return "." if lead > 0 else "," if lead < 0 else None, ambiguous


def _is_date(text: str, order: DateOrder) -> bool:
    try:
        year, month, day, *clock, _, _ = rewritten(text, time_rewrites(order)).split("|")
        month_number = int(month) if month.isdigit() else MONTHS.index(month) + 1
        hour, minute, second = (int(number or 0) for number in clock)
        datetime(_full_year(year), month_number, int(day), hour, minute, second)
    except ValueError:
        return False
    return True


@cache
def _for_python(replacement: str) -> str:
    return re.sub(r"\$(\d+)", r"\\g<\1>", replacement)
