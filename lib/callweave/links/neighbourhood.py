"""Score pairs by their neighbours, on the engine (Kurucz's thesis, section 3.2.1).

A frame of ties has a row for each node `u` and neighbour `v`, with the tie's `strength`. A frame of
scores has `u`, `v` and `score`. To bound the work, a hub counts as a common neighbour only towards
its strongest ties; see `shortlist.limit_hubs`.
"""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import exact_sum, log, round_half_up
from callweave.engines.portable.frames import global_window, with_match_flag
from callweave.links.shortlist import MIN_HUB_TIES
from callweave.settings.side_jobs import LinkSettings

# Terms are multiplied by this and rounded to integers, so that a sum does not depend on its order.
FIXED_POINT_SCALE = 2.0**40


def neighbourhood_scores(ties: DataFrame, measure: str, settings: LinkSettings) -> DataFrame:
    """Score pairs of nodes by one of the measures that need only their neighbours.

    Args:
        ties: A row for each node `u` and neighbour `v`, with the tie's `strength`.
        measure: `common_neighbours`, `jaccard`, `cosine`, `adamic_adar` or `preferential`.

    Returns:
        `u`, `v` and `score` for the pairs that have a common neighbour. For `preferential`, the
        pairs are the ties and those that could be among a node's best candidates.
    """
    if measure == "preferential":
        return _preferential(ties, settings.top)
    ends = _with_degrees(ties)
    pairs = (
        ends.join(_neighbour_lists(ends, settings.hub_size), "via", "inner")
        .repartition("u")  # before the lists are unpacked, so that no pair is ever shuffled
        .select("u", "degree", "unit", "rarity", F.inline("others"))
        .where(F.col("u") != F.col("v"))
    )
    terms = {
        "adamic_adar": F.col("rarity"),
        "cosine": F.col("unit") * F.col("other_unit"),
    }
    # There is a row for each common neighbour of a pair, so this counts them.
    score: Column = F.count("*")
    if measure in terms:
        score = F.sum(round_half_up(terms[measure] * FIXED_POINT_SCALE)) / FIXED_POINT_SCALE
    elif measure == "jaccard":
        # The degrees are the same in all rows of a pair. `max` only picks them out.
        score = score / (F.max(F.col("degree") + F.col("other_degree")) - score)
    return pairs.groupBy("u", "v").agg(score.cast("double").alias("score"))


def shortlisted(scores: DataFrame, ties: DataFrame, top: int) -> DataFrame:
    """Keep each node's best-scoring pairs that are not ties yet, and all its ties with a score.

    Args:
        scores: The columns `u`, `v` and `score`.
        ties: The existing ties, as `u` and `v`.
        top: How many pairs without a tie to keep for each `u`.

    Returns:
        The rows of `scores` that are kept.
    """
    # The ties are partitioned like the scores, so the join does not shuffle the scores again.
    tied = ties.select("u", "v").repartition("u").hint("shuffle_hash")
    rank = F.row_number().over(Window.partitionBy("u", "is_tie").orderBy(F.desc("score"), "v"))
    ranked = with_match_flag(scores, tied, ["u", "v"], "is_tie").withColumn("place", rank)
    return ranked.where(F.col("is_tie") | (F.col("place") <= top)).select("u", "v", "score")


def _with_degrees(ties: DataFrame) -> DataFrame:
    """Add to each tie its node's degree and its normalised strength.

    Returns:
        `u`, its neighbour `via`, the tie's `strength`, the `degree` of u, and `unit`: the strength
        divided by the norm of all u's strengths, which the cosine needs.
    """
    per_node = Window.partitionBy("u")
    squared = F.col("strength") * F.col("strength")
    sum_of_squares = exact_sum(squared, decimals=6, over=per_node)
    return ties.select(
        "u",
        F.col("v").alias("via"),
        "strength",
        F.count("*").over(per_node).alias("degree"),
        # The sum is rounded, so `greatest` keeps it from falling below this one term, or to 0.
        (F.col("strength") / F.sqrt(F.greatest(sum_of_squares, squared))).alias("unit"),
    )


def _neighbour_lists(ends: DataFrame, hub_size: int) -> DataFrame:
    """For each node, list the nodes that have it as a neighbour, and so can be paired through it.

    A hub keeps only its strongest ties, by the same rule as `shortlist.limit_hubs`.

    Args:
        ends: The ties, with the columns that `_with_degrees` returns.
        hub_size: The degree above which a node's list is cut short.

    Returns:
        The common neighbour `via`; `rarity`, its Adamic/Adar weight of 1 / log(degree); and
        `others`, an array of structs with each node `v`, its `other_degree` and its `other_unit`.
    """
    # Structs sort by their first field, so negating the strength puts the strongest tie first.
    other = F.struct(
        (-F.col("strength")).alias("weakness"),
        F.col("u").alias("v"),
        F.col("degree").alias("other_degree"),
        F.col("unit").alias("other_unit"),
    )
    lists = ends.groupBy("via").agg(F.sort_array(F.collect_list(other)).alias("others"))
    size = F.size("others")
    allowed = F.greatest(F.floor(hub_size**2 / size), F.lit(MIN_HUB_TIES))
    kept = F.slice("others", 1, F.least(allowed, size).cast("int"))
    return lists.select(
        "via", (1 / log(F.greatest(size, F.lit(2)))).alias("rarity"), kept.alias("others")
    )


def _preferential(ties: DataFrame, top: int) -> DataFrame:
    """Score pairs by the product of their degrees, and return `u`, `v` and `score`.

    Only the highest-degree nodes can be anyone's best candidates. A node of degree d is paired with
    the first d + top + 1 of them, which leaves `top` even if the node and all its neighbours are
    among those. Existing ties are scored too.
    """
    degrees = ties.groupBy("u").agg(F.count("*").alias("degree"))
    others = degrees.select(F.col("u").alias("v"), F.col("degree").alias("other"))
    order = F.desc("other"), F.col("v")
    busiest_count = top + 1 + (degrees.agg(F.max("degree")).collect()[0][0] or 0)
    rank = F.row_number().over(global_window(*order))
    busiest = others.orderBy(*order).limit(busiest_count).select("v", rank.alias("place"))
    wanted_ranks = F.explode(F.sequence(F.lit(1), F.col("degree") + top + 1)).alias("place")
    pairs = degrees.select("u", wanted_ranks).join(busiest, "place", "inner").select("u", "v")
    pairs = pairs.union(ties.select("u", "v")).where(F.col("u") != F.col("v")).distinct()
    score = (F.col("degree") * F.col("other")).cast("double").alias("score")
    return pairs.join(degrees, "u", "inner").join(others, "v", "inner").select("u", "v", score)
