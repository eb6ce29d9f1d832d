"""Similarity of two subscribers' neighbourhoods, from bottom-k min-hash sketches.

A sketch holds the k smallest nodes of a neighbourhood. Nodes are hashes, so that is a uniform
sample: all of an ordinary subscriber's neighbours, and k of a hub's. A tie costs O(k) at most.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import position_in
from callweave.engines.tables import Tables
from callweave.graph.nodes import both_ways


def sketch_bytes(nodes: int, ties: int, k: int) -> int:
    """About what all sketches take in memory; twice that with strengths."""
    return 64 * nodes + 8 * min(2 * ties, k * nodes)


def with_similarity(
    ties: DataFrame, k: int, strength: Column | None, *, broadcast: bool, work: Tables | None = None
) -> DataFrame:
    """Add `jaccard` and `overlap` to ties between `u` and `v`.

    Given each tie's strength, also add `weighted_jaccard` and `cosine`.
    """
    weighted = strength is not None
    sketches = sketches_of(both_ways(ties, "u", "v"), k)
    if strength is not None:
        sketches = _weighted_sketches(ties, k, strength)
    if work:  # or the sketches may be built once for each end
        sketches = work.write("sketches", sketches)
    sketches = sketches.hint("broadcast" if broadcast else "merge")
    paired = ties
    for end in "uv":
        paired = _as_end(sketches, end).join(paired, end, "inner")
    paired = paired.withColumn("common", F.array_intersect("u_sketch", "v_sketch"))
    paired = paired.withColumn("jaccard", _jaccard(k))
    return paired.select(
        *ties.columns, "jaccard", _overlap(), *(_weighted_measures() if weighted else ())
    )


def common_contacts(u_degree: Column, v_degree: Column) -> Column:
    """How many neighbours the two ends share, as the column `jaccard` implies."""
    return F.col("jaccard") * (u_degree + v_degree) / (1 + F.col("jaccard"))


def sketches_of(arcs: DataFrame, k: int) -> DataFrame:
    """The `degree` and `sketch` of each node `this`, from a row for each `other` that it knows."""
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


def _as_end(sketches: DataFrame, end: str) -> DataFrame:
    renamed = (F.col(name).alias(f"{end}_{name}") for name in sketches.columns if name != "this")
    return sketches.select(F.col("this").alias(end), *renamed)


def _jaccard(k: int) -> Column:
    shared = F.size("common")
    exact = shared / (F.col("u_degree") + F.col("v_degree") - shared)
    # The k smallest of the union are a uniform sample of it, and both sketches cover them.
    sample = F.slice(F.sort_array(F.array_union("u_sketch", "v_sketch")), 1, k)
    estimate = F.size(F.array_intersect(sample, "common")) / k
    return F.when((F.greatest("u_degree", "v_degree") <= k) | (shared == 0), exact).otherwise(
        estimate
    )


def _overlap() -> Column:
    """The share of the less connected end's other contacts that the two have in common.

    A carrier sees only part of an off-net number's contacts, which lowers Jaccard but not this.
    Past a fourfold difference in degree the divisor grows, or every hub would be like everyone.
    """
    u, v = F.col("u_degree"), F.col("v_degree")
    divisor = F.greatest(F.least(u, v) - 1, F.sqrt(u * v) / 2)
    return F.least(common_contacts(u, v) / divisor, F.lit(1.0)).alias("overlap")


def _weighted_measures() -> list[Column]:
    def strength_to(node: Column, end: str) -> Column:
        position = position_in(F.col(f"{end}_sketch"), node).cast("int")
        return F.element_at(F.col(f"{end}_strengths"), position)

    zero = F.lit(0.0)
    to_common = F.aggregate(
        "common", zero, lambda s, x: s + strength_to(x, "u") + strength_to(x, "v")
    )
    product = F.aggregate(
        "common", zero, lambda s, x: s + strength_to(x, "u") * strength_to(x, "v")
    )
    # At a hub the sketches show a sample of the common neighbours; Jaccard says how many there are.
    all_common = common_contacts(F.col("u_degree"), F.col("v_degree"))
    scale = all_common / F.size("common")  # null if there is none

    def share(part: Column, whole: Column) -> Column:
        return F.least(F.coalesce(scale * part / whole, zero), F.lit(1.0))

    return [
        share(to_common, F.col("u_total") + F.col("v_total")).alias("weighted_jaccard"),
        share(product, F.sqrt(F.col("u_square") * F.col("v_square"))).alias("cosine"),
    ]
