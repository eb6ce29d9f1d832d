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


def tied_nodes(ties: DataFrame, seed: int) -> DataFrame:
    """The `id` and `node` of everyone with a tie."""
    ids = ties.select(F.explode(F.array("src", "dst")).alias("id")).distinct()
    return ids.select("id", node_of("id", seed).alias("node"))


def check_distinct(nodes: DataFrame) -> None:
    """Two of 100 million ids share a hash for one seed in 3,700. They must not be merged."""
    if not nodes.groupBy("node").count().where(F.col("count") > 1).isEmpty():
        raise InputError("Two ids have the same hash under this seed. Use another: --set seed=N")
