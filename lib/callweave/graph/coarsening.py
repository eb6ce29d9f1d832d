"""Reduce a graph that is over the driver's memory budget to a skeleton that fits.

Contracting nodes hardly shrinks a call graph, because most ties still join different nodes. But
the busiest subscribers hold most of the evidence for communities, so the skeleton is the subgraph
among them. `refinement` then places everyone else. The design is this project's own.
"""

import math

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import exact_sum, log
from callweave.engines.tables import Tables
from callweave.graph.collect import bytes_needed
from callweave.graph.minhash import common_contacts
from callweave.graph.nodes import both_ways, with_end_values
from callweave.methods.spectral.ties import discount_weight

# Weights are integers, so that their sums do not depend on the order of the rows. The mean weight
# is this many units.
UNITS_PER_WEIGHT = 1024
BINS_PER_DOUBLING = 16  # logarithmic bins for each doubling of a node's score
# The nodes of one bin are divided by hash into this many buckets, so that a skeleton can take only
# some of the many nodes that have the same score.
BUCKETS_PER_BIN = 256


def weighted_adjacency(ties: DataFrame, work: Tables) -> DataFrame:
    """List each tie in both directions, with integer weights for coarsening and refinement.

    The weights follow those that spectral clustering uses on the driver.

    Args:
        ties: The ties, with `u`, `v`, `weight` and `jaccard`.

    Returns:
        Rows of `this`, `other`, `plain` and `discounted`. `plain` is the square root of the weight,
        scaled to a mean of `UNITS_PER_WEIGHT`. `discounted` is `plain` reduced according to the
        number of triangles that the tie is in.
    """
    degrees = both_ways(ties, "u", "v").groupBy(F.col("this").alias("node")).count()
    degrees = work.write("degrees", degrees.withColumnRenamed("count", "value"))
    sqrt_weight = F.sqrt("weight")  # so that a few heavy ties do not decide everything
    mean_sqrt_weight = ties.agg(exact_sum(sqrt_weight) / F.count("*")).collect()[0][0] or 1.0
    ends = with_end_values(ties, degrees)
    triangles = common_contacts(F.col("of_u"), F.col("of_v"))
    weighted = ends.select(
        "u",
        "v",
        F.ceil(UNITS_PER_WEIGHT * sqrt_weight / mean_sqrt_weight).alias("plain"),
        F.ceil(discount_weight(UNITS_PER_WEIGHT * sqrt_weight / mean_sqrt_weight, triangles)).alias(
            "discounted"
        ),
    )
    return both_ways(weighted, "u", "v", "plain", "discounted")


def discounted_strength_score() -> Column:
    """Return an aggregate that scores a node by how much its ties say about communities.

    The score is the node's total weight after the discount for triangles. It is applied to the
    rows of `weighted_adjacency`, to choose the nodes of the main skeleton: the subgraph that is
    clustered when the whole graph does not fit on the driver.
    """
    return F.sum("discounted")


def triangle_score() -> Column:
    """Return an aggregate that scores a node by how likely it is to be in a spoke.

    The score is the weight that the node's ties lose to the discount for triangles. It is applied
    to the rows of `weighted_adjacency`, to choose the subgraph that SpokEn searches when the whole
    graph does not fit on the driver.
    """
    return F.sum(F.col("plain") - F.col("discounted"))


def select_skeleton(
    node_ties: DataFrame, adjacency: DataFrame, score: Column, budget: float, work: Tables
) -> DataFrame:
    """Return the ties among as many of the highest-scoring nodes as fit in the memory budget.

    Scores are binned into levels, so that the driver can choose the cut-off from the counts of
    nodes and ties at each level. A tie has the level of its lower end.

    Args:
        node_ties: The ties, with their ends as `u` and `v`.
        adjacency: The result of `weighted_adjacency`.
        score: An aggregate over one node's rows of `adjacency`.
        budget: The driver's memory budget, in bytes.

    Returns:
        The rows of `node_ties` that are in the skeleton.
    """
    # A level is a logarithmic bin of the score, subdivided by the node's hash so that the cut-off
    # can fall among nodes of equal score.
    bucket = F.pmod(F.col("node"), F.lit(BUCKETS_PER_BIN))
    level = (
        F.floor(log(F.col("score") + 1.0) / math.log(2) * BINS_PER_DOUBLING) * BUCKETS_PER_BIN
        + bucket
    ).alias("value")
    scored = adjacency.groupBy(F.col("this").alias("node")).agg(score.alias("score"))
    levels = work.write("levels", scored.select("node", level))
    tie_levels = with_end_values(node_ties, levels).withColumn("value", F.least("of_u", "of_v"))
    nodes_and_ties = levels.select("value", F.lit(1).alias("nodes"), F.lit(0).alias("ties")).union(
        tie_levels.select("value", F.lit(0), F.lit(1))
    )
    counts = nodes_and_ties.groupBy("value").agg(*(F.sum(n).alias(n) for n in ("nodes", "ties")))
    level_counts = work.collect("level_counts", counts).sort_by([("value", "descending")])
    fits = bytes_needed(np.cumsum(level_counts["nodes"]), np.cumsum(level_counts["ties"])) <= budget
    # If not even the top level fits, the cut-off is above every level and the skeleton is empty.
    lowest_level = int(level_counts["value"].to_numpy()[fits].min(initial=2**62))
    return tie_levels.where(F.col("value") >= lowest_level).select(node_ties.columns)
