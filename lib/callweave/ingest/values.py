"""Read single values. Nothing here throws: what cannot be read is marked, for `rejects`.

Each reader tries the plain spelling first, which spares nearly every row the patterns.
"""

from collections.abc import Iterable

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.ingest.detect import numbers, spelling
from callweave.ingest.detect.lines import BLANKS
from callweave.ingest.detect.rules import FLOAT_ID, ROUNDED_ID

UNREADABLE = float("nan")  # as against null, which is a value left empty


def as_text(value: Column) -> Column:
    text = F.coalesce(value.cast("string"), F.lit(""))
    # Trimming by a set of characters is slow, and a number needs none.
    is_bare = _is_within(text, "!", "~") & _is_within(F.substring(text, -1, 1), "!", "~")
    return F.when(is_bare, text).otherwise(trimmed(text))


def trimmed(text: Column) -> Column:
    return F.btrim(F.coalesce(text, F.lit("")), F.lit(BLANKS))


def rewritten(text: Column, rewrites: Iterable[spelling.Rewrite]) -> Column:
    for pattern, replacement in rewrites:
        text = F.regexp_replace(text, pattern, replacement)
    return text


def id_text(value: Column, stored: T.DataType) -> Column:
    """An id as text, with its zeros and plus sign; empty if there is none."""
    if isinstance(stored, T.DoubleType | T.FloatType):
        # pandas turns a column of integers with a gap into floats. Past these, digits are gone.
        exact_below = 2**53 if isinstance(stored, T.DoubleType) else 2**24
        is_exact = (F.abs(value) < exact_below) & (value % 1 == 0)
        value = F.when(is_exact, value.cast("long").cast("string")).when(
            ~F.isnan(value), F.format_string("%E", value)
        )
    return as_text(value)


def as_id(text: Column, pattern: str | None = None) -> Column:
    """Without what guards a number in a spreadsheet, or the name that a format puts around it."""
    if pattern:
        text = F.coalesce(F.nullif(F.regexp_extract(text, pattern, 1), F.lit("")), text)
    is_guarded = text.startswith("'") | text.startswith('="')
    bare = F.when(is_guarded, F.btrim(text, F.lit("'=\"")))
    return bare.when(text.endswith(".0"), F.regexp_replace(text, FLOAT_ID, "$1")).otherwise(text)


def in_one_spelling(number: Column, region: str | None) -> Column:
    if region is None:
        return number
    full = rewritten(number, [numbers.PUNCTUATION, *numbers.prefix_rewrites(region)])
    return F.when(number.rlike(numbers.DIALLED), full).otherwise(number)


def is_damaged_id(text: Column) -> Column:
    """A spreadsheet's `3.46E+10`, half a quoted field, or bytes of another encoding."""
    is_rounded = (text.contains("E") | text.contains("e")) & text.rlike(ROUNDED_ID)
    is_garbled = ((text >= ":") | (F.length(text) != F.octet_length(text))) & text.rlike("\ufffd")
    return is_rounded | text.startswith('"') | is_garbled


def stored_number(value: Column, stored: T.DataType) -> Column | None:
    """A typed column as a double. None if it is text, and has to be parsed."""
    if isinstance(stored, T.NumericType):
        return F.nanvl(value.cast("double"), F.lit(None))
    if isinstance(stored, T.DayTimeIntervalType):
        return seconds_of(value)
    return None


def seconds_of(interval: Column) -> Column:
    return interval.cast("interval second").cast("decimal(20, 6)").cast("double")


def as_amount(value: Column, mark: str, unit: float = 1, *, is_duration: bool = False) -> Column:
    """A double; null if the text is empty, and UNREADABLE if it is no number."""
    # A cast is slow to fail, and would read `5d` and `5f` as numbers.
    is_plain = _is_within(value, "0", ":") & _is_within(F.substring(value, -1, 1), "0", ":")
    for sign in ",:" if mark == "." else ",:.":
        is_plain &= ~value.contains(sign)
    text = trimmed(value)
    cleaned = rewritten(text, [spelling.CURRENCY, *spelling.amount_rewrites(mark)])
    forms = F.when(is_plain, value), F.regexp_extract(cleaned, spelling.DECIMAL, 0)
    readings = [in_unit(F.coalesce(*(form.cast("double") for form in forms)), unit)]
    if is_duration:
        on_clock = F.when(text.rlike(spelling.CLOCK_DURATION[0]), _on_clock(text))
        readings = [F.when(value.contains(":"), on_clock), *readings, on_clock]
    is_empty = F.octet_length(F.coalesce(value, F.lit(""))) == 0
    is_unreadable = ~F.lower(text).isin(*spelling.EMPTY)
    return F.when(~is_empty, F.coalesce(*readings, F.when(is_unreadable, UNREADABLE)))


def in_unit(number: Column, unit: float) -> Column:
    """-1 stays -1 in any unit."""
    return number if unit == 1 else F.when(number == -1, -1.0).otherwise(number * unit)


def _is_within(text: Column, first: str, after: str) -> Column:
    """By its first character."""
    return (text >= first) & (text < after)


def _on_clock(text: Column) -> Column:
    parts = F.split(rewritten(text, [spelling.CLOCK_DURATION]), r"\|")
    hours, minutes, seconds = (F.concat(F.lit("0"), parts[n]).cast("double") for n in range(3))
    return hours * 3600 + minutes * 60 + seconds
