"""Give every id a row, whether or not it reached the matrix."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import exact_sum, nearest
from callweave.engines.portable.frames import all_in_order, first_of_each, marked
from callweave.graph.nodes import at_both_ends, both_ways


def attachments(edges: DataFrame, untied: DataFrame, members: DataFrame) -> DataFrame:
    """Each `node` in `untied` with the `community` that its `unit` has the most calls with.

    A unit is one node, or a fragment of a few that are tied only to each other.
    """
    units = untied.select(F.col("node").alias("this"), "unit")
    own = units.join(both_ways(edges, "u", "v", "calls"), "this", "inner")
    contacts = own.join(members.withColumnRenamed("node", "other"), "other", "inner")
    chosen = strongest(contacts, "unit", "calls")
    return untied.join(chosen, "unit", "inner").select("node", "community")


def strongest(offers: DataFrame, key: str, amount: str) -> DataFrame:
    """For each key, the `community` with the largest total; of equals, the first."""
    totals = offers.groupBy(key, "community").agg(F.sum(amount).alias("total"))
    return first_of_each(totals, key, F.desc("total"), "community").select(key, "community")


def everyone(
    nodes: DataFrame,
    placed: DataFrame,
    excluded: DataFrame,
    fragments: DataFrame,
    earlier: DataFrame | None,
) -> DataFrame:
    """The `assignments` table. `placed` has the columns of the placed, and `earlier` `previous`."""
    rows = nodes.select("id", "node", "on_net").join(excluded.select("id", "reason"), "id", "left")
    rows = marked(rows, fragments, ["node"], "is_in_fragment").join(placed, "node", "left")
    if earlier is None:
        rows = rows.withColumn("previous", F.lit(None).cast("long"))
    else:
        rows = rows.join(earlier.select("node", "previous"), "node", "left")
    is_excluded = F.col("reason").isNotNull()
    status = F.coalesce("status", F.when(is_excluded, "excluded").otherwise("unplaced"))
    unplaced = F.when(F.col("is_in_fragment"), "fragment").otherwise("no_clustered_contact")
    reason = F.when(F.col("community").isNull(), F.coalesce("reason", unplaced))
    moved = F.col("community") != F.col("previous")
    return rows.select(
        *("id", "community", "path", status.alias("status"), "inside_share", "rank", "previous"),
        *(moved.alias("moved"), "on_net", reason.alias("reason"), "levels", "confidence"),
    )


def standings(ties: DataFrame, members: DataFrame) -> DataFrame:
    """Each member `node`'s `community`, its `inside_share` of ties, and its `rank` by those."""
    ends = _between_communities(ties, members)
    views = [F.struct(F.col(e).alias("node"), F.col(f"of_{e}").alias("community")) for e in "uv"]
    is_inside = (F.col("of_u") == F.col("of_v")).alias("is_inside")
    counts = (
        ends.select(F.inline(F.array(*views)), is_inside)
        .groupBy("community", "node")
        .agg(F.count_if("is_inside").alias("inside"), F.count("*").alias("ties"))
    )
    rank = F.rank().over(Window.partitionBy("community").orderBy(F.desc("inside")))
    share = F.col("inside") / F.col("ties")
    return counts.select("node", "community", share.alias("inside_share"), rank.alias("rank"))


def transitions(earlier: DataFrame, nodes: DataFrame, placed: DataFrame) -> DataFrame:
    """Last period's `members` by their `previous` and present `community`, and their silence.

    Of those, so many `were_tied` then, and so many `stay_tied`.
    """
    rows = marked(earlier, nodes, ["node"], "is_heard").join(placed, "node", "left")
    is_silent = (~F.col("is_heard")).alias("is_silent")
    return rows.groupBy("previous", "community", is_silent).agg(
        F.count("*").alias("members"),
        F.count_if("was_tied").alias("were_tied"),
        F.count_if(F.col("was_tied") & (F.col("status") == "clustered")).alias("stay_tied"),
    )


def numbered_components(small: DataFrame, first: int) -> DataFrame:
    """Make each small component a `community`, counting from `first`."""
    rank = F.dense_rank().over(all_in_order("component"))
    return small.select("node", (rank + first - 1).cast("long").alias("community"))


def community_sizes(placed: DataFrame) -> DataFrame:
    """`placed` has each member's `status` and `on_net`."""
    is_attached = F.col("status") == "attached"
    return placed.groupBy("community").agg(
        F.count("*").alias("size"),
        F.count_if(is_attached).alias("attached"),
        F.sum(F.col("on_net").cast("long")).alias("on_net"),
        F.count_if(is_attached & F.col("on_net")).alias("on_net_attached"),
    )


def community_graph(ties: DataFrame, members: DataFrame) -> DataFrame:
    """The ties and weight within each community, and between each two: `a` <= `b`."""
    ends = _between_communities(ties, members)
    pair = F.least("of_u", "of_v").alias("a"), F.greatest("of_u", "of_v").alias("b")
    weight = exact_sum(F.col("weight"))
    return ends.groupBy(*pair).agg(F.count("*").alias("ties"), weight.alias("weight"))


def contingency(assignments: DataFrame, categories: DataFrame) -> DataFrame:
    """The `community_attributes` table."""
    cells = _placed(assignments).join(categories, "id", "inner")
    return cells.groupBy("community", "attribute", "value").agg(F.count("*").alias("members"))


def places(assignments: DataFrame, coordinates: DataFrame) -> DataFrame:
    """The median `lat` and `lon` of each community's `located` members."""
    located = _placed(assignments).join(coordinates, "id", "inner")
    # To about a kilometre: no one's address, and few distinct values for the median to count.
    medians = (
        (_rounded(F.median(_rounded(F.col(axis) * 100))) / 100).alias(axis)
        for axis in ("lat", "lon")
    )
    return located.groupBy("community").agg(*medians, F.count("*").alias("located"))


def _rounded(hundredths: Column) -> Column:
    """Round halves away from zero, also those that a double holds as a little less."""
    return F.signum(hundredths) * nearest(F.abs(hundredths) + 1e-9) + 0.0


def _placed(assignments: DataFrame) -> DataFrame:
    return assignments.where(F.col("community").isNotNull()).select("id", "community")


def _between_communities(ties: DataFrame, members: DataFrame) -> DataFrame:
    communities = members.select("node", F.col("community").alias("value"))
    return at_both_ends(ties.select("u", "v", "weight"), communities)
