"""Summarise the subscribers' attributes by community, on the engine."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import round_half_up


def count_attribute_values(assignments: DataFrame, categories: DataFrame) -> DataFrame:
    """Build `community_attributes`: each community's count of members by attribute value.

    Args:
        assignments: Each `id` with its `community`, which may be null.
        categories: Rows of `id`, `attribute` and `value`.

    Returns:
        The number of `members` for each `community`, `attribute` and `value`.
    """
    member_values = _community_members(assignments).join(categories, "id", "inner")
    return member_values.groupBy("community", "attribute", "value").agg(
        F.count("*").alias("members")
    )


def levels_and_values(
    assignments: DataFrame, categories: DataFrame, n_levels: int, step: int
) -> DataFrame:
    """Return each `attribute` and `value` of one in `step` clustered members, with their groups.

    The groups are in `level_0`, `level_1` and so on. A member who lacks a level is left out.
    """
    levels = (F.col("levels")[n].alias(f"level_{n}") for n in range(n_levels))
    is_sampled = (F.col("status") == "clustered") & (F.xxhash64("id") % step == 0)
    members = assignments.where(is_sampled).select("id", *levels).dropna()
    return members.join(categories, "id", "inner").drop("id")


def median_locations(assignments: DataFrame, coordinates: DataFrame) -> DataFrame:
    """Return the median latitude and longitude of each community's members.

    Args:
        assignments: Each `id` with its `community`, which may be null.
        coordinates: The `id`, `lat` and `lon` of the subscribers whose location is known.

    Returns:
        Each `community` with `lat` and `lon` in degrees to two decimals, and the number of members
        who have coordinates (`located`).
    """
    located = _community_members(assignments).join(coordinates, "id", "inner")
    # Round to 0.01 degree, about a kilometre. That reveals nobody's address, and leaves the median
    # few distinct values to count.
    medians = (
        (_round_half_away(F.median(_round_half_away(F.col(axis) * 100))) / 100).alias(axis)
        for axis in ("lat", "lon")
    )
    return located.groupBy("community").agg(*medians, F.count("*").alias("located"))


def _round_half_away(hundredths: Column) -> Column:
    """Round a coordinate in hundredths of a degree to a whole number, halves away from zero.

    The 1e-9 catches halves that a double holds as slightly less, such as 1.005 * 100. Adding 0.0
    turns a negative zero into zero.
    """
    return F.signum(hundredths) * round_half_up(F.abs(hundredths) + 1e-9) + 0.0


def _community_members(assignments: DataFrame) -> DataFrame:
    return assignments.where(F.col("community").isNotNull()).select("id", "community")
