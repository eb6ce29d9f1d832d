"""Choose the edges to cluster on, and weight them (Kurucz et al. 2007, section 2.5)."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import log
from callweave.engines.tables import Tables
from callweave.graph.minhash import with_similarity
from callweave.graph.nodes import is_mutual, with_nodes
from callweave.settings.section import Weighting
from callweave.settings.tree import TieSettings

# The input column that a weighting cannot do without.
NEEDS = {
    "log_duration": "duration",
    "log_cost": "cost",
    "duration_jaccard": "duration",
    "listed": "weight",
}
BY_STRENGTH = ("duration_jaccard", "cosine")


def is_tie(settings: TieSettings) -> Column:
    """For the rules that go by one edge alone."""
    return is_mutual() if settings.rule == "mutual" else F.lit(True)


def weighted_ties(
    pairs: DataFrame,
    settings: TieSettings,
    seed: int,
    *,
    broadcast: bool = False,
    probability: Column | None = None,
    work: Tables | None = None,
) -> DataFrame:
    """The `ties` table. Neither the rule nor the weighting may still be `auto`.

    Under the rule `likely`, the caller has chosen the pairs, and gives their `probability`.
    """
    strength = strength_of(pairs) if settings.weight in BY_STRENGTH else None
    ties = with_similarity(
        with_nodes(pairs.where(is_tie(settings)), seed),
        settings.sketch_size,
        strength,
        broadcast=broadcast,
        work=work,
    )
    weight = _weight(settings.weight, probability).cast("double").alias("weight")
    newer = ["overlap"] if settings.rule == "likely" else []
    return ties.select("src", "dst", weight, "jaccard", "calls", "calls_forward", *newer)


def unused_amounts(weighting: Weighting) -> list[str]:
    """Return the columns of `edges` that this weighting does not read."""
    used = "duration" if weighting in BY_STRENGTH else NEEDS.get(weighting)
    return [name for name in ("duration", "cost") if name != used]


def strength_of(edges: DataFrame) -> Column:
    """What the weighted similarities compare: time spent talking, or the nearest thing to it."""
    if "listed_weight" in edges.columns:
        return F.col("listed_weight")
    return F.coalesce(F.col("duration"), F.col("calls").cast("double"))


def _weight(weighting: Weighting, probability: Column | None) -> Column:
    def one_plus_log(amount: Column) -> Column:
        return 1 + log(F.greatest(amount, F.lit(1.0)))  # never below a bare tie

    return {
        "unweighted": F.lit(1.0),
        "probability": F.lit(1.0) if probability is None else probability,
        "calls": F.col("calls"),
        "log_duration": one_plus_log(F.col("duration")),
        "log_cost": one_plus_log(F.col("cost") * 100),  # in cents: most calls cost less than 1
        "jaccard": 1 + F.col("jaccard"),
        "duration_jaccard": 1 + F.col("weighted_jaccard"),
        "cosine": 1 + F.col("cosine"),
        "listed": F.col("listed_weight"),
    }[weighting]
