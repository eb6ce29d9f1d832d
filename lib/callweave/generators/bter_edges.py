"""Draw the edges of a BTER graph on the engine, from the plan that `bter.py` makes.

Each random draw is a hash of the seed and of the node or pair that it is about. So the graph does
not depend on how the rows are partitioned.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.tables import Tables
from callweave.graph.nodes import both_ways

# About this many stubs are collected into one array, to be shuffled and paired with each other.
STUBS_PER_URN = 5000


def bter_nodes(runs: DataFrame) -> DataFrame:
    """Expand the plan of a BTER graph into one row for each node.

    Args:
        runs: The table of `bter.plan_blocks`, with the columns `first`, `count`, `degree`, `base`,
            `size`, `density` and `surplus`.

    Returns:
        The columns `id`, an integer; `block`, the first id of the node's block; `end`, the id after
        the block's last; and the `degree`, `density` and `surplus` of the node's run.
    """
    first, base, size = F.col("first"), F.col("base"), F.col("size")
    ids = F.explode(F.sequence(first, first + F.col("count") - 1)).alias("id")
    block = F.col("id") - (F.col("id") - base) % size
    return runs.select("*", ids).select(
        "id", "degree", block.alias("block"), (block + size).alias("end"), "density", "surplus"
    )


def bter_edges(nodes: DataFrame, degree_sum: int, seed: int, work: Tables) -> DataFrame:
    """Draw the edges of a BTER graph: first within each block, and then across the whole graph.

    The published model draws the edges of the second phase by expected degree, as Chung and Lu do.
    Here each node gets stubs (half-edges) for the rest of its degree, and the stubs are paired at
    random. That keeps each node's degree, and not just its expected value.

    Args:
        nodes: The result of `bter_nodes`.
        degree_sum: The sum of the planned degrees.
        work: Where to store the edges within blocks, which are read several times.

    Returns:
        One row for each distinct edge, with integer columns `src` < `dst`.
    """
    within = work.write("within_blocks", _within_blocks(nodes, seed))
    # Stubs are paired within groups, or urns, of about `STUBS_PER_URN` each.
    urns = 1 + (degree_sum - 2 * within.count()) // STUBS_PER_URN
    return within.union(_pair_stubs(_stubs(nodes, within, seed), urns, seed)).distinct()


def _within_blocks(nodes: DataFrame, seed: int) -> DataFrame:
    """Return the edges (`src` < `dst`) inside blocks, keeping each pair with its block's `density`.

    `nodes` is the result of `bter_nodes`.
    """
    later_in_block = F.explode(F.sequence(F.col("id") + 1, F.col("end") - 1)).alias("dst")
    pairs = nodes.where(F.col("id") + 1 < F.col("end")).select(
        F.col("id").alias("src"), "density", later_in_block
    )
    return pairs.where(_uniform(seed, "src", "dst") < F.col("density")).select("src", "dst")


def _stubs(nodes: DataFrame, within: DataFrame, seed: int) -> DataFrame:
    """Return a row for each stub (half-edge) that a node needs to reach its planned degree.

    The number of edges that a node still lacks is multiplied by its `surplus`, to make up for stubs
    that will only repeat an edge. The product is rounded up or down at random.

    Args:
        nodes: The columns `id`, `degree` and `surplus`.
        within: The edges already drawn inside blocks, as `src` and `dst`.

    Returns:
        The columns `id`, the node, and `end`, which numbers its stubs -1, -2 and so on.
    """
    degree_in_block = both_ways(within, "src", "dst").groupBy(F.col("this").alias("id")).count()
    needed = (F.col("degree") - F.coalesce("count", F.lit(0))) * F.col("surplus")
    stub_counts = nodes.join(degree_in_block, "id", "left").select(
        "id", F.floor(needed + _uniform(seed, "id")).alias("n")
    )
    # Stubs have negative numbers, so that the hash of a node and a stub is never the hash that was
    # already used for a pair of nodes.
    stubs = F.explode(F.sequence(F.lit(-1), -F.col("n"))).alias("end")
    return stub_counts.where(F.col("n") > 0).select("id", stubs)


def _pair_stubs(stubs: DataFrame, urns: int, seed: int) -> DataFrame:
    """Pair stubs (half-edges) at random, and return the edges as `src` < `dst`.

    To avoid shuffling all stubs in one place, each is hashed to one of many small groups, or urns.
    Each urn is sorted by that hash, and its first half is paired with its second. Loops are
    dropped, as is the last stub of an urn with an odd number. An edge may appear more than once.

    Args:
        stubs: The columns `id`, the node, and `end`, which tells its stubs apart.
    """
    drawn = stubs.select(F.xxhash64(F.lit(seed), "id", "end").alias("draw"), "id")
    drawn = drawn.withColumn("urn", F.pmod("draw", F.lit(urns))).repartition("urn")
    in_order = F.sort_array(F.collect_list(F.struct("draw", "id"))).alias("ends")
    shuffled = drawn.groupBy("urn").agg(in_order).select(F.col("ends.id").alias("ids"))
    half = F.floor(F.size("ids") / 2).cast("int")
    halves = F.slice("ids", F.lit(1), half).alias("a"), F.slice("ids", half + 1, half).alias("b")
    pairs = shuffled.select(*halves).select(F.inline(F.arrays_zip("a", "b")))
    return pairs.where(F.col("a") != F.col("b")).select(
        F.least("a", "b").alias("src"), F.greatest("a", "b").alias("dst")
    )


def _uniform(seed: int, *columns: str) -> Column:
    """Return a pseudo-random number from 0 to 1 that depends only on the seed and these columns."""
    # The hash is a signed 64-bit integer, so the quotient lies between -0.5 and 0.5.
    return F.xxhash64(F.lit(seed), *columns) / 2.0**64 + 0.5
