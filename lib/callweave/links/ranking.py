"""Rank scored pairs, and measure their precision and recall (Kurucz's thesis, section 3.2.3)."""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import exact_sum, log, round_half_up
from callweave.engines.portable.frames import sort_merge_join
from callweave.settings.side_jobs import LinkSettings

DIGITS = 5  # decimal places kept of the log of a score; closer scores count as equal
CURVE_POINTS = 200  # the most points kept of a precision-recall curve


def with_ties(shortlist: DataFrame, ties: DataFrame, settings: LinkSettings) -> DataFrame:
    """Combine a measure's scored pairs with all the existing ties.

    Args:
        shortlist: The measure's pairs, as `u`, `v` and `score`.
        ties: The existing ties, as `u`, `v` and `strength`.
        settings: With `tie_weight`, each tie's score gains 1 plus the log of its strength.

    Returns:
        `u`, `v`, `score` and `is_new` (the pair has no tie yet), for the pairs that score above 0.
    """
    rows = shortlist.join(ties, ["u", "v"], "outer")
    is_new, score = F.col("strength").isNull(), F.coalesce("score", F.lit(0.0))
    if settings.tie_weight:
        score += F.when(is_new, 0).otherwise(1 + log(F.greatest("strength", F.lit(1.0))))
    return rows.select("u", "v", score.alias("score"), is_new.alias("is_new")).where("score > 0")


def top_candidates(pairs: DataFrame, settings: LinkSettings) -> DataFrame:
    """Keep each subscriber's highest-scoring candidates.

    Args:
        pairs: The columns `u`, `v`, `score` and `is_new`.
        settings: `top` is how many to keep. Existing ties are eligible only with `existing`.

    Returns:
        The rows kept, with a `rank` from 1 within each `u`.
    """
    rank = F.row_number().over(Window.partitionBy("u").orderBy(F.desc("score"), "v"))
    allowed = pairs if settings.existing else pairs.where("is_new")
    return allowed.withColumn("rank", rank).where(F.col("rank") <= settings.top)


def count_hits(pairs: DataFrame, later: DataFrame, *, directed: bool) -> DataFrame:
    """Count, at each score, how many predicted pairs were ties in the test period.

    Args:
        pairs: The predictions, as `u`, `v`, `score` and `is_new`.
        later: The test period's ties, as `u`, `v` and `weight`. If undirected, u is less than v.
        directed: Whether (u, v) and (v, u) are different predictions.

    Returns:
        A row for each `level` (the rounded log of the score) and value of `is_new`, with the number
        of `pairs`, the `hits` among them that were ties, and the summed `weight` of the hits.
    """
    if not directed:  # a pair counts once, whichever end listed it
        ends = F.least("u", "v").alias("u"), F.greatest("u", "v").alias("v")
        pairs = pairs.groupBy(*ends, "is_new").agg(F.max("score").alias("score"))
    rows = sort_merge_join(pairs, later.select("u", "v", "weight"), ["u", "v"], "left")
    level = round_half_up(F.log("score") * 10**DIGITS) / 10**DIGITS
    return rows.groupBy(level.alias("level"), "is_new").agg(
        F.count("*").alias("pairs"),
        F.count("weight").alias("hits"),
        F.coalesce(exact_sum(F.col("weight")), F.lit(0.0)).alias("weight"),
    )


def precision_recall_curve(
    levels: pa.Table, links: int, weight: float
) -> tuple[dict[str, float], pa.Table]:
    """Compute precision and recall as the threshold on the score falls.

    Recall is measured against all the test period's ties, so one that was never predicted counts as
    missed.

    Args:
        levels: The table that `count_hits` returns, of the pairs and hits at each score.
        links: The number of ties in the test period.
        weight: Their total weight.

    Returns:
        The `average_precision`, `precision`, `recall` and `weighted_recall` of the whole list. Then
        a table of at most `CURVE_POINTS` rows, with the `threshold`, the `pairs` and `hits` that
        reach it, and their `precision`, `recall` and `weighted_recall`.
    """
    levels = levels.sort_by([("level", "descending"), ("is_new", "ascending")])
    level = levels["level"].to_numpy()
    # The last row of each distinct level. Pairs with equal scores pass a threshold together.
    level_ends = np.flatnonzero(np.diff(level, append=-np.inf))
    pairs, hits, hit_weight = (
        np.cumsum(levels[c].to_numpy())[level_ends] for c in ("pairs", "hits", "weight")
    )
    points = {
        "precision": hits / pairs,
        "recall": hits / max(links, 1),
        "weighted_recall": hit_weight / (weight or 1),
    }
    average = float(points["precision"] @ np.diff(points["recall"], prepend=0))
    # The last point of each curve, or 0 if there are no predictions.
    at_end = {name: float(values[-1:].sum()) for name, values in points.items()}
    table = pa.table(
        {"threshold": np.exp(level[level_ends]), "pairs": pairs, "hits": hits} | points
    )
    if len(pairs) > CURVE_POINTS:
        # Keep points that are evenly spaced in the log of the number of pairs.
        table = table.take(
            np.unique(np.searchsorted(pairs, np.geomspace(1, pairs[-1], CURVE_POINTS)))
        )
    return {"average_precision": average} | at_end, table
