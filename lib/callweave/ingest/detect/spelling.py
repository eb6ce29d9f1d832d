"""How times and amounts are spelled.

The patterns mean the same in Python and in Java. Spark applies them to every row, and the
functions here apply them to a sample.
"""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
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
OPEN_DATE = r"^(\d\d?)[-/](\d\d?)[-/]\d\d"  # day or month first
CENTURY_TURNS = 69  # two-digit years, as POSIX reads them

_YEAR, _NUMBER, _NAME = r"(\d{4}|\d\d)(?!\d)", r"(\d\d?)", r"([a-z]{3})[a-z]*"
_TIME = (
    r"(?:[t,_ -]*(\d\d?)[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,]\d+)?)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:(?:utc|gmt)?([+-]\d\d(?::?\d\d)?)|(z|utc|gmt)|[a-z]{3,4})?"
)
TIME_OF_DAY = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[apAP][mM])?"
# To hours|minutes|seconds, from 1:02:03, 2:03 or 1h 2m 3s.
CLOCK_DURATION = (
    r"^(?:(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:\.\d+)?)|(?=\d+ ?[hms])"
    r"(?:(\d+) ?h(?:ours?|rs?)? ?)?(?:(\d+) ?m(?:in(?:ute)?s?)? ?)?"
    r"(?:(\d+) ?s(?:ec(?:ond)?s?)?)?)$",
    "$1$4|$2$5|$3$6",
)
CURRENCY = (r"[$€£¥₹]|^[A-Z]{3}(?![A-Z])|(?<![A-Z])[A-Z]{3}$", "")
DECIMAL = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


@cache
def time_rewrite(order: DateOrder | None) -> Rewrite:
    """From a lower-case date and time to year|month|day|hour|minute|second|a or p|zone."""
    dates = [
        ("ymd", rf"(\d{{4}})[-/.](\d\d?|[a-z]{{3}})[-/.]{_NUMBER}(?!\d)"),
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
    hour, minute, second, half, offset, utc, last_year = (f"${len(parts) + n}" for n in range(1, 8))
    weekday = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+)?"
    return (
        rf"^{weekday}(?:{'|'.join(date for _, date in dates)}){_TIME}(?: (\d{{4}}))?$",
        "|".join([year + last_year, month, day, hour, minute, second, half, offset + utc]),
    )


@cache
def amount_rewrites(mark: str) -> list[Rewrite]:
    """To a plain decimal. A sign that cannot be grouping thousands is a decimal mark."""
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    return [
        ("[ '\u00a0\u202f](?=\\d{3}(?!\\d))|^[ \u00a0]+|[ \u00a0]+$", ""),
        (rf"(?<=\d)(?<!^0)(?<!^-0){group}(?=\d{{3}}(?:{group}\d{{3}})*(?:{point}\d*)?$)", ""),
        (",", "."),
    ]


def rewritten(text: str, rewrites: Iterable[Rewrite]) -> str:
    for pattern, replacement in rewrites:
        text = re.sub(pattern, _for_python(replacement), text, flags=re.ASCII)
    return text


def parse_moment(
    text: str, clock: Clock = "epoch", order: DateOrder | None = None, zone: tzinfo = UTC
) -> datetime | None:
    """None if it cannot be read.

    >>> print(parse_moment("Wed Sep 15 7:17:44 PM +0100 2010"))
    2010-09-15 19:17:44+01:00
    """
    try:
        if clock == "digits" or not re.match(COUNT, text, re.ASCII):
            return _spelled_moment(text.lower(), order, zone)
        count = float(text.replace(",", "."))
        if clock == "serial":
            seconds = round((count - SERIAL_OF_1970) * 86400)
            return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).replace(tzinfo=zone)
        per_second = next(unit for bound, unit in EPOCH_UNITS if count < bound)
        return datetime.fromtimestamp(count // per_second, UTC)
    except (ValueError, OverflowError, StopIteration):
        return None


def parse_amount(text: str, mark: str = ".") -> float | None:
    text = rewritten(text, [CURRENCY, *amount_rewrites(mark)])
    return float(text) if re.match(DECIMAL, text, re.ASCII) else None


def parse_duration(text: str, mark: str = ".", unit: float = 1) -> float | None:
    if (number := parse_amount(text, mark)) is not None:
        return number if number == -1 else number * unit
    if not re.match(CLOCK_DURATION[0], text, re.ASCII):
        return None
    hours, minutes, seconds = (float(n or 0) for n in rewritten(text, [CLOCK_DURATION]).split("|"))
    return hours * 3600 + minutes * 60 + seconds


def is_moment(text: str) -> bool:
    return bool(parse_moment(text) or parse_moment(text, order="mdy"))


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
    pairs = [match.groups() for start in starts if (match := re.match(OPEN_DATE, start))]
    lead = sum((int(first) > 12) - (int(second) > 12) for first, second in pairs)
    return None if not pairs else "dmy" if lead > 0 else "mdy" if lead < 0 else "unknown"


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


def _spelled_moment(text: str, order: DateOrder | None, zone: tzinfo) -> datetime:
    parts = rewritten(text, [time_rewrite(order)]).split("|")
    year, month, day, hour, minute, second, half, offset = parts
    century = 0 if len(year) == 4 else 1900 if int(year) >= CENTURY_TURNS else 2000
    moment = datetime(
        century + int(year),
        int(month) if month.isdigit() else MONTHS.index(month) + 1,
        int(day),
        int(hour or 0) % 12 + 12 * (half == "p") if half else int(hour or 0),
        int(minute or 0),
        int(second or 0),
    )
    if not offset:
        return moment.replace(tzinfo=zone)
    return datetime.fromisoformat(moment.isoformat() + (offset if offset[0] in "+-" else "Z"))


@cache
def _for_python(replacement: str) -> str:
    return re.sub(r"\$(\d+)", r"\\g<\1>", replacement)
