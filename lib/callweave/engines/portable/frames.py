"""Combine DataFrames and search arrays, in ways that suit every engine."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard

import pyspark
from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F


def is_dataframe(value: object) -> TypeGuard[DataFrame]:
    """On Spark 3.5, a Connect session's DataFrames do not derive from the classic class."""
    return hasattr(type(value), "sparkSession")


def stacked(frames: Sequence[DataFrame], *, missing_are_null: bool = False) -> DataFrame:
    """The union of DataFrames, as a balanced tree: Spark Connect limits the depth of a plan."""
    if len(frames) == 1:
        return frames[0]
    half = len(frames) // 2
    first, second = (
        stacked(some, missing_are_null=missing_are_null) for some in (frames[:half], frames[half:])
    )
    return first.unionByName(second, allowMissingColumns=missing_are_null)


def joined_on_pairs(rows: DataFrame, other: DataFrame, keys: list[str], how: str) -> DataFrame:
    """Join without a broadcast. Pairs of ids compress so well that Spark takes millions for few."""
    return rows.join(other.hint("merge"), keys, how)


def with_small_table(rows: DataFrame, small: DataFrame, on: Column) -> DataFrame:
    """A left join that shuffles nothing. Sail holds the first table of a join in memory."""
    return F.broadcast(small).join(rows, on, "right")


def not_among(rows: DataFrame, key: str, values: DataFrame) -> DataFrame:
    """Keep the rows whose key is absent from a table of one column.

    This is an anti join, spelled so that Sail holds the values in memory, and not the rows.
    """
    joined = values.toDF("_match").join(rows, F.col("_match") == F.col(key), "right")
    return joined.where(F.col("_match").isNull()).drop("_match")


def among(rows: DataFrame, key: str, values: DataFrame) -> DataFrame:
    """Keep the rows whose key is in a table of one column, whose values must be distinct.

    This is a semi join, spelled so that Sail holds the values in memory, and not the rows.
    """
    return values.toDF(key).join(rows, key, "inner").select(*rows.columns)


def marked(rows: DataFrame, others: DataFrame, keys: list[str], name: str) -> DataFrame:
    """Add a column that says whether `others` has the row's keys. It may have each only once.

    The mark is a copy of a key, and not a literal: after an outer join, Sail would go on taking a
    literal for constant, and sort or group as if it had no nulls.
    """
    marks = others.select(*keys, F.col(keys[0]).alias(name))
    return rows.join(marks, keys, "left").withColumn(name, F.col(name).isNotNull())


def first_of_each(rows: DataFrame, key: str, *order: Column | str) -> DataFrame:
    """The first row with each value of the key. On Sail, the minimum of a struct is far slower."""
    place = F.row_number().over(Window.partitionBy(key).orderBy(*order))
    return rows.withColumn("place", place).where(F.col("place") == 1).drop("place")


def position_in(array: Column, value: Column) -> Column:
    """Spark 3.5's `array_position` takes no column to look for."""
    if pyspark.__version__ < "4":
        return F.call_function("array_position", array, value)
    return F.array_position(array, value)


def all_in_order(*order: Column | str) -> WindowSpec:
    """A window over a small table. Without a partition, the Connect client prints a warning."""
    return Window.partitionBy(F.lit(0)).orderBy(*order)


def first_case(tests: Mapping[Any, Column]) -> Column:
    """Return the first value whose test holds. Add `otherwise` for rows where none does."""
    (value, test), *later = tests.items()
    chosen = F.when(test, value)
    for value, test in later:
        chosen = chosen.when(test, value)
    return chosen
