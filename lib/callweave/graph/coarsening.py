"""Coarsen a graph that the driver cannot hold to a skeleton that it can.

Contracting nodes hardly shrinks a call graph, as most ties still join different nodes. But the
busiest subscribers hold most of the evidence for communities, so the skeleton is the graph among
them. `refinement` then places everyone else.
"""

import math

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import exact_sum, log
from callweave.engines.tables import Tables
from callweave.graph.collect import bytes_needed
from callweave.graph.minhash import common_contacts
from callweave.graph.nodes import at_both_ends, both_ways
from callweave.methods.spectral.ties import discounted

UNIT = 1024  # weights are whole numbers of this fraction, so their sums ignore the order
STEPS = 16  # of score within each doubling
LOTS = 256  # in which nodes of one score are admitted


def adjacency(ties: DataFrame, work: Tables) -> DataFrame:
    """Each tie from each end, with its `plain` and `discounted` weight, as the driver has them."""
    degrees = both_ways(ties, "u", "v").groupBy(F.col("this").alias("node")).count()
    degrees = work.write("degrees", degrees.withColumnRenamed("count", "value"))
    root = F.sqrt("weight")  # so that a few heavy ties do not decide everything
    mean = ties.agg(exact_sum(root) / F.count("*")).collect()[0][0] or 1.0
    ends = at_both_ends(ties, degrees)
    triangles = common_contacts(F.col("of_u"), F.col("of_v"))
    weighed = ends.select(
        "u",
        "v",
        F.ceil(UNIT * root / mean).alias("plain"),
        F.ceil(discounted(UNIT * root / mean, triangles)).alias("discounted"),
    )
    return both_ways(weighed, "u", "v", "plain", "discounted")


def by_independent_ties() -> Column:
    """Who tells most about communities."""
    return F.sum("discounted")


def by_triangles() -> Column:
    """Who is likeliest to be in a tight group."""
    return F.sum(F.col("plain") - F.col("discounted"))


def skeleton(
    links: DataFrame, adjacent: DataFrame, score: Column, budget: float, work: Tables
) -> DataFrame:
    """The links among as many of the nodes with the highest score as the budget holds."""
    lot = F.pmod(F.col("node"), F.lit(LOTS))
    level = (F.floor(log(F.col("score") + 1.0) / math.log(2) * STEPS) * LOTS + lot).alias("value")
    scored = adjacent.groupBy(F.col("this").alias("node")).agg(score.alias("score"))
    levels = work.write("levels", scored.select("node", level))
    lower = at_both_ends(links, levels).withColumn("value", F.least("of_u", "of_v"))
    each = levels.select("value", F.lit(1).alias("nodes"), F.lit(0).alias("ties")).union(
        lower.select("value", F.lit(0), F.lit(1))
    )
    counts = each.groupBy("value").agg(*(F.sum(n).alias(n) for n in ("nodes", "ties")))
    table = work.collect("level_counts", counts).sort_by([("value", "descending")])
    fits = bytes_needed(np.cumsum(table["nodes"]), np.cumsum(table["ties"])) <= budget
    lowest = int(table["value"].to_numpy()[fits].min(initial=2**62))
    return lower.where(F.col("value") >= lowest).select(links.columns)
