"""Unions, joins, windows and other DataFrame operations, in forms that suit every engine."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard

import pyspark
from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F


def is_dataframe(value: object) -> TypeGuard[DataFrame]:
    """Return whether a value is a Spark DataFrame, classic or Connect.

    `isinstance` will not do: on Spark 3.5, Connect's class does not derive from the classic one.
    """
    return hasattr(type(value), "sparkSession")


def union_all(frames: Sequence[DataFrame], *, missing_are_null: bool = False) -> DataFrame:
    """Return the union of one or more DataFrames by column name, keeping duplicates.

    The unions form a balanced tree, because Spark Connect limits the depth of a plan.

    Args:
        missing_are_null: Whether a column that some of them lack is filled with nulls there,
            instead of being an error.
    """
    if len(frames) == 1:
        return frames[0]
    half = len(frames) // 2
    first, second = (
        union_all(subset, missing_are_null=missing_are_null)
        for subset in (frames[:half], frames[half:])
    )
    return first.unionByName(second, allowMissingColumns=missing_are_null)


def sort_merge_join(rows: DataFrame, other: DataFrame, keys: list[str], how: str) -> DataFrame:
    """Join two large tables on `keys` with a sort-merge join, so that neither is broadcast.

    Spark judges a table by its size on disk. Tables of id pairs compress so well that it would
    otherwise broadcast one with millions of rows.
    """
    return rows.join(other.hint("merge"), keys, how)


def left_join(rows: DataFrame, smaller: DataFrame, on: Column | list[str]) -> DataFrame:
    """Left-join `rows` with a smaller table, whose columns come first.

    It is written as a right join, because Sail holds the first table of a join in memory.
    """
    return smaller.join(rows, on, "right")


def anti_join(rows: DataFrame, key: str, values: DataFrame) -> DataFrame:
    """Keep the rows whose `key` is absent from `values`, a table of one column.

    The join is written so that Sail holds the values in memory, and not the rows.
    """
    joined = left_join(rows, values.toDF("_match"), F.col("_match") == F.col(key))
    return joined.where(F.col("_match").isNull()).drop("_match")


def semi_join(rows: DataFrame, key: str, values: DataFrame) -> DataFrame:
    """Keep the rows whose `key` is in `values`, a table of one column without duplicates.

    The join is written so that Sail holds the values in memory, and not the rows.
    """
    return values.toDF(key).join(rows, key, "inner").select(*rows.columns)


def with_match_flag(rows: DataFrame, others: DataFrame, keys: list[str], name: str) -> DataFrame:
    """Add a boolean column that says whether each row has a match in another table.

    The flag is derived from a copy of a key instead of a literal. After an outer join, Sail would
    still treat a literal as constant, and sort or group as if it had no nulls.

    Args:
        others: The table to look in, which should be the smaller. Each combination of keys may
            occur in it only once.
        keys: The columns to match on.
        name: The name of the added column.
    """
    marks = others.select(*keys, F.col(keys[0]).alias(name))
    joined = left_join(rows, marks, keys).select(*rows.columns, name)
    return joined.withColumn(name, F.col(name).isNotNull())


def first_of_each(rows: DataFrame, key: str, *order: Column | str) -> DataFrame:
    """Keep one row for each value of `key`: the first in the given order.

    This uses a window, because taking the minimum of a struct is far slower on Sail.
    """
    row_number = F.row_number().over(Window.partitionBy(key).orderBy(*order))
    return rows.withColumn("place", row_number).where(F.col("place") == 1).drop("place")


def position_in(array: Column, value: Column) -> Column:
    """Return the position of a value in an array, counted from 1, or 0 if it is absent.

    In pyspark 3.5, `array_position` cannot take the value from a column.
    """
    if pyspark.__version__ < "4":
        return F.call_function("array_position", array, value)
    return F.array_position(array, value)


def global_window(*order: Column | str) -> WindowSpec:
    """Return a window over all the rows of a small table, in the given order.

    It is partitioned by a constant, because the Connect client warns of a window with no partition.
    """
    return Window.partitionBy(F.lit(0)).orderBy(*order)


def case_when(tests: Mapping[Any, Column]) -> Column:
    """Build a CASE WHEN expression from a mapping of each result to its condition.

    The first condition that holds decides. Rows where none holds are null, unless the caller adds
    `otherwise`.
    """
    (value, test), *later = tests.items()
    chosen = F.when(test, value)
    for value, test in later:
        chosen = chosen.when(test, value)
    return chosen
