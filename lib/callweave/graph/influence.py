"""How near each subscriber is to the marked ones, such as last month's leavers.

A model that is trained on these columns must not see a subscriber's own mark in them. So whatever
comes back from one's own mark is subtracted, in integers, which leave no trace of rounding.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import nearest
from callweave.engines.portable.frames import marked
from callweave.graph.features import ratio
from callweave.graph.nodes import both_ways

UNITS = 10**9  # in the heaviest tie
SECOND_STEP = 0.5  # the chance that the walk goes on from a contact who is not marked


def marked_neighbourhoods(
    links: DataFrame, marks: DataFrame, heaviest: float
) -> tuple[DataFrame, DataFrame]:
    """Return the ties both ways in integer `units`, and the sums over them for each `node`."""
    units = F.greatest(nearest(F.col("weight").cast("double") * (UNITS / heaviest)), F.lit(1))
    arcs = both_ways(links.select("u", "v", units.alias("units")), "u", "v", "units")
    seen = marked(arcs, marks.toDF("other"), ["other"], "is_marked")
    sums = seen.groupBy(F.col("this").alias("node")).agg(
        F.sum("units").alias("all_units"),
        F.sum(F.when(F.col("is_marked"), F.col("units")).otherwise(0)).alias("marked_units"),
    )
    return arcs, marked(sums, marks, ["node"], "is_marked")


def influence(arcs: DataFrame, sums: DataFrame) -> DataFrame:
    """Return each `node`'s `marked_contacts` and `influence`, from `marked_neighbourhoods`.

    Influence is the chance that a short walk from the node meets someone else who is marked. The
    walk follows a tie by weight and then, half the time, a second one.
    """
    theirs = sums.select(F.col("node").alias("other"), "is_marked", "all_units", "marked_units")
    own = sums.select(F.col("node").alias("this"), F.col("is_marked").alias("is_own_mark"))
    rows = own.join(theirs.join(arcs, "other", "inner"), "this", "inner")
    others = F.col("marked_units") - F.when(F.col("is_own_mark"), F.col("units")).otherwise(0)
    chance = F.when(F.col("is_marked"), 1.0).otherwise(SECOND_STEP * others / F.col("all_units"))
    met = F.sum(nearest(F.col("units") * chance)) / F.sum("units")
    return rows.groupBy(F.col("this").alias("node")).agg(
        F.count_if("is_marked").alias("marked_contacts"), met.alias("influence")
    )


def marked_circle_shares(memberships: DataFrame, marks: DataFrame) -> DataFrame:
    """Return the marked share of the other members of each `node`'s circles."""
    rows = marked(memberships, marks, ["node"], "is_marked")
    counts = rows.groupBy("circle").agg(F.count_if("is_marked").alias("marked"))
    others = F.sum(F.col("marked") - F.col("is_marked").cast("long"))
    share = ratio(others, F.sum(F.col("size") - 1)).alias("marked_circle_share")
    return rows.join(counts, "circle", "inner").groupBy("node").agg(share)
