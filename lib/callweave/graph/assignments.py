"""Give every id a row, whether or not it reached the matrix."""

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from callweave.graph.nodes import at_both_ends, both_ways

EXACT = "decimal(38, 12)"  # sums to the same value in any order


def attachments(edges: DataFrame, untied: DataFrame, members: DataFrame) -> DataFrame:
    """Each untied `node` with the `community` that it has the most calls with, either way."""
    ends = both_ways(edges, "u", "v", "calls")
    own = ends.join(untied.select(F.col("node").alias("this")), "this", "left_semi")
    contacts = own.join(members.withColumnRenamed("node", "other"), "other", "inner")
    return strongest(contacts.withColumnRenamed("this", "node"), "node", "calls")


def strongest(offers: DataFrame, key: str, amount: str) -> DataFrame:
    """For each key, the `community` with the largest total; of equals, the first."""
    totals = offers.groupBy(key, "community").agg(F.sum(amount).alias("total"))
    best = F.min(F.struct(-F.col("total"), "community"))["community"]
    return totals.groupBy(key).agg(best.alias("community"))


def everyone(nodes: DataFrame, placed: DataFrame, excluded: DataFrame) -> DataFrame:
    """The `assignments` table. `placed` has each placed `node`, `community`, `path`, `status`."""
    marked = nodes.select("id", "node").join(
        excluded.select("id", F.lit("excluded").alias("left_out")), "id", "left"
    )
    status = F.coalesce("status", "left_out", F.lit("unplaced")).alias("status")
    return marked.join(placed, "node", "left").select("id", "community", "path", status)


def numbered_components(small: DataFrame, first: int) -> DataFrame:
    """Make each small component a `community`, counting from `first`."""
    rank = F.dense_rank().over(Window.orderBy("component"))
    return small.select("node", (rank + first - 1).cast("long").alias("community"))


def community_sizes(placed: DataFrame) -> DataFrame:
    return placed.groupBy("community").agg(
        F.count("*").alias("size"), F.count_if(F.col("status") == "attached").alias("attached")
    )


def community_graph(ties: DataFrame, members: DataFrame) -> DataFrame:
    """The ties and weight within each community, and between each two: `a` <= `b`."""
    ends = at_both_ends(
        ties.select("u", "v", "weight"), members.withColumnRenamed("community", "value")
    )
    pair = F.least("of_u", "of_v").alias("a"), F.greatest("of_u", "of_v").alias("b")
    weight = F.sum(F.col("weight").cast(EXACT)).cast("double")
    return ends.groupBy(*pair).agg(F.count("*").alias("ties"), weight.alias("weight"))


def contingency(assignments: DataFrame, categories: DataFrame) -> DataFrame:
    """Members by community and attribute value. Values are hashed: they may be personal too."""
    placed = assignments.where(F.col("community").isNotNull()).select("id", "community")
    cells = placed.join(categories, "id", "inner")
    return cells.groupBy("attribute", "community", F.xxhash64("value").alias("value")).count()
