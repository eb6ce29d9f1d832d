"""Turn ids into integers without loss, because integers shuffle and group much faster than text.

A phone number is packed into one integer, its `code`, together with its length and its plus sign,
so that `0034`, `+34` and `34` stay apart. Any other id keeps its `text` beside a hash of it. A code
and a text together therefore stand for exactly one id.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.patterns import matches
from callweave.ingest.outcomes import PLAIN_NUMBER

# A code is the number, then five bits for its length and one for a plus. 17 digits take 57 bits.
MAX_PACKED_LENGTH = 17
SHAPE_BITS = 6
PAIR_CODES = ("src_code", "dst_code")
PAIR_KEYS = (*PAIR_CODES, "src_text", "dst_text")


def with_pair(rows: DataFrame) -> DataFrame:
    """Add `PAIR_KEYS` for each row's `caller` and `callee`, and `is_forward`: whether `src` called.

    Of the two, `src` is the one whose id sorts first. Rows flagged `is_plain` have been tested
    for bare digits already.
    """
    for party in ("caller", "callee"):
        text, digits = F.col(party), F.col(f"{party}_digits")
        is_number = F.when(F.col("is_plain"), True).otherwise(matches(text, PLAIN_NUMBER))
        fits = is_number & (F.octet_length(text) <= MAX_PACKED_LENGTH)
        shape = F.octet_length(digits) * 2 + digits.startswith("+").cast("int")
        packed = F.shiftleft(digits.cast("long"), SHAPE_BITS) + shape
        rows = rows.withColumn(f"{party}_digits", F.when(fits, text)).withColumns(
            {
                f"{party}_code": F.when(digits.isNull(), F.xxhash64(text)).otherwise(packed),
                f"{party}_text": F.when(digits.isNull(), text),
            }
        )
    rows = rows.withColumn("is_forward", F.col("caller") < F.col("callee"))
    ends = {
        f"{end}_{form}": F.when(F.col("is_forward"), F.col(f"{first}_{form}")).otherwise(
            F.col(f"{second}_{form}")
        )
        for end, first, second in (("src", "caller", "callee"), ("dst", "callee", "caller"))
        for form in ("code", "text")
    }
    return rows.withColumns(ends)


def id_of(name: str) -> Column:
    """Return the id that the columns `<name>_code` and `<name>_text` stand for."""
    code, text = F.col(f"{name}_code"), F.col(f"{name}_text")
    has_plus = code.bitwiseAND(1)
    length = (F.shiftright(code.bitwiseAND(2**SHAPE_BITS - 1), 1) - has_plus).cast("int")
    number = F.shiftright(code, SHAPE_BITS).cast("string")
    digits = F.call_function("lpad", number, length, F.lit("0"))
    unpacked = F.concat(F.when(has_plus == 1, "+").otherwise(""), digits)
    return F.when(text.isNull(), unpacked).otherwise(text)
