"""Read single values. Nothing here throws: what cannot be read is marked, for `rejects`."""

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.ingest.fields import BLANKS

UNREADABLE = float("nan")  # as against null, which is a value left empty
EMPTY = ("", "null", "\\n", "na", "n/a", "nan", "none", "-")
TIME_PATTERNS = [
    "MMM d H:mm:ss Z yyyy",
    *(
        f"{date}[[,] H:mm[:ss[.SSSSSS]]]"
        for date in ("d/M/yyyy", "M/d/yyyy", "d.M.yyyy", "d-M-yyyy", "yyyy/M/d", "d MMM yyyy")
    ),
    *(f"{date} h:mm[:ss] a" for date in ("M/d/yyyy", "d/M/yyyy", "yyyy-M-d")),
    *(f"{date}[ H:mm[:ss]]" for date in ("M/d/yy", "d/M/yy", "d.M.yy", "d-MMM-yyyy", "d-MMM-yy")),
    "yyyyMMdd'T'HHmmss[X]",
]


def as_text(value: Column) -> Column:
    return F.btrim(F.coalesce(value.cast("string"), F.lit("")), F.lit(BLANKS))


def as_word(value: Column) -> Column:
    return F.lower(as_text(value))


def as_id(value: Column, stored: T.DataType) -> Column:
    """An id as text, with its zeros and plus sign; empty if there is none."""
    if isinstance(stored, T.DoubleType | T.FloatType):
        # pandas turns a column of integers with a gap into floats. Past these, digits are gone.
        exact_below = 2**53 if isinstance(stored, T.DoubleType) else 2**24
        is_exact = (F.abs(value) < exact_below) & (value % 1 == 0)
        value = F.when(is_exact, value.cast("long").cast("string")).when(
            ~F.isnan(value), F.format_string("%E", value)
        )
    text = as_text(value)
    return F.when(text.startswith("'"), F.btrim(text, F.lit("'"))).otherwise(text)


def is_damaged_id(text: Column) -> Column:
    """A spreadsheet's `3.46E+10`, half a quoted field, or bytes that are not UTF-8."""
    # The tests before each `&` are cheap, and spare nearly every row the regular expression.
    has_point = text.contains(".") | text.contains(",") | text.contains("E+")
    is_rounded = has_point & text.rlike(r"^[+-]?\d([.,]\d+)?[Ee]\+?\d+$")
    is_garbled = (F.ascii(text) > 57) | (F.length(text) != F.octet_length(text))
    return is_rounded | text.startswith('"') | (is_garbled & text.rlike("\ufffd"))


def as_number(value: Column, stored: T.DataType, *, decimal_comma: bool = False) -> Column:
    """A double; null if the value is empty, and UNREADABLE if it is no number."""
    if isinstance(stored, T.NumericType):
        return F.nanvl(value.cast("double"), F.lit(None))
    if isinstance(stored, T.DayTimeIntervalType):
        return value.cast("interval second").cast("decimal(20, 6)").cast("double")
    text = as_text(value)
    digits = F.translate(text, ",", ".") if decimal_comma else text
    # Java would read `5d` and `5f` as numbers.
    number = F.when(F.right(text, F.lit(1)).between(".", "9"), digits.try_cast("double"))
    return F.coalesce(number, F.when(~F.lower(text).isin(*EMPTY), UNREADABLE))


def as_seconds(value: Column, stored: T.DataType, unit: float, *, decimal_comma: bool) -> Column:
    """A duration, as a number in the column's unit or as `[H:]MM:SS`. -1 stays -1 in any unit."""
    number = as_number(value, stored, decimal_comma=decimal_comma)
    seconds = number if unit == 1 else F.when(number == -1, -1.0).otherwise(number * unit)
    if not isinstance(stored, T.StringType):
        return seconds
    clock = r"^\s*(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:\.\d+)?)\s*$"
    hours, minutes, rest = (F.regexp_extract(value, clock, n).try_cast("double") for n in (1, 2, 3))
    on_clock = F.coalesce(hours, F.lit(0)) * 3600 + minutes * 60 + rest
    return F.when(value.contains(":"), F.coalesce(on_clock, F.lit(UNREADABLE))).otherwise(seconds)


def is_readable_time(value: Column, stored: T.DataType) -> Column:
    """Empty, a count since some epoch, or a real date and time in a usual spelling."""
    if not isinstance(stored, T.StringType):
        return F.lit(True)
    text = as_text(value)
    without_weekday = F.regexp_replace(text, r"^(Mon|Tue|Wed|Thu|Fri|Sat|Sun),? ", "")
    is_spelled = F.coalesce(
        *(F.try_to_timestamp(without_weekday, F.lit(pattern)) for pattern in TIME_PATTERNS)
    ).isNotNull()
    return (
        text.try_cast("timestamp").isNotNull()
        | text.rlike(r"^\d+([.,]\d+)?$")
        | F.lower(text).isin(*EMPTY)
        | is_spelled
    )
