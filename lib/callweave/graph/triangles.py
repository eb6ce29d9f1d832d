"""Degrees, triangles and clustering, on Spark."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.tables import Tables
from callweave.graph.nodes import at_both_ends, both_ways


def node_statistics(ties: DataFrame, work: Tables) -> DataFrame:
    """The `degree` and `triangles` of each `node` in the pairs of `u` and `v`."""
    ends = both_ways(ties, "u", "v").groupBy(F.col("this").alias("node"))
    degrees = work.write("degree_by_node", ends.agg(F.count("*").alias("value")))
    # Each tie points to its end of higher degree, so that no node lists more than √(2 ties) others.
    ranked = [F.struct(F.col(f"of_{e}").alias("degree"), F.col(e).alias("node")) for e in "uv"]
    upward = at_both_ends(ties.select("u", "v"), degrees).select(
        F.least(*ranked)["node"].alias("u"), F.greatest(*ranked)["node"].alias("v")
    )
    lists = upward.groupBy(F.col("u").alias("node")).agg(F.collect_list("v").alias("value"))
    above = work.write("above", lists)
    pairs = above.select(
        F.col("node").alias("u"), F.explode("value").alias("node"), F.col("value").alias("of_u")
    )
    with_lists = above.join(pairs, "node", "inner")
    third = F.explode(F.array_intersect("of_u", "value")).alias("w")
    corners = with_lists.select("u", "node", third).select(
        F.explode(F.array("u", "node", "w")).alias("node")
    )
    return degrees.join(corners.groupBy("node").count(), "node", "left").select(
        "node", F.col("value").alias("degree"), F.coalesce("count", F.lit(0)).alias("triangles")
    )


def by_degree(statistics: DataFrame) -> DataFrame:
    """For each `degree`: its `subscribers`, their `triangles`, and their mean `clustering`."""
    totals = statistics.groupBy("degree").agg(
        F.count("*").alias("subscribers"), F.sum("triangles").alias("triangles")
    )
    wedges = F.col("subscribers") * F.col("degree") * (F.col("degree") - 1) / 2
    return totals.withColumn("clustering", F.col("triangles") / F.greatest(wedges, F.lit(1)))
