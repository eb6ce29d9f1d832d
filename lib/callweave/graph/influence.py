"""Measure how near each subscriber is to the marked ones, such as those who left last month.

A model that is trained on these columns must not be able to read a subscriber's own mark from
them. So the contribution of one's own mark is subtracted. The sums are integers, because a
floating-point subtraction would leave a rounding error that gives the mark away.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import round_half_up
from callweave.engines.portable.frames import with_match_flag
from callweave.graph.features import ratio
from callweave.graph.nodes import both_ways

MAX_WEIGHT_UNITS = 10**9  # the integer weight of the heaviest tie
SECOND_STEP_PROBABILITY = 0.5  # that the walk continues from a contact who is not marked


def marked_neighbourhoods(
    node_ties: DataFrame, marks: DataFrame, max_weight: float
) -> tuple[DataFrame, DataFrame]:
    """Sum each node's tie weight, in all and to marked contacts, as the input of `influence`.

    Args:
        node_ties: The ties, with `u`, `v` and `weight`.
        marks: The distinct `node` of each marked subscriber.
        max_weight: The largest weight of any tie, which sets the scale of the integer weights.

    Returns:
        Each tie in both directions, as `this`, `other` and its integer weight `units`; and each
        `node` with `all_units`, `marked_units` and whether it `is_marked` itself.
    """
    units = F.greatest(
        round_half_up(F.col("weight").cast("double") * (MAX_WEIGHT_UNITS / max_weight)), F.lit(1)
    )
    arcs = both_ways(node_ties.select("u", "v", units.alias("units")), "u", "v", "units")
    flagged_arcs = with_match_flag(arcs, marks.toDF("other"), ["other"], "is_marked")
    sums = flagged_arcs.groupBy(F.col("this").alias("node")).agg(
        F.sum("units").alias("all_units"),
        F.sum(F.when(F.col("is_marked"), F.col("units")).otherwise(0)).alias("marked_units"),
    )
    return arcs, with_match_flag(sums, marks, ["node"], "is_marked")


def influence(arcs: DataFrame, sums: DataFrame) -> DataFrame:
    """Compute the probability that a short random walk from each node meets a marked subscriber.

    The walk follows one tie, chosen by weight. If that contact is not marked, it follows a second
    tie with probability `SECOND_STEP_PROBABILITY`. Returning to the start never counts as a
    meeting.

    Args:
        arcs: The first table from `marked_neighbourhoods`.
        sums: The second table from `marked_neighbourhoods`.

    Returns:
        Each `node` with its number of `marked_contacts`, and the probability as `influence`.
    """
    contact_sums = sums.select(
        F.col("node").alias("other"), "is_marked", "all_units", "marked_units"
    )
    own_marks = sums.select(F.col("node").alias("this"), F.col("is_marked").alias("is_own_mark"))
    rows = own_marks.join(contact_sums.join(arcs, "other", "inner"), "this", "inner")
    # The contact's weight to marked nodes, without the tie back to the start of the walk.
    to_other_marked = F.col("marked_units") - F.when(
        F.col("is_own_mark"), F.col("units")
    ).otherwise(0)
    chance_via_contact = F.when(F.col("is_marked"), 1.0).otherwise(
        SECOND_STEP_PROBABILITY * to_other_marked / F.col("all_units")
    )
    meeting_probability = F.sum(round_half_up(F.col("units") * chance_via_contact)) / F.sum("units")
    return rows.groupBy(F.col("this").alias("node")).agg(
        F.count_if("is_marked").alias("marked_contacts"), meeting_probability.alias("influence")
    )


def marked_circle_shares(memberships: DataFrame, marks: DataFrame) -> DataFrame:
    """Compute the share of each node's fellow circle members who are marked.

    Args:
        memberships: A row for each member of each circle, with `node`, `circle` and its `size`.
        marks: The distinct `node` of each marked subscriber.

    Returns:
        Each `node` with its `marked_circle_share`, pooled over all its circles.
    """
    rows = with_match_flag(memberships, marks, ["node"], "is_marked")
    counts = rows.groupBy("circle").agg(F.count_if("is_marked").alias("marked"))
    # A node's own mark is subtracted, so that a model cannot read it from this feature.
    marked_others = F.sum(F.col("marked") - F.col("is_marked").cast("long"))
    share = ratio(marked_others, F.sum(F.col("size") - 1)).alias("marked_circle_share")
    return rows.join(counts, "circle", "inner").groupBy("node").agg(share)
