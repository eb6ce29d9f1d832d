"""Refer to columns by name, and convert values to and from text alike on every engine."""

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

# The magnitudes that both engines print alike. Outside, Java writes an exponent and Rust may not.
PRINTED_ALIKE = (1e-3, 1e7)
MAX_EXACT_INTEGER = 2**53  # a double holds every integer up to this exactly


def column_named(name: str) -> Column:
    """Return the column with exactly this name, even if the name holds dots or backticks."""
    return F.col("`" + name.replace("`", "``") + "`")


def cast_to_text(value: Column, stored: T.DataType) -> Column:
    """Cast a column of the type `stored` to text that is the same on every engine.

    Whole floats below 2**53 are written in full with ".0", so a phone number stored as a double
    keeps its digits. Other very large or very small floats get an exponent and ten digits.
    """
    if isinstance(stored, T.DecimalType):  # Spark would write a zero as 0E-10
        return F.when(value == 0, f"{0:.{stored.scale}f}").otherwise(value.cast("string"))
    if not isinstance(stored, T.DoubleType | T.FloatType):
        return value.cast("string")
    magnitude, (least, most) = F.abs(value), PRINTED_ALIKE
    is_whole = (magnitude < MAX_EXACT_INTEGER) & (magnitude % 1 == 0)
    return (
        F.when(is_whole, F.concat(value.cast("long").cast("string"), F.lit(".0")))
        .when(F.isnan(value) | ((magnitude >= least) & (magnitude < most)), value.cast("string"))
        .when(value.isNotNull(), F.format_string("%.9E", value.cast("double")))
    )


def as_double(text: Column) -> Column:
    """Parse a text column as doubles, giving null where the text is not a number.

    Sail's plain cast would throw. Spark 3.5's columns lack `try_cast`, but their cast gives null.
    """
    return text.try_cast("double") if hasattr(type(text), "try_cast") else text.cast("double")


def uri_to_path(uri: Column) -> Column:
    """Convert a column of file URIs to paths as a user would write them.

    Percent escapes are decoded and `file:` is dropped, so `file:///a%20b.csv` becomes `/a b.csv`.
    """
    # A plus is escaped first, because `url_decode` would turn it into a space.
    path = F.url_decode(F.replace(uri, F.lit("+"), F.lit("%2B")))
    return F.regexp_replace(path, "^file:/+", "/")
