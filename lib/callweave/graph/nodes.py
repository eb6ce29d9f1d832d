"""Hash ids to integer nodes, and reshape tables of pairs.

A node is a seeded 64-bit hash of an id. Computing it needs no join and no global sort, it is the
same under any partitioning, and it also serves as the random order that min-hash needs.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.errors import InputError


def node_of(column: str, seed: int) -> Column:
    """Return the node, a seeded 64-bit hash, of the id in the named column."""
    return F.xxhash64(F.lit(seed), column)


def with_nodes(pairs: DataFrame, seed: int) -> DataFrame:
    """Add the columns `u` and `v`: the seeded hashes of the ids in `src` and `dst`."""
    return pairs.withColumns({"u": node_of("src", seed), "v": node_of("dst", seed)})


def both_ways(pairs: DataFrame, first: str, second: str, *kept: str) -> DataFrame:
    """List each pair twice, once from each end, so that it can be grouped by node.

    Args:
        pairs: A row for each pair.
        first: The name of the column that holds one end.
        second: The name of the column that holds the other end.
        *kept: The names of columns to copy to both rows.

    Returns:
        Rows of `this`, `other` and the kept columns.
    """
    directions = [
        F.struct(F.col(this).alias("this"), F.col(other).alias("other"))
        for this, other in ((first, second), (second, first))
    ]
    return pairs.select(F.inline(F.array(*directions)), *kept)


def arcs_of(edges: DataFrame, *kept: str) -> DataFrame:
    """Turn undirected edges into one arc for each direction in which there was a call.

    Args:
        edges: Rows with `u`, `v`, `calls` and `calls_forward` (the calls from `u` to `v`).
        *kept: The names of columns to copy to the arcs.

    Returns:
        Rows of the caller `u`, the callee `v`, that direction's `share` of the edge's calls, and
        the kept columns.
    """
    forward_share = F.col("calls_forward") / F.col("calls")
    directions = [
        F.struct(F.col(u).alias("u"), F.col(v).alias("v"), share.alias("share"))
        for u, v, share in (("u", "v", forward_share), ("v", "u", 1 - forward_share))
    ]
    return edges.select(F.inline(F.array(*directions)), *kept).where(F.col("share") > 0)


def with_end_values(pairs: DataFrame, values: DataFrame) -> DataFrame:
    """Join a value for each node onto both ends of each pair.

    Args:
        pairs: Rows with the nodes `u` and `v`.
        values: Each `node` with its `value`.

    Returns:
        The pairs with the values added as `of_u` and `of_v`. A pair is dropped if either end is
        missing from `values`.
    """
    for end in "uv":
        at_end = values.select(F.col("node").alias(end), F.col("value").alias(f"of_{end}"))
        # The values come first in the join, because Sail holds the first table in memory.
        pairs = at_end.join(pairs, end, "inner")
    return pairs


def subscribers_of(edges: DataFrame, seed: int) -> DataFrame:
    """List every id in the edges, with its counts of contacts and calls.

    Args:
        edges: Rows with `src`, `dst`, `calls` and `calls_forward`.
        seed: The seed of the hash from ids to nodes.

    Returns:
        Each `id` with `contacts`, `mutual_contacts`, `calls_made`, `calls_received` and `node`.
    """
    calls, forward = F.col("calls"), F.col("calls_forward")
    end_rows = [
        F.struct(F.col(end).alias("id"), made.alias("made"))
        for end, made in (("src", forward), ("dst", calls - forward))
    ]
    ends = edges.select(F.inline(F.array(*end_rows)), calls, is_mutual().alias("is_mutual"))
    counts = ends.groupBy("id").agg(
        F.count("*").alias("contacts"),
        F.count_if("is_mutual").alias("mutual_contacts"),
        F.sum("made").alias("calls_made"),
        F.sum(calls - F.col("made")).alias("calls_received"),
    )
    return counts.withColumn("node", node_of("id", seed))


def is_mutual() -> Column:
    """Return a column that says whether the two ends of an edge both called each other.

    Calls that go only one way are mostly wrong numbers and services.
    """
    return F.col("calls_forward").between(1, F.col("calls") - 1)


def check_distinct(ids: int, nodes: int) -> None:
    """Check that no two ids have the same hash, which would merge two subscribers.

    Among 100 million ids, a collision occurs for about one seed in 3,700.

    Args:
        ids: The number of distinct ids.
        nodes: The number of distinct hashes of those ids.

    Raises:
        InputError: If there are fewer hashes than ids.
    """
    if nodes < ids:
        raise InputError("Two ids have the same hash under this seed. Use another: --set seed=N")
