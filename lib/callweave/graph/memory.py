"""Carry pairs from month to month, so that one that is silent for a while is not forgotten.

A row of the memory has a pair's totals over the months that it has been remembered, and the number
of months that it has been `silent`. It holds no number that is absent from its own month's calls.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

TOTALS = {"total_calls": "calls", "total_forward": "calls_forward", "total_duration": "duration"}
COLUMNS = ("src", "dst", *TOTALS, "silent")
MOST_SILENT_MONTHS = 12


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
        earlier = earlier.join(ids.toDF(end), end, "left_semi")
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


def recency(decay: float) -> Column:
    """The share of its weight that a pair keeps after its silent months."""
    months = range(MOST_SILENT_MONTHS + 1)
    cases = (F.when(F.col("silent") == n, round(float(decay**n), 6)) for n in months)
    return F.coalesce(*cases, F.lit(0.0))
