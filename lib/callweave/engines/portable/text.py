"""Name columns, and turn typed values into the same text on every engine."""

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

PRINTED_ALIKE = (1e-3, 1e7)  # outside this range, Java writes an exponent and Rust may not
LARGEST_EXACT = 2**53


def quoted(name: str) -> Column:
    """The column with exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def text_of(value: Column, stored: T.DataType) -> Column:
    """Cast a value to a string."""
    if isinstance(stored, T.DecimalType):  # Spark would write 0E-10
        return F.when(value == 0, f"{0:.{stored.scale}f}").otherwise(value.cast("string"))
    if not isinstance(stored, T.DoubleType | T.FloatType):
        return value.cast("string")
    size, (least, most) = F.abs(value), PRINTED_ALIKE
    is_whole = (size < LARGEST_EXACT) & (size % 1 == 0)
    return (
        F.when(is_whole, F.concat(value.cast("long").cast("string"), F.lit(".0")))
        .when(F.isnan(value) | ((size >= least) & (size < most)), value.cast("string"))
        .when(value.isNotNull(), F.format_string("%.9E", value.cast("double")))
    )


def as_double(text: Column) -> Column:
    """Null if the text is no number. Sail's plain cast would throw, and Spark 3.5's gives null."""
    return text.try_cast("double") if hasattr(type(text), "try_cast") else text.cast("double")


def path_of(uri: Column) -> Column:
    """A row's `file`, as its user would write it."""
    path = F.url_decode(F.replace(uri, F.lit("+"), F.lit("%2B")))
    return F.regexp_replace(path, "^file:/+", "/")
