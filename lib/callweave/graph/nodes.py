"""Integer names for subscribers.

A node is a seeded 64-bit hash of an id. It needs no join and no global sort, is the same under any
partitioning, and doubles as the random order that min-hash needs.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.errors import InputError


def node_of(column: str, seed: int) -> Column:
    return F.xxhash64(F.lit(seed), column)


def with_nodes(pairs: DataFrame, seed: int) -> DataFrame:
    """Add `u` and `v`, the nodes of `src` and `dst`."""
    return pairs.withColumns({"u": node_of("src", seed), "v": node_of("dst", seed)})


def both_ways(pairs: DataFrame, first: str, second: str, *kept: str) -> DataFrame:
    """Each pair as seen from each end: `this`, `other` and the kept columns."""
    views = [
        F.struct(F.col(this).alias("this"), F.col(other).alias("other"))
        for this, other in ((first, second), (second, first))
    ]
    return pairs.select(F.inline(F.array(*views)), *kept)


def arcs_of(edges: DataFrame, *kept: str) -> DataFrame:
    """A row for each way that calls went: from `u` to `v`, with their `share` of the edge's."""
    forward = F.col("calls_forward") / F.col("calls")
    views = [
        F.struct(F.col(u).alias("u"), F.col(v).alias("v"), share.alias("share"))
        for u, v, share in (("u", "v", forward), ("v", "u", 1 - forward))
    ]
    return edges.select(F.inline(F.array(*views)), *kept).where(F.col("share") > 0)


def at_both_ends(pairs: DataFrame, values: DataFrame) -> DataFrame:
    """Add `of_u` and `of_v`, from each `node`'s `value`. Pairs that lack either are dropped."""
    for end in "uv":
        at_end = values.select(F.col("node").alias(end), F.col("value").alias(f"of_{end}"))
        pairs = at_end.join(pairs, end, "inner")  # Sail holds the first table in memory
    return pairs


def subscribers_of(edges: DataFrame, seed: int) -> DataFrame:
    """The `id` and `node` of everyone in `edges`, and how they behave."""
    calls, forward = F.col("calls"), F.col("calls_forward")
    views = [
        F.struct(F.col(end).alias("id"), made.alias("made"))
        for end, made in (("src", forward), ("dst", calls - forward))
    ]
    ends = edges.select(F.inline(F.array(*views)), calls, is_mutual().alias("is_mutual"))
    behaviour = ends.groupBy("id").agg(
        F.count("*").alias("contacts"),
        F.count_if("is_mutual").alias("mutual_contacts"),
        F.sum("made").alias("calls_made"),
        F.sum(calls - F.col("made")).alias("calls_received"),
    )
    return behaviour.withColumn("node", node_of("id", seed))


def is_mutual() -> Column:
    """Whether an edge's pair called each other; one-way calls are mostly strays and services."""
    return F.col("calls_forward").between(1, F.col("calls") - 1)


def check_distinct(ids: int, nodes: int) -> None:
    """Two of 100 million ids share a hash for one seed in 3,700. They must not be merged."""
    if nodes < ids:
        raise InputError("Two ids have the same hash under this seed. Use another: --set seed=N")
