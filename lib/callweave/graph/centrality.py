"""Measures of each node's place in a graph that is past the driver's budget, on the engine."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import exact_sum, nearest
from callweave.engines.tables import Tables
from callweave.graph.nodes import both_ways
from callweave.graph.triangles import node_statistics
from callweave.methods.centrality import DAMPING, chebyshev_steps

UNITS = 1e10  # in a rank of 1, the mean. Sums of integers do not depend on the order of rows.
MOST_CORE_ROUNDS = 150


def node_measures(links: DataFrame, work: Tables) -> tuple[DataFrame, bool]:
    """Return each `node`'s measures, and whether the core numbers settled.

    The columns are those of `methods.centrality.node_measures`.
    """
    statistics = work.write("statistics_by_node", node_statistics(links, work))
    degrees = statistics.select("node", F.col("degree").alias("value"))
    arcs = both_ways(links, "u", "v", "weight")
    around = _with_value_of_other(arcs, degrees).groupBy(F.col("this").alias("node"))
    cores, are_settled = core_numbers(arcs.drop("weight"), degrees, work)
    rows = statistics.withColumnRenamed("degree", "contacts")
    for more in (
        around.agg(F.sum("value").alias("neighbours_contacts")),
        cores,
        pagerank(arcs, work),
    ):
        rows = rows.join(more, "node", "inner")
    return rows, are_settled


def pagerank(arcs: DataFrame, work: Tables) -> DataFrame:
    """Return each `node`'s `pagerank`, from the `weight` between `this` and `other`."""
    strength = exact_sum(F.col("weight").cast("double")).alias("strength")
    strengths = arcs.groupBy(F.col("this").alias("node")).agg(strength)
    ranks = work.write("ranks_0", strengths.withColumns({"before": F.lit(1.0), "rank": F.lit(1.0)}))
    for number, step in enumerate(chebyshev_steps(), 1):
        per_weight = F.when(F.col("strength") > 0, F.col("rank") / F.col("strength")).otherwise(0.0)
        offers = _with_value_of_other(arcs, ranks.select("node", per_weight.alias("value")))
        received = offers.groupBy(F.col("this").alias("node")).agg(
            F.sum(nearest(F.col("value") * F.col("weight") * UNITS)).alias("received")
        )
        plain = DAMPING * F.col("received") / UNITS + (1 - DAMPING)
        rank = F.col("before") + step * (plain - F.col("before"))
        updated = ranks.join(received, "node", "inner").select(
            "node", "strength", F.col("rank").alias("before"), rank.alias("rank")
        )
        ranks = work.write(f"ranks_{number % 2}", updated)
    [(total,)] = ranks.agg(exact_sum(F.col("rank"))).collect()
    return ranks.select("node", (F.col("rank") / total).alias("pagerank"))


def core_numbers(arcs: DataFrame, degrees: DataFrame, work: Tables) -> tuple[DataFrame, bool]:
    """Return each `node`'s `core_number`, and whether those settled. If not, some are too high.

    A node starts at its degree, and falls to the h-index of its neighbours' values until none
    changes (Montresor, De Pellegrini and Miorandi, 2013). Only neighbours of a change are redone.
    """
    values, due, are_settled = degrees, degrees.select(F.col("node").alias("this")), False
    for number in range(MOST_CORE_ROUNDS):
        seen = _with_value_of_other(due.join(arcs, "this", "inner"), values).repartition("this")
        lowered = seen.groupBy(F.col("this").alias("node")).agg(_h_index("value").alias("lower"))
        updated = values.join(lowered, "node", "left").select(
            "node",
            F.coalesce("lower", "value").alias("value"),
            (F.col("lower") < F.col("value")).alias("has_fallen"),
        )
        values = work.write(f"core_bounds_{number % 2}", updated)
        fallen = values.where("has_fallen").select(F.col("node").alias("other"))
        if are_settled := fallen.count() == 0:
            break
        due = fallen.join(arcs, "other", "inner").select("this").distinct()
    return values.select("node", F.col("value").alias("core_number")), are_settled


def _h_index(column: str) -> Column:
    """The largest h such that h of the values are at least h."""
    falling = F.sort_array(F.collect_list(column), asc=False)
    return F.size(F.filter(falling, lambda value, place: value > place)).cast("long")


def _with_value_of_other(arcs: DataFrame, values: DataFrame) -> DataFrame:
    return values.select(F.col("node").alias("other"), "value").join(arcs, "other", "inner")
