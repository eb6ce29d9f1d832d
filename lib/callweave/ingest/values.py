"""Read ids and words. Nothing here throws: what cannot be read is marked, for `rejects`.

Each reader tries the plain spelling first, which spares nearly every row the patterns.
"""

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.portable.patterns import extracted, matches, rewritten
from callweave.engines.portable.text import text_of
from callweave.ingest.detect import numbers, parties
from callweave.ingest.detect.lines import BLANKS
from callweave.ingest.detect.rules import FLOAT_ID, ROUNDED_ID

TEXT = T.StringType()


def as_text(value: Column, stored: T.DataType = TEXT) -> Column:
    """The value as trimmed text; empty if it is null."""
    text = F.coalesce(plain_text(value, stored), F.lit(""))
    # Trimming by a set of characters is slow, and a number needs none.
    is_bare = is_within(text, "!", "~") & is_within(F.right(text, F.lit(1)), "!", "~")
    return F.when(is_bare, text).otherwise(trimmed(text))


def plain_text(value: Column, stored: T.DataType) -> Column:
    """A whole decimal loses its fraction. Oracle exports every NUMBER as `decimal(38,10)`."""
    text = text_of(value, stored)
    if isinstance(stored, T.DecimalType) and stored.scale:
        is_whole = text.endswith("." + "0" * stored.scale)
        return F.when(is_whole, value.cast(T.DecimalType(38)).cast("string")).otherwise(text)
    return text


def trimmed(text: Column) -> Column:
    return F.btrim(F.coalesce(text, F.lit("")), F.lit(BLANKS))


def id_text(value: Column, stored: T.DataType) -> Column:
    """An id as text, with its zeros and plus sign; empty if there is none."""
    if isinstance(stored, T.DoubleType | T.FloatType):
        # pandas turns a column of integers with a gap into floats. Past these, digits are gone.
        exact_below = 2**53 if isinstance(stored, T.DoubleType) else 2**24
        is_exact = (F.abs(value) < exact_below) & (F.abs(value) % 1 == 0)
        digits = F.when(is_exact, value.cast("long").cast("string"))
        is_known = value.isNotNull() & ~F.isnan(value)
        return as_text(digits.when(is_known, F.format_string("%E", value.cast("double"))))
    return as_text(value, stored)


def as_id(text: Column, pattern: str | None = None) -> Column:
    """Without what guards a number in a spreadsheet, or the name that a format puts around it."""
    if pattern:
        text = F.coalesce(F.nullif(extracted(text, pattern), F.lit("")), text)
    is_guarded = text.startswith("'") | text.startswith('="')
    bare = F.when(is_guarded, F.btrim(text, F.lit("'=\"")))
    return bare.when(text.endswith(".0"), rewritten(text, [(FLOAT_ID, "$1")])).otherwise(text)


def unwrapped(party: Column) -> Column:
    """The number within a SIP address or beside a name. A bare number is spared the patterns."""
    is_bare = is_within(party, "+", ":") & is_within(F.right(party, F.lit(1)), "0", ":")
    is_bare &= ~party.contains("@") & ~party.contains(" - ")
    return F.when(is_bare, party).otherwise(rewritten(party, parties.UNWRAPPINGS))


def in_one_spelling(number: Column, region: str | None) -> Column:
    if region is None:
        return number
    digits = rewritten(number, [numbers.PUNCTUATION])
    short, valid = numbers.short_code_patterns(region)
    is_short = F.when(
        F.length(digits) <= numbers.LONGEST_SHORT_CODE,
        matches(digits, short) & ~matches(digits, valid),
    )
    full = F.when(is_short, digits).otherwise(rewritten(digits, numbers.prefix_rewrites(region)))
    return F.when(matches(number, numbers.DIALLED), full).otherwise(number)


def is_damaged_id(text: Column) -> Column:
    """A spreadsheet's `3.46E+10`, half a quoted field, or bytes of another encoding."""
    is_rounded = (text.contains("E") | text.contains("e")) & matches(text, ROUNDED_ID)
    is_garbled = ((text >= ":") | (F.length(text) != F.octet_length(text))) & text.rlike("\ufffd")
    return is_rounded | text.startswith('"') | is_garbled


def is_within(text: Column, first: str, after: str) -> Column:
    """Whether the text's first character lies in a range."""
    return (text >= first) & (text < after)
