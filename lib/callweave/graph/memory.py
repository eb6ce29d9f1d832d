"""Carry pairs from month to month, so that one that is silent for a while is not forgotten.

A row of the memory has a pair's totals over the months that it has been remembered, and the number
of months that it has been `silent`. It holds no number that is absent from its own month's calls.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import among
from callweave.graph.nodes import at_both_ends, both_ways

TOTALS = {"total_calls": "calls", "total_forward": "calls_forward", "total_duration": "duration"}
COLUMNS = ("src", "dst", *TOTALS, "silent")
MOST_SILENT_MONTHS = 12
IMAGINED_PAIRS = 2  # kept up at the usual rate, so that one silent pair says little


def as_memory(edges: DataFrame) -> DataFrame:
    """One month's edges, with the columns of the memory added."""
    totals = {name: F.col(own) for name, own in TOTALS.items()}
    return edges.withColumns(totals | {"silent": F.lit(0)})


def with_earlier_months(edges: DataFrame, memory: DataFrame, ids: DataFrame, gap: int) -> DataFrame:
    """Add the pairs that were remembered `gap` months ago, if both ends are still among the `ids`.

    A pair that is silent now has 0 `calls`.
    """
    earlier = memory.select(*COLUMNS).withColumn("silent", F.col("silent") + gap)
    for end in ("src", "dst"):
        earlier = among(earlier, end, ids)
    rows = as_memory(edges).unionByName(earlier, allowMissingColumns=True)
    counts = ("calls", "calls_forward")
    amounts = (name for name in edges.columns if name not in ("src", "dst", *counts))
    return (
        rows.repartition("src", "dst")
        .groupBy("src", "dst")
        .agg(
            *(F.coalesce(F.sum(name), F.lit(0)).alias(name) for name in counts),
            *(F.sum(name).alias(name) for name in (*amounts, *TOTALS)),
            F.min("silent").alias("silent"),
        )
    )


def counts_by_node(pairs: DataFrame) -> DataFrame:
    """For each `node`, its `remembered` pairs that had more than one call, and those `kept` up."""
    is_remembered = (F.col("total_calls") > F.col("calls")) & (F.col("total_calls") > 1)
    marks = is_remembered.alias("was"), (is_remembered & (F.col("silent") == 0)).alias("is")
    ends = both_ways(pairs.select("u", "v", *marks), "u", "v", "was", "is")
    return ends.groupBy(F.col("this").alias("node")).agg(
        F.count_if("was").alias("remembered"), F.count_if("is").alias("kept")
    )


def with_recency(pairs: DataFrame, counts: DataFrame, decay: float) -> DataFrame:
    """Add `recency`: the share of its weight that a pair keeps after its silent months.

    Someone who keeps up far fewer pairs than is usual has probably moved on, so their silent pairs
    fade faster.
    """
    [(remembered, kept)] = counts.agg(F.sum("remembered"), F.sum("kept")).collect()
    usual = (kept + 1) / (remembered + 1)
    own = (F.col("kept") + IMAGINED_PAIRS * usual) / (F.col("remembered") + IMAGINED_PAIRS)
    constancy = counts.select("node", F.least(own / usual, F.lit(1.0)).alias("value"))
    months = range(1, MOST_SILENT_MONTHS + 1)
    faded = (F.when(F.col("silent") == n, round(float(decay**n), 6)) for n in months)
    left = F.coalesce(*faded, F.lit(0.0)) * F.col("of_u") * F.col("of_v")
    recency = F.when(F.col("silent") == 0, 1.0).otherwise(left)
    return at_both_ends(pairs, constancy).withColumn("recency", recency).drop("of_u", "of_v")
