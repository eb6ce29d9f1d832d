"""Count degrees and triangles, and compute clustering coefficients, on the engine."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.tables import Tables
from callweave.graph.nodes import both_ways, with_end_values


def node_statistics(ties: DataFrame, work: Tables) -> DataFrame:
    """Count each node's neighbours and the triangles that it is in.

    Args:
        ties: One row for each tie, between the nodes `u` and `v`.

    Returns:
        Each `node` with its `degree` and `triangles`.
    """
    ends = both_ways(ties, "u", "v").groupBy(F.col("this").alias("node"))
    degrees = work.write("degree_by_node", ends.agg(F.count("*").alias("value")))
    # Direct each tie towards its end of higher degree. Each triangle is then found once, and no
    # node has more than √(2 * ties) outgoing neighbours to list.
    degree_and_node = [
        F.struct(F.col(f"of_{e}").alias("degree"), F.col(e).alias("node")) for e in "uv"
    ]
    upward = with_end_values(ties.select("u", "v"), degrees).select(
        F.least(*degree_and_node)["node"].alias("u"),
        F.greatest(*degree_and_node)["node"].alias("v"),
    )
    neighbour_lists = upward.groupBy(F.col("u").alias("node")).agg(
        F.collect_list("v").alias("value")
    )
    higher_neighbours = work.write("above", neighbour_lists)
    pairs = higher_neighbours.select(
        F.col("node").alias("u"), F.explode("value").alias("node"), F.col("value").alias("of_u")
    )
    # For each directed tie from `u` to `node`, a node in both their lists completes a triangle.
    with_lists = higher_neighbours.join(pairs, "node", "inner")
    third = F.explode(F.array_intersect("of_u", "value")).alias("w")
    corners = with_lists.select("u", "node", third).select(
        F.explode(F.array("u", "node", "w")).alias("node")
    )
    return degrees.join(corners.groupBy("node").count(), "node", "left").select(
        "node", F.col("value").alias("degree"), F.coalesce("count", F.lit(0)).alias("triangles")
    )


def clustering_by_degree(statistics: DataFrame) -> DataFrame:
    """Summarise the triangles of the nodes of each degree.

    Args:
        statistics: A row for each node, with `degree` and `triangles`.

    Returns:
        Each `degree` with its number of `subscribers`, the sum of their `triangles`, and their mean
        local `clustering` coefficient.
    """
    totals = statistics.groupBy("degree").agg(
        F.count("*").alias("subscribers"), F.sum("triangles").alias("triangles")
    )
    wedges = F.col("subscribers") * F.col("degree") * (F.col("degree") - 1) / 2
    return totals.withColumn("clustering", F.col("triangles") / F.greatest(wedges, F.lit(1)))
