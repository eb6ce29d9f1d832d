"""Triangles, core numbers and PageRank on the engine, for graphs over the driver's memory budget.

`methods.centrality` computes the same measures for a graph that fits on the driver.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import exact_sum, round_half_up
from callweave.engines.tables import Tables
from callweave.graph.nodes import both_ways
from callweave.graph.triangles import node_statistics
from callweave.methods.centrality import DAMPING, chebyshev_steps

# PageRank is summed in integer units, because a sum of integers does not depend on the order of
# the rows. During the iteration the mean rank is 1, which is this many units.
UNITS_PER_RANK = 1e10
MAX_CORE_ROUNDS = 150  # rounds of updating the core numbers


def node_measures(node_ties: DataFrame, work: Tables) -> tuple[DataFrame, bool]:
    """Compute each node's degree, triangles, core number and PageRank on the engine.

    Args:
        node_ties: The ties, with `u`, `v` and `weight`.

    Returns:
        A table of `node`, `contacts` (its degree), `triangles`, `neighbours_contacts` (the sum of
        its neighbours' degrees), `core_number` and `pagerank`, as in `methods.centrality`; and
        whether the core numbers converged.
    """
    statistics = work.write("statistics_by_node", node_statistics(node_ties, work))
    degrees = statistics.select("node", F.col("degree").alias("value"))
    single = node_ties.withColumn("weight", F.col("weight").cast("float"))  # as in the matrix
    arcs = both_ways(single, "u", "v", "weight")
    neighbour_degrees = _with_value_of_other(arcs, degrees).groupBy(F.col("this").alias("node"))
    cores, has_converged = core_numbers(arcs.drop("weight"), degrees, work)
    rows = statistics.withColumnRenamed("degree", "contacts")
    for measure in (
        neighbour_degrees.agg(F.sum("value").alias("neighbours_contacts")),
        cores,
        pagerank(arcs, work),
    ):
        rows = rows.join(measure, "node", "inner")
    return rows, has_converged


def pagerank(arcs: DataFrame, work: Tables) -> DataFrame:
    """Compute weighted PageRank by power iteration with Chebyshev acceleration.

    Args:
        arcs: Each tie in both directions, with `this`, `other` and `weight`.
        work: Where the ranks are stored after each round.

    Returns:
        Each `node` with its `pagerank`. The ranks sum to 1.
    """
    strength = exact_sum(F.col("weight").cast("double")).alias("strength")
    strengths = arcs.groupBy(F.col("this").alias("node")).agg(strength)
    ranks = work.write("ranks_0", strengths.withColumns({"before": F.lit(1.0), "rank": F.lit(1.0)}))
    for round_number, step in enumerate(chebyshev_steps(), 1):
        # Each node passes on its rank in proportion to the weights of its ties.
        per_weight = F.when(F.col("strength") > 0, F.col("rank") / F.col("strength")).otherwise(0.0)
        contributions = _with_value_of_other(arcs, ranks.select("node", per_weight.alias("value")))
        received = contributions.groupBy(F.col("this").alias("node")).agg(
            F.sum(round_half_up(F.col("value") * F.col("weight") * UNITS_PER_RANK)).alias(
                "received"
            )
        )
        unaccelerated = DAMPING * F.col("received") / UNITS_PER_RANK + (1 - DAMPING)
        # `before` is the rank of two rounds ago, from which the step extrapolates.
        rank = F.col("before") + step * (unaccelerated - F.col("before"))
        updated = ranks.join(received, "node", "inner").select(
            "node", "strength", F.col("rank").alias("before"), rank.alias("rank")
        )
        # Two table names alternate, because each round reads the table of the round before.
        ranks = work.write(f"ranks_{round_number % 2}", updated)
    [(total,)] = ranks.agg(exact_sum(F.col("rank"))).collect()
    return ranks.select("node", (F.col("rank") / total).alias("pagerank"))


def core_numbers(arcs: DataFrame, degrees: DataFrame, work: Tables) -> tuple[DataFrame, bool]:
    """Compute each node's core number: the largest k for which it is in the k-core.

    A node's value starts at its degree and falls to the h-index of its neighbours' values, until no
    value changes (Montresor, De Pellegrini and Miorandi, 2013). Each round recomputes only the
    neighbours of the nodes that changed in the round before.

    Args:
        arcs: Each tie in both directions, with `this` and `other`.
        degrees: Each `node` with its degree as `value`.
        work: Where the values are stored after each round.

    Returns:
        Each `node` with its `core_number`, and whether the values converged within
        `MAX_CORE_ROUNDS` rounds. If they did not, some are too high.
    """
    values = degrees
    active = degrees.select(F.col("node").alias("this"))
    has_converged = False
    for round_number in range(MAX_CORE_ROUNDS):
        neighbour_values = _with_value_of_other(
            active.join(arcs, "this", "inner"), values
        ).repartition("this")
        lowered = neighbour_values.groupBy(F.col("this").alias("node")).agg(
            _h_index("value").alias("lower")
        )
        updated = values.join(lowered, "node", "left").select(
            "node",
            F.coalesce("lower", "value").alias("value"),
            (F.col("lower") < F.col("value")).alias("has_fallen"),
        )
        values = work.write(f"core_bounds_{round_number % 2}", updated)
        fallen = values.where("has_fallen").select(F.col("node").alias("other"))
        if has_converged := fallen.count() == 0:
            break
        active = fallen.join(arcs, "other", "inner").select("this").distinct()
    return values.select("node", F.col("value").alias("core_number")), has_converged


def _h_index(column: str) -> Column:
    """Return an aggregate: the largest h such that h of the column's values are at least h."""
    descending = F.sort_array(F.collect_list(column), asc=False)
    # Positions count from 0, so this keeps the i-th largest value if it is at least i.
    return F.size(F.filter(descending, lambda value, position: value > position)).cast("long")


def _with_value_of_other(arcs: DataFrame, values: DataFrame) -> DataFrame:
    """Add to each arc the `value` that `values` holds for the node at its `other` end."""
    return values.select(F.col("node").alias("other"), "value").join(arcs, "other", "inner")
