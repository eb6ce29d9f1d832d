"""Parse durations, costs, weights and ratings.

No expression here fails on a bad value. It gives `UNREADABLE` instead, so that one bad row does
not stop the job.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.portable.patterns import extract_group, matches, replace_patterns
from callweave.engines.portable.text import as_double
from callweave.ingest.containers.lines import BLANKS
from callweave.ingest.detect import spelling
from callweave.ingest.values import starts_in_range

UNREADABLE = float("nan")  # marks a value that is not a number; an empty value is null


def with_amount(
    rows: DataFrame, name: str, stored: T.DataType, decimal_mark: str, unit: float = 1
) -> DataFrame:
    """Parse a numeric, interval or text column into doubles.

    Args:
        name: The column to replace. One named `duration` may also hold text such as `1:30` or
            `1m 30s`, which is converted to seconds regardless of `unit`.
        stored: The column's type in the input.
        decimal_mark: `.` or `,`. The other of the two may group thousands.
        unit: The factor by which numbers are multiplied, such as 60 for durations in minutes.

    Returns:
        The rows with the column replaced. It is null where the value was empty, and `UNREADABLE`
        where it was not a number.
    """
    if isinstance(stored, T.DayTimeIntervalType):
        return rows.withColumn(name, _scale_by_unit(interval_seconds(F.col(name)), unit))
    if isinstance(stored, T.NumericType):
        number = F.col(name).cast("double")
        return rows.withColumn(name, _scale_by_unit(F.when(~F.isnan(number), number), unit))
    return _with_amount_from_text(
        rows.withColumn(name, F.col(name).cast("string")), name, decimal_mark, unit
    )


def interval_seconds(interval: Column) -> Column:
    """Convert a day-time interval to a number of seconds, as a double."""
    return interval.cast("interval second").cast("decimal(20, 6)").cast("double")


def _with_amount_from_text(rows: DataFrame, name: str, decimal_mark: str, unit: float) -> DataFrame:
    """Parse the text column `name`, with values such as `€1.234,5` or `1:30`, into doubles.

    Plain numbers are cast directly, and only the others go through the regular expressions. Each
    step is a separate projection, or the engine would copy its expression for every use.
    """
    value, number, text, cleaned, clock = map(F.col, (name, "number", "text", "cleaned", "clock"))
    # The pattern of a duration such as `1:30` also matches empty text, hence the first test.
    is_clock = (text != "") & matches(text, spelling.CLOCK_DURATION[0])
    without_currency = replace_patterns(text, spelling.AMOUNT_CLEANING)
    is_duration = F.lit(name == "duration")
    steps = [
        ("number", F.when(_is_plain_number(value, decimal_mark), as_double(value))),
        # `text` is null in most rows, which therefore skip the regular expressions below.
        ("text", F.when(number.isNull() & (value != ""), F.btrim(value, F.lit(f"{BLANKS}'")))),
        ("cleaned", F.when(~text.contains(":"), without_currency)),
        ("cleaned", _as_plain_decimal(cleaned, decimal_mark)),
        ("number", F.when(text.isNull(), number).otherwise(as_double(cleaned))),
        ("clock", F.when(is_duration & number.isNull() & is_clock, _split_clock_duration(text))),
    ]
    for column, step in steps:
        rows = rows.withColumn(column, step)
    amount = (
        F.when(number.isNotNull(), _scale_by_unit(number, unit))
        .when(clock.isNotNull(), _total_seconds(clock))
        .when(~F.lower(text).isin(*spelling.EMPTY), UNREADABLE)
    )
    return rows.withColumn(name, amount).drop(*(column for column, _ in steps))


def _is_plain_number(value: Column, decimal_mark: str) -> Column:
    """Test whether a text looks enough like a plain decimal to be cast without cleaning.

    The test comes first because a cast is slow to fail, and Spark's would accept `5d` and `5f`.
    """
    # The first and last characters must be digits (":" follows "9" in ASCII).
    is_plain = starts_in_range(value, "0", ":") & starts_in_range(
        F.right(value, F.lit(1)), "0", ":"
    )
    for character in ",:" if decimal_mark == "." else ",:.":
        is_plain &= ~value.contains(character)
    return is_plain


def _as_plain_decimal(amount: Column, decimal_mark: str) -> Column:
    """Rewrite an amount such as `1.234,5` as `1234.5`. Text that is not a number becomes empty."""
    separator, grouped_pattern = spelling.thousands_grouping(decimal_mark)
    ungrouped = F.when(
        matches(amount, grouped_pattern), F.replace(amount, F.lit(separator), F.lit(""))
    )
    return extract_group(F.translate(ungrouped.otherwise(amount), ",", "."), spelling.DECIMAL, 0)


def _scale_by_unit(number: Column, unit: float) -> Column:
    """Multiply a number by `unit`, except -1, which marks an unanswered call in any unit."""
    return number if unit == 1 else F.when(number == -1, -1.0).otherwise(number * float(unit))


def _split_clock_duration(text: Column) -> Column:
    """Split a duration such as `1:02:03` or `2m 3s` into an array of hours, minutes and seconds."""
    return F.split(replace_patterns(text, [spelling.CLOCK_DURATION]), r"\|")


def _total_seconds(parts: Column) -> Column:
    """Sum an array of hours, minutes and seconds into seconds. Empty texts count as 0."""
    # The leading zero lets an empty text be cast.
    hours, minutes, seconds = (as_double(F.concat(F.lit("0"), parts[n])) for n in range(3))
    return hours * 3600 + minutes * 60 + seconds
