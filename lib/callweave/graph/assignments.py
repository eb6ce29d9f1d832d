"""Build the `assignments` table and the per-community totals from the clustering's labels.

Every id gets a row in `assignments`, including those that were never in the clustered matrix.
"""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import exact_sum, round_half_up
from callweave.engines.portable.frames import first_of_each, global_window, with_match_flag
from callweave.graph.nodes import both_ways, with_end_values


def attach_untied(edges: DataFrame, untied: DataFrame, members: DataFrame) -> DataFrame:
    """Attach each unclustered node to the community with which it has the most calls.

    Args:
        edges: All edges, with `u`, `v` and `calls`.
        untied: The `node` and `unit` of each node to attach. A unit is a single node, or a small
            component whose nodes are tied only to each other and are attached together.
        members: The `node` and `community` of the clustered nodes.

    Returns:
        The `node` and `community` of each node whose unit has an edge to a clustered node.
    """
    units = untied.select(F.col("node").alias("this"), "unit")
    unit_edges = units.join(both_ways(edges, "u", "v", "calls"), "this", "inner")
    contacts = unit_edges.join(members.withColumnRenamed("node", "other"), "other", "inner")
    chosen = strongest_community(contacts, "unit", "calls")
    return untied.join(chosen, "unit", "inner").select("node", "community")


def strongest_community(candidates: DataFrame, key: str, amount: str) -> DataFrame:
    """Return, for each key, the community with the largest sum of an amount.

    Args:
        candidates: Rows with `community` and the columns named by `key` and `amount`.
        key: The column that identifies who is choosing a community.
        amount: The column to sum, such as calls or weight.

    Returns:
        The key column and `community`. Of equal sums, the lowest community number wins.
    """
    totals = candidates.groupBy(key, "community").agg(F.sum(amount).alias("total"))
    return first_of_each(totals, key, F.desc("total"), "community").select(key, "community")


def build_assignments(
    nodes: DataFrame,
    placed: DataFrame,
    excluded: DataFrame,
    fragments: DataFrame,
    previous_members: DataFrame | None,
) -> DataFrame:
    """Build the `assignments` table, with one row for every id in the log.

    An id without a community has the `status` "excluded" or "unplaced", and a `reason`.

    Args:
        nodes: The `id`, `node` and `on_net` of every subscriber.
        placed: The `node`, `community`, `path`, `status`, `inside_share`, `rank`, `levels` and
            `confidence` of the subscribers who have a community.
        excluded: The `id` and `reason` of the excluded numbers.
        fragments: The `node` of each member of a component that was too small to cluster.
        previous_members: Each `node` with its `previous` community, or None without a previous run.

    Returns:
        The rows of `assignments`.
    """
    rows = nodes.select("id", "node", "on_net").join(excluded.select("id", "reason"), "id", "left")
    rows = with_match_flag(rows, fragments, ["node"], "is_in_fragment").join(placed, "node", "left")
    if previous_members is None:
        rows = rows.withColumn("previous", F.lit(None).cast("long"))
    else:
        rows = rows.join(previous_members.select("node", "previous"), "node", "left")
    is_excluded = F.col("reason").isNotNull()
    status = F.coalesce("status", F.when(is_excluded, "excluded").otherwise("unplaced"))
    unplaced_reason = F.when(F.col("is_in_fragment"), "fragment").otherwise("no_clustered_contact")
    reason = F.when(F.col("community").isNull(), F.coalesce("reason", unplaced_reason))
    moved = F.col("community") != F.col("previous")
    return rows.select(
        *("id", "community", "path", status.alias("status"), "inside_share", "rank", "previous"),
        *(moved.alias("moved"), "on_net", reason.alias("reason"), "levels", "confidence"),
    )


def rank_members(ties: DataFrame, members: DataFrame) -> DataFrame:
    """Measure how firmly each clustered node is tied into its own community.

    Args:
        ties: The ties, with `u`, `v` and `weight`.
        members: The `node` and `community` of the clustered nodes.

    Returns:
        Each `node` with its `community`, its `inside_share` (the share of its ties that stay in the
        community) and its `rank` there by the number of such ties, where 1 has the most.
    """
    ends = _with_end_communities(ties, members)
    # Each tie gives a row for each of its two ends.
    end_rows = [F.struct(F.col(e).alias("node"), F.col(f"of_{e}").alias("community")) for e in "uv"]
    is_inside = (F.col("of_u") == F.col("of_v")).alias("is_inside")
    counts = (
        ends.select(F.inline(F.array(*end_rows)), is_inside)
        .groupBy("community", "node")
        .agg(F.count_if("is_inside").alias("inside"), F.count("*").alias("ties"))
    )
    rank = F.rank().over(Window.partitionBy("community").orderBy(F.desc("inside")))
    share = F.col("inside") / F.col("ties")
    return counts.select("node", "community", share.alias("inside_share"), rank.alias("rank"))


def count_transitions(
    previous_members: DataFrame, nodes: DataFrame, placed: DataFrame
) -> DataFrame:
    """Count the subscribers who went from each previous community to each current one.

    Args:
        previous_members: The previous run's members: `node`, its `previous` community, and
            `was_tied`, which is true if it was clustered and not merely attached.
        nodes: The `node` of everyone in the current log.
        placed: The current `node`, `community` and `status` of those who have a community.

    Returns:
        A row for each `previous`, `community` (null for none) and `is_silent` (absent from the
        current log). It counts the `members`, those who were clustered in the previous run
        (`were_tied`), and those who were clustered in both runs (`stay_tied`).
    """
    rows = with_match_flag(previous_members, nodes, ["node"], "is_heard").join(
        placed, "node", "left"
    )
    is_silent = (~F.col("is_heard")).alias("is_silent")
    return rows.groupBy("previous", "community", is_silent).agg(
        F.count("*").alias("members"),
        F.count_if("was_tied").alias("were_tied"),
        F.count_if(F.col("was_tied") & (F.col("status") == "clustered")).alias("stay_tied"),
    )


def components_as_communities(small: DataFrame, first: int) -> DataFrame:
    """Turn each component that is too small to cluster into a community of its own.

    Args:
        small: The `node` and `component` of the members of small components.
        first: The first unused community number.

    Returns:
        Each `node` with its `community`, numbered consecutively from `first`.
    """
    rank = F.dense_rank().over(global_window("component"))
    return small.select("node", (rank + first - 1).cast("long").alias("community"))


def community_sizes(placed: DataFrame) -> DataFrame:
    """Count the members of each community.

    Args:
        placed: A row for each member, with `community`, `status` and `on_net`.

    Returns:
        Each `community` with its `size`, and the numbers of its members who are `attached`,
        `on_net`, and both (`on_net_attached`).
    """
    is_attached = F.col("status") == "attached"
    return placed.groupBy("community").agg(
        F.count("*").alias("size"),
        F.count_if(is_attached).alias("attached"),
        F.sum(F.col("on_net").cast("long")).alias("on_net"),
        F.count_if(is_attached & F.col("on_net")).alias("on_net_attached"),
    )


def community_graph(ties: DataFrame, members: DataFrame) -> DataFrame:
    """Sum the ties within each community and between each pair of communities.

    Args:
        ties: The ties, with `u`, `v` and `weight`.
        members: The `node` and `community` of the clustered nodes.

    Returns:
        The number of `ties` and their `weight` for communities `a` <= `b` that have any.
    """
    ends = _with_end_communities(ties, members)
    pair = F.least("of_u", "of_v").alias("a"), F.greatest("of_u", "of_v").alias("b")
    weight = exact_sum(F.col("weight"))
    return ends.groupBy(*pair).agg(F.count("*").alias("ties"), weight.alias("weight"))


def count_attribute_values(assignments: DataFrame, categories: DataFrame) -> DataFrame:
    """Build `community_attributes`: each community's count of members by attribute value.

    Args:
        assignments: Each `id` with its `community`, which may be null.
        categories: Rows of `id`, `attribute` and `value`.

    Returns:
        The number of `members` for each `community`, `attribute` and `value`.
    """
    member_values = _community_members(assignments).join(categories, "id", "inner")
    return member_values.groupBy("community", "attribute", "value").agg(
        F.count("*").alias("members")
    )


def median_locations(assignments: DataFrame, coordinates: DataFrame) -> DataFrame:
    """Return the median latitude and longitude of each community's members.

    Args:
        assignments: Each `id` with its `community`, which may be null.
        coordinates: The `id`, `lat` and `lon` of the subscribers whose location is known.

    Returns:
        Each `community` with `lat` and `lon` in degrees to two decimals, and the number of members
        who have coordinates (`located`).
    """
    located = _community_members(assignments).join(coordinates, "id", "inner")
    # Round to 0.01 degree, about a kilometre. That reveals nobody's address, and leaves the median
    # few distinct values to count.
    medians = (
        (_round_half_away(F.median(_round_half_away(F.col(axis) * 100))) / 100).alias(axis)
        for axis in ("lat", "lon")
    )
    return located.groupBy("community").agg(*medians, F.count("*").alias("located"))


def _round_half_away(hundredths: Column) -> Column:
    """Round a coordinate in hundredths of a degree to a whole number, halves away from zero.

    The 1e-9 catches halves that a double holds as slightly less, such as 1.005 * 100. Adding 0.0
    turns a negative zero into zero.
    """
    return F.signum(hundredths) * round_half_up(F.abs(hundredths) + 1e-9) + 0.0


def _community_members(assignments: DataFrame) -> DataFrame:
    """Return the `id` and `community` of the subscribers who have a community."""
    return assignments.where(F.col("community").isNotNull()).select("id", "community")


def _with_end_communities(ties: DataFrame, members: DataFrame) -> DataFrame:
    """Return the ties between members, with their ends' communities as `of_u` and `of_v`."""
    communities = members.select("node", F.col("community").alias("value"))
    return with_end_values(ties.select("u", "v", "weight"), communities)
