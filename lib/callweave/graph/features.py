"""The columns of `features` that are sums over a subscriber's edges, circles or earlier ties."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import marked
from callweave.graph.nodes import both_ways, is_mutual
from callweave.methods.circles.hours import KINDS

FEWEST_LED = 3  # members of a circle, for its leader to have the role `leader`


def ratio(part: Column | str, whole: Column | str) -> Column:
    """The quotient, or 0 where the whole is 0."""
    part, whole = (F.col(c) if isinstance(c, str) else c for c in (part, whole))
    return F.when(whole > 0, part / whole).otherwise(0.0)


def call_totals(traffic: DataFrame, members: DataFrame) -> DataFrame:
    """Sum each `node`'s calls. `members` has the `community` and `on_net` of those who count."""
    pairs = traffic
    for end in "uv":
        at_end = members.select("node", "community", "on_net")
        pairs = at_end.toDF(end, f"{end}_community", f"{end}_on_net").join(pairs, end, "inner")
    calls, forward = F.col("calls"), F.col("calls_forward")
    time, time_forward = F.col("microseconds"), F.col("microseconds_forward")
    is_inside = F.col("u_community") == F.col("v_community")
    ends = [
        F.struct(
            F.col(end).alias("node"),
            made.alias("made"),
            spoken.alias("spoken"),
            F.col(f"{other}_on_net").alias("is_on_net"),
        )
        for end, other, made, spoken in (
            ("u", "v", forward, time_forward),
            ("v", "u", calls - forward, time - time_forward),
        )
    ]
    outside = F.when(is_inside, 0).otherwise(calls).alias("outside")
    rows = pairs.select(F.inline(F.array(*ends)), calls, time, outside, is_mutual().alias("mutual"))
    return rows.groupBy("node").agg(
        F.count_if(F.col("made") > 0).alias("called"),
        F.count_if(F.col("made") < calls).alias("callers"),
        F.count_if("mutual").alias("mutual"),
        F.sum("made").alias("calls_made"),
        F.sum(calls).alias("calls"),
        F.sum("spoken").alias("microseconds_made"),
        F.sum(time).alias("microseconds"),
        F.sum("outside").alias("calls_outside"),
        F.sum(F.when(F.col("is_on_net"), 0).otherwise(calls)).alias("calls_off_net"),
    )


def circle_totals(memberships: DataFrame) -> DataFrame:
    """`memberships` has each `node`'s `is_leader`, and the `size` and `kind` of its circle."""
    size = F.col("size")
    return memberships.groupBy("node").agg(
        F.count("*").alias("circles"),
        F.max(size).alias("largest_circle"),
        *(F.max(F.when(F.col("kind") == kind, size)).alias(f"{kind}_size") for kind in KINDS),
        F.count_if(F.col("is_leader") & (size >= FEWEST_LED)).alias("circles_led"),
    )


def role() -> Column:
    """From a row's `contacts`, `circles_led` and `inside_share`. The first rule that holds wins."""
    return (
        F.when(F.col("contacts") <= 1, "outlier")
        .when(F.col("circles_led") > 0, "leader")
        .when(F.col("inside_share") <= 0.5, "bridge")
        .otherwise("follower")
    )


def tie_changes(earlier: DataFrame, ties: DataFrame, marks: DataFrame | None) -> DataFrame:
    """Count each `node`'s ties that were lost, gained, or went silent since the `earlier` ties.

    With `marks`, also count the marked among the lost. Someone who has left makes no calls, and so
    is among nobody's present contacts.
    """
    then = earlier.select("u", "v", F.lit(-1).alias("change"), F.lit(0).alias("silent"))
    now = ties.select(
        "u", "v", F.lit(1).alias("change"), (F.col("calls") == 0).cast("int").alias("silent")
    )
    pairs = then.unionByName(now).repartition("u", "v").groupBy("u", "v")
    sums = pairs.agg(F.sum("change").alias("change"), F.sum("silent").alias("silent"))
    changed = sums.where((F.col("change") != 0) | (F.col("silent") > 0))
    arcs, is_lost = both_ways(changed, "u", "v", "change", "silent"), F.col("change") < 0
    counts = {"lost": is_lost, "gained": F.col("change") > 0, "silent": F.col("silent") > 0}
    totals = [F.count_if(test).alias(f"contacts_{name}") for name, test in counts.items()]
    if marks is not None:
        arcs = marked(arcs, marks.toDF("other"), ["other"], "is_marked")
        totals.append(F.count_if(is_lost & F.col("is_marked")).alias("marked_contacts_lost"))
    return arcs.groupBy(F.col("this").alias("node")).agg(*totals)
