"""Hash ids to integer nodes, and reshape tables of pairs.

A node is a seeded 64-bit hash of an id. Computing it needs no join and no global sort, it is the
same under any partitioning, and it also serves as the random order that min-hash needs.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import anti_join
from callweave.errors import InputError

# For each column that holds ids in a user's table, the column that holds their nodes.
NODE_COLUMNS = {"id": "node", "src": "u", "dst": "v", "candidate": "candidate_node"}


def node_of(id_text: Column | str, seed: int) -> Column:
    """Return the node, a seeded 64-bit hash, of each id in a column."""
    return F.xxhash64(F.lit(seed), id_text)


def as_nodes(rows: DataFrame, seed: int) -> DataFrame:
    """Replace every column of ids by its column of nodes, such as `src` by `u`."""
    return rows.select(
        [
            node_of(name, seed).alias(NODE_COLUMNS[name]) if name in NODE_COLUMNS else F.col(name)
            for name in rows.columns
        ]
    )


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


def count_contacts(edges: DataFrame) -> DataFrame:
    """List every id in the edges, with its counts of contacts and calls.

    Args:
        edges: Rows with `calls`, `calls_forward`, and the code and text of `src` and `dst`.

    Returns:
        Each `id_code` and `id_text`, with `contacts`, `mutual_contacts`, `calls_made` and
        `calls_received`.
    """
    calls, forward = F.col("calls"), F.col("calls_forward")
    end_rows = [
        F.struct(*(F.col(f"{end}_{f}").alias(f"id_{f}") for f in ("code", "text")), made.alias("n"))
        for end, made in (("src", forward), ("dst", calls - forward))
    ]
    ends = edges.select(F.inline(F.array(*end_rows)), calls, is_mutual().alias("is_mutual"))
    return ends.groupBy("id_code", "id_text").agg(
        F.count("*").alias("contacts"),
        F.sum(F.col("is_mutual").cast("long")).alias("mutual_contacts"),
        F.sum("n").alias("calls_made"),
        F.sum(calls - F.col("n")).alias("calls_received"),
    )


def without_nodes(pairs: DataFrame, nodes: DataFrame) -> DataFrame:
    """Drop the pairs whose `u` or `v` is in `nodes`, a table of one column."""
    return anti_join(anti_join(pairs, "u", nodes), "v", nodes)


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
