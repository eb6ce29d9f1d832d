"""Choose the edges to cluster on, and weight them.

The weightings `log_duration`, `log_cost` and `duration_jaccard` follow section 2.5 of Kurucz,
Benczúr, Csalogány and Lukács (2007), "Spectral Clustering in Telephone Call Graphs". The weighting
`probability` is this project's own: see `likely_ties`. docs/methods/ties.md defines the weightings.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import log
from callweave.engines.tables import Tables
from callweave.graph.minhash import with_similarity
from callweave.graph.nodes import is_mutual
from callweave.settings.section import Weighting
from callweave.settings.tree import TieSettings

# The column that the input must have for each of these weightings.
REQUIRED_COLUMN = {
    "log_duration": "duration",
    "log_cost": "cost",
    "duration_jaccard": "duration",
    "listed": "weight",
}
# The weightings that compare the strengths of ties, and so need weighted sketches.
STRENGTH_WEIGHTINGS = ("duration_jaccard", "cosine")


def is_tie(settings: TieSettings) -> Column:
    """Return a column that says whether an edge is a tie under the rule `mutual` or `any`.

    Under `likely` it is always true, because that rule needs more than the edge itself and is
    applied beforehand with `likely_ties`.
    """
    return is_mutual() if settings.rule == "mutual" else F.lit(True)


def weighted_ties(
    pairs: DataFrame,
    settings: TieSettings,
    *,
    broadcast: bool = False,
    probability: Column | None = None,
    work: Tables | None = None,
) -> DataFrame:
    """Select the edges that are ties, and weight them.

    Args:
        pairs: The edges, with `u`, `v`, `calls`, `calls_forward` and any column that the
            weighting reads. Under the rule `likely`, the caller must have selected them already.
        settings: The rule, weighting and sketch size. Neither of the first two may still be `auto`.
        broadcast: Whether the min-hash sketches are small enough to broadcast.
        probability: Each pair's probability of being a real tie, for the weighting `probability`.
            None stands for 1.
        work: Where to store the sketches, so that they are built only once.

    Returns:
        Rows of `u`, `v`, `weight`, `jaccard`, `calls` and `calls_forward`, and under the rule
        `likely` also `overlap`.
    """
    strength = strength_of(pairs) if settings.weight in STRENGTH_WEIGHTINGS else None
    ties = with_similarity(
        pairs.where(is_tie(settings)),
        settings.sketch_size,
        strength,
        broadcast=broadcast,
        work=work,
    )
    weight = _weight(settings.weight, probability).cast("double").alias("weight")
    extra_columns = ["overlap"] if settings.rule == "likely" else []
    return ties.select("u", "v", weight, "jaccard", "calls", "calls_forward", *extra_columns)


def strength_of(edges: DataFrame) -> Column:
    """Return a column with each edge's strength, which the weighted similarities compare.

    The strength is the weight given in an edge list if there is one. Otherwise it is the time spent
    talking, or the number of calls where that time is unknown.
    """
    if "listed_weight" in edges.columns:
        return F.col("listed_weight")
    return F.coalesce(F.col("duration"), F.col("calls").cast("double"))


def _weight(weighting: Weighting, probability: Column | None) -> Column:
    def one_plus_log(amount: Column) -> Column:
        """Return 1 + log(amount), but at least 1, which is the weight of an unweighted tie."""
        return 1 + log(F.greatest(amount, F.lit(1.0)))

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
