"""The columns of `features` that are sums over a subscriber's edges, circles or previous ties."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import with_match_flag
from callweave.graph.nodes import both_ways, is_mutual
from callweave.methods.circles.hours import KINDS

MIN_LED_CIRCLE_SIZE = 3  # members that a circle needs for its leader to get the role `leader`


def ratio(part: Column | str, whole: Column | str) -> Column:
    """Return `part / whole` for two columns or column names, or 0 unless `whole` is positive."""
    part, whole = (F.col(c) if isinstance(c, str) else c for c in (part, whole))
    return F.when(whole > 0, part / whole).otherwise(0.0)


def call_totals(traffic: DataFrame, members: DataFrame) -> DataFrame:
    """Sum each subscriber's contacts, calls and talking time.

    Args:
        traffic: The `traffic` table, with a row for each edge.
        members: The `node`, `community` and `on_net` of the subscribers to count. An edge is
            ignored unless both of its ends are here.

    Returns:
        Each `node` with its numbers of contacts that it `called`, that called it (`callers`) and
        that did both (`mutual`); its `calls` and `microseconds` in all; those that it made
        (`calls_made`, `microseconds_made`); and its calls with contacts who are not known to be in
        its community (`calls_outside`) or on the operator's network (`calls_off_net`).
    """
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
            time_made.alias("spoken"),
            F.col(f"{other}_on_net").alias("is_on_net"),
        )
        for end, other, made, time_made in (
            ("u", "v", forward, time_forward),
            ("v", "u", calls - forward, time - time_forward),
        )
    ]
    # If either community is null, so is `is_inside`, and the calls count as outside.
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
    """Summarise the circles that each subscriber belongs to.

    Args:
        memberships: A row for each member of each circle, with `node`, `is_leader`, and the
            circle's `size` and `kind`.

    Returns:
        Each `node` with its number of `circles`, the size of its `largest_circle`, the size of its
        largest of each kind (`<kind>_size`), and the number of circles of at least
        `MIN_LED_CIRCLE_SIZE` members that it leads (`circles_led`).
    """
    size = F.col("size")
    return memberships.groupBy("node").agg(
        F.count("*").alias("circles"),
        F.max(size).alias("largest_circle"),
        *(F.max(F.when(F.col("kind") == kind, size)).alias(f"{kind}_size") for kind in KINDS),
        F.count_if(F.col("is_leader") & (size >= MIN_LED_CIRCLE_SIZE)).alias("circles_led"),
    )


def role() -> Column:
    """Return a column that classes each subscriber as outlier, leader, bridge or follower.

    It reads `contacts`, `circles_led` (the circles in which the subscriber has the most calls) and
    `inside_share` (the share of their ties within their community). The first rule that holds
    decides.
    """
    return (
        F.when(F.col("contacts") <= 1, "outlier")
        .when(F.col("circles_led") > 0, "leader")
        .when(F.col("inside_share") <= 0.5, "bridge")
        .otherwise("follower")
    )


def tie_changes(previous_ties: DataFrame, ties: DataFrame, marks: DataFrame | None) -> DataFrame:
    """Count each subscriber's ties that were lost, gained or silent since the previous run.

    Args:
        previous_ties: The previous run's ties, with `u` and `v`.
        ties: The current ties, with `u`, `v` and `calls`. A tie with no calls is silent: it is only
            remembered from previous months.
        marks: The `node` of each marked subscriber, such as those who have left, or None.

    Returns:
        Each `node` that has any change, with `contacts_lost`, `contacts_gained` and
        `contacts_silent`. Given `marks`, it also has `marked_contacts_lost`. Someone who has left
        makes no calls, and so shows only among lost contacts and not among current ones.
    """
    # Summed over both runs, `change` is -1 for a lost tie, 1 for a gained one, and otherwise 0.
    previous = previous_ties.select("u", "v", F.lit(-1).alias("change"), F.lit(0).alias("silent"))
    current = ties.select(
        "u", "v", F.lit(1).alias("change"), (F.col("calls") == 0).cast("int").alias("silent")
    )
    pairs = previous.unionByName(current).repartition("u", "v").groupBy("u", "v")
    sums = pairs.agg(F.sum("change").alias("change"), F.sum("silent").alias("silent"))
    changed = sums.where((F.col("change") != 0) | (F.col("silent") > 0))
    arcs, is_lost = both_ways(changed, "u", "v", "change", "silent"), F.col("change") < 0
    conditions = {"lost": is_lost, "gained": F.col("change") > 0, "silent": F.col("silent") > 0}
    totals = [
        F.count_if(condition).alias(f"contacts_{name}") for name, condition in conditions.items()
    ]
    if marks is not None:
        arcs = with_match_flag(arcs, marks.toDF("other"), ["other"], "is_marked")
        totals.append(F.count_if(is_lost & F.col("is_marked")).alias("marked_contacts_lost"))
    return arcs.groupBy(F.col("this").alias("node")).agg(*totals)
