"""Give every id a row, whether or not it reached the matrix."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from callweave.graph.nodes import both_ways

EXACT = "decimal(38, 12)"  # sums to the same value in any order


def placements(edges: DataFrame, clustered: DataFrame, excluded: DataFrame) -> DataFrame:
    """`id`, `community` and `status` for every id in `edges`.

    An id with no tie is attached to the community with which it has the most calls, either way.
    """
    ends = both_ways(edges, "src", "dst", "calls")
    left_out = excluded.select("id", F.lit(None).cast("long"), F.lit("excluded"))
    settled = clustered.select("id", "community", F.lit("clustered").alias("status")).union(
        left_out
    )
    untied = ends.join(settled.select(F.col("id").alias("this")), "this", "left_anti")
    contacts = untied.join(clustered.withColumnRenamed("id", "other"), "other", "left")
    calls = contacts.groupBy("this", "community").agg(F.sum("calls").alias("calls"))
    preference = F.struct(F.col("community").isNull(), -F.col("calls"), F.col("community"))
    chosen = calls.groupBy("this").agg(F.min(preference)["community"].alias("community"))
    status = F.when(F.col("community").isNull(), "unplaced").otherwise("attached")
    others = chosen.select(F.col("this").alias("id"), "community", status.alias("status"))
    return settled.union(others)


def numbered_components(small: DataFrame, first: int) -> DataFrame:
    """Make each small component a `community`, counting from `first`."""
    rank = F.dense_rank().over(Window.orderBy("component"))
    return small.select("node", (rank + first - 1).cast("long").alias("community"))


def community_sizes(placed: DataFrame) -> DataFrame:
    members = placed.where(F.col("community").isNotNull())
    return members.groupBy("community").agg(
        F.count("*").alias("size"), F.count_if(F.col("status") == "attached").alias("attached")
    )


def community_graph(ties: DataFrame, members: DataFrame) -> DataFrame:
    """The ties and weight within each community, and between each two: `a` <= `b`."""

    def at(end: str) -> DataFrame:
        return members.select(F.col("node").alias(end), F.col("community").alias(f"of_{end}"))

    ends = ties.select("u", "v", "weight").join(at("u"), "u", "inner").join(at("v"), "v", "inner")
    return ends.groupBy(
        F.least("of_u", "of_v").alias("a"), F.greatest("of_u", "of_v").alias("b")
    ).agg(
        F.count("*").alias("ties"),
        F.sum(F.col("weight").cast(EXACT)).cast("double").alias("weight"),
    )


def contingency(assignments: DataFrame, categories: DataFrame) -> DataFrame:
    """Members by community and attribute value. Values are hashed: they may be personal too."""
    placed = assignments.where(F.col("community").isNotNull()).select("id", "community")
    cells = placed.join(categories, "id", "inner")
    return cells.groupBy("attribute", "community", F.xxhash64("value").alias("value")).count()
