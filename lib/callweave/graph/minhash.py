"""Similarity of two subscribers' neighbourhoods, from bottom-k min-hash sketches.

A sketch holds the k smallest nodes of a neighbourhood. Nodes are hashes, so a sketch is a uniform
sample: it has all the neighbours of an ordinary subscriber, and k of those of a hub. Comparing the
ends of a tie therefore costs O(k) at most, and is exact if neither has more than k neighbours.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import position_in
from callweave.engines.tables import Tables
from callweave.graph.nodes import both_ways


def sketch_bytes(nodes: int, ties: int, k: int) -> int:
    """Estimate the memory that all min-hash sketches take, to decide whether to broadcast them.

    Args:
        k: The most neighbours in a sketch.

    Returns:
        The size in bytes. Sketches that also hold strengths take about twice as much.
    """
    # A fixed overhead for each sketch, and 8 bytes for each neighbour that it holds.
    return 64 * nodes + 8 * min(2 * ties, k * nodes)


def with_similarity(
    ties: DataFrame, k: int, strength: Column | None, *, broadcast: bool, work: Tables | None = None
) -> DataFrame:
    """Add measures of how similar the neighbourhoods of each tie's two ends are.

    Args:
        ties: The ties, between the nodes `u` and `v`.
        k: The most neighbours in a sketch. Above this degree the measures are estimates.
        strength: Each tie's strength for the weighted measures, or None to leave those out.
        broadcast: Whether to broadcast the sketches, in place of a sort-merge join.
        work: Where to store the sketches. Without it, the engine may build them once for each end.

    Returns:
        The ties with `jaccard` and `overlap` added, and also `weighted_jaccard` and `cosine` if
        `strength` is given.
    """
    weighted = strength is not None
    sketches = sketches_of(both_ways(ties, "u", "v"), k)
    if strength is not None:
        sketches = _weighted_sketches(ties, k, strength)
    if work:
        sketches = work.write("sketches", sketches)
    sketches = sketches.hint("broadcast" if broadcast else "merge")
    paired = ties
    for end in "uv":
        paired = _rename_for_end(sketches, end).join(paired, end, "inner")
    paired = paired.withColumn("common", F.array_intersect("u_sketch", "v_sketch"))
    paired = paired.withColumn("jaccard", _jaccard(k))
    return paired.select(
        *ties.columns, "jaccard", _overlap(), *(_weighted_measures() if weighted else ())
    )


def common_contacts(u_degree: Column, v_degree: Column) -> Column:
    """Return the number of neighbours that a tie's ends share, from their degrees and `jaccard`."""
    # This solves jaccard = common / (u_degree + v_degree - common) for common.
    return F.col("jaccard") * (u_degree + v_degree) / (1 + F.col("jaccard"))


def sketches_of(arcs: DataFrame, k: int) -> DataFrame:
    """Build the bottom-k min-hash sketch of each node's neighbourhood.

    Args:
        arcs: A row for each node `this` and each of its neighbours `other`.
        k: The most neighbours in a sketch.

    Returns:
        Each node `this` with its `degree` and `sketch`: its k smallest neighbours, sorted.
    """
    # Shuffling first skips a partial aggregation, which would shrink nothing.
    return (
        arcs.repartition("this")
        .groupBy("this")
        .agg(
            F.count("*").alias("degree"),
            F.slice(F.sort_array(F.collect_list("other")), 1, k).alias("sketch"),
        )
    )


def _weighted_sketches(ties: DataFrame, k: int, strength: Column) -> DataFrame:
    """Build each node's min-hash sketch together with the strengths of its ties.

    Beside `this`, `degree` and `sketch`, a row has the `strengths` of the ties to the neighbours in
    the sketch, and the sum (`total`) and sum of squares (`square`) of all the node's strengths.
    """
    ends = both_ways(ties.withColumn("strength", strength), "u", "v", "strength")
    neighbours = F.sort_array(F.collect_list(F.struct("other", "strength"))).alias("all")
    lists = ends.repartition("this").groupBy("this").agg(neighbours)
    # Summing along the sorted list gives the same double under any partitioning.
    return lists.select(
        "this",
        F.size("all").cast("long").alias("degree"),
        F.slice("all.other", 1, k).alias("sketch"),
        F.slice("all.strength", 1, k).alias("strengths"),
        F.aggregate("all.strength", F.lit(0.0), lambda total, w: total + w).alias("total"),
        F.aggregate("all.strength", F.lit(0.0), lambda total, w: total + w * w).alias("square"),
    )


def _rename_for_end(sketches: DataFrame, end: str) -> DataFrame:
    """Rename the sketches' columns for a join on one end of a tie, such as `u` and `u_sketch`."""
    renamed = (F.col(name).alias(f"{end}_{name}") for name in sketches.columns if name != "this")
    return sketches.select(F.col("this").alias(end), *renamed)


def _jaccard(k: int) -> Column:
    """Return the Jaccard similarity of the neighbourhoods of `u` and `v`, from their sketches.

    It is exact if both degrees are at most `k`, and estimated otherwise. The column `common` must
    hold the intersection of the two sketches.
    """
    shared = F.size("common")
    exact = shared / (F.col("u_degree") + F.col("v_degree") - shared)
    # The k smallest of the union are a uniform sample of it, and both sketches cover them.
    sample = F.slice(F.sort_array(F.array_union("u_sketch", "v_sketch")), 1, k)
    estimate = F.size(F.array_intersect(sample, "common")) / k
    # With nothing shared, both formulas give 0.
    return F.when((F.greatest("u_degree", "v_degree") <= k) | (shared == 0), exact).otherwise(
        estimate
    )


def _overlap() -> Column:
    """Return `overlap`: the share of the lower-degree end's other contacts that both ends have.

    An operator sees only some of an off-net number's contacts, which lowers Jaccard but not this
    measure. Beyond about a fourfold difference in degree, the divisor is half the geometric mean of
    the degrees, because otherwise every hub would be similar to everyone.
    """
    u, v = F.col("u_degree"), F.col("v_degree")
    # The ends are contacts of each other, which the - 1 leaves out.
    divisor = F.greatest(F.least(u, v) - 1, F.sqrt(u * v) / 2)
    return F.least(common_contacts(u, v) / divisor, F.lit(1.0)).alias("overlap")


def _weighted_measures() -> list[Column]:
    """Return the columns `weighted_jaccard` and `cosine`, from both ends' weighted sketches.

    `weighted_jaccard` is the share of the two ends' total strength that goes to their common
    neighbours. `cosine` is the cosine between their vectors of strength by neighbour.
    """

    def strength_to(node: Column, end: str) -> Column:
        """Return the strength of the tie from `end` ("u" or "v") to a node in its sketch."""
        position = position_in(F.col(f"{end}_sketch"), node).cast("int")
        return F.element_at(F.col(f"{end}_strengths"), position)

    zero = F.lit(0.0)
    to_common = F.aggregate(
        "common", zero, lambda total, node: total + strength_to(node, "u") + strength_to(node, "v")
    )
    product = F.aggregate(
        "common", zero, lambda total, node: total + strength_to(node, "u") * strength_to(node, "v")
    )
    # A hub's sketch shows only a sample of the common neighbours, so the sums are scaled up to the
    # number that the Jaccard estimate implies.
    all_common = common_contacts(F.col("u_degree"), F.col("v_degree"))
    scale = all_common / F.size("common")  # null if the sketches have no node in common

    def share(part: Column, whole: Column) -> Column:
        """Scale a sum over the sampled common neighbours, divide by `whole`, and cap at 1."""
        return F.least(F.coalesce(scale * part / whole, zero), F.lit(1.0))

    return [
        share(to_common, F.col("u_total") + F.col("v_total")).alias("weighted_jaccard"),
        share(product, F.sqrt(F.col("u_square") * F.col("v_square"))).alias("cosine"),
    ]
