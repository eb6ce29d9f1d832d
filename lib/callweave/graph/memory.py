"""Remember pairs from month to month, so that a tie survives a few months without calls.

The memory is a table with a row for each pair. The row has the pair's totals over the months for
which it has been remembered, and the number of months since its last call (`silent`). A month's
memory holds no phone number that is absent from that month's calls. The design is this project's
own.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import semi_join
from callweave.graph.nodes import both_ways, with_end_values

# Each running total of the memory, and the column of `edges` that it sums.
TOTALS = {"total_calls": "calls", "total_forward": "calls_forward", "total_duration": "duration"}
COLUMNS = ("u", "v", *TOTALS, "silent")
MAX_SILENT_MONTHS = 12  # a pair that is silent for longer has no weight left
# A node's retention rate is smoothed with this many pseudo-pairs at the overall rate, so that one
# silent pair does not decide it.
PSEUDO_PAIRS = 2


def as_memory(edges: DataFrame) -> DataFrame:
    """Add to one month's edges the columns with which pairs are remembered in later months.

    The running totals start as the month's own sums, and `silent`, the number of months since the
    last call, starts at 0.
    """
    totals = {name: F.col(monthly) for name, monthly in TOTALS.items()}
    return edges.withColumns(totals | {"silent": F.lit(0)})


def with_previous_months(
    edges: DataFrame, memory: DataFrame, nodes: DataFrame, gap: int
) -> DataFrame:
    """Merge the pairs remembered from previous months into the current month's edges.

    Args:
        edges: The current month's edges.
        memory: The previous run's memory, with the columns in `COLUMNS`.
        nodes: The `node` of each current subscriber. A remembered pair is dropped unless both of
            its ends are here.
        gap: The number of months since `memory` was stored.

    Returns:
        A row for each pair, with the columns of `edges` for the current month, the `TOTALS` over
        all its months, and `silent`. A pair that is only remembered has 0 `calls`.
    """
    remembered = memory.select(*COLUMNS).withColumn("silent", F.col("silent") + gap)
    for end in ("u", "v"):
        remembered = semi_join(remembered, end, nodes)
    rows = as_memory(edges).unionByName(remembered, allowMissingColumns=True)
    # A pair that is only remembered gets 0 for these counts, and null for the other amounts.
    counts = ("calls", "calls_forward")
    amounts = (name for name in edges.columns if name not in ("u", "v", *counts))
    return (
        rows.repartition("u", "v")
        .groupBy("u", "v")
        .agg(
            *(F.coalesce(F.sum(name), F.lit(0)).alias(name) for name in counts),
            *(F.sum(name).alias(name) for name in (*amounts, *TOTALS)),
            F.min("silent").alias("silent"),
        )
    )


def count_retained_pairs(pairs: DataFrame) -> DataFrame:
    """Count each node's pairs from previous months, and how many of those are still in contact.

    Args:
        pairs: The result of `with_previous_months`.

    Returns:
        Each `node` with `remembered`, the number of its pairs from previous months that have more
        than one call in all, and `kept`, the number of those with a call in the current month.
    """
    # A total above this month's calls means that the pair also called in a previous month.
    is_remembered = (F.col("total_calls") > F.col("calls")) & (F.col("total_calls") > 1)
    flags = is_remembered.alias("was"), (is_remembered & (F.col("silent") == 0)).alias("is")
    ends = both_ways(pairs.select("u", "v", *flags), "u", "v", "was", "is")
    return ends.groupBy(F.col("this").alias("node")).agg(
        F.count_if("was").alias("remembered"), F.count_if("is").alias("kept")
    )


def with_recency(pairs: DataFrame, counts: DataFrame, decay: float) -> DataFrame:
    """Add `recency`: the share of its weight that a pair keeps after its months without calls.

    The share is 1 for a pair with a call in the current month. Otherwise it is `decay` to the power
    of the silent months, and 0 after more than `MAX_SILENT_MONTHS`. Someone who stays in contact
    with fewer of their pairs than is usual has probably moved on, so their silent pairs are scaled
    down further, by the ratio of their own retention rate to the overall one.

    Args:
        pairs: Rows with `u`, `v` and `silent`.
        counts: The result of `count_retained_pairs`.
        decay: The share of its weight that a pair keeps for each silent month.

    Returns:
        The pairs with the added column `recency`.
    """
    [(remembered, kept)] = counts.agg(F.sum("remembered"), F.sum("kept")).collect()
    overall_rate = (kept + 1) / (remembered + 1)
    node_rate = (F.col("kept") + PSEUDO_PAIRS * overall_rate) / (F.col("remembered") + PSEUDO_PAIRS)
    relative_rates = counts.select(
        "node", F.least(node_rate / overall_rate, F.lit(1.0)).alias("value")
    )
    months = range(1, MAX_SILENT_MONTHS + 1)
    # The powers are computed here and looked up by `silent`. Beyond the last, none matches.
    faded = (F.when(F.col("silent") == n, round(float(decay**n), 6)) for n in months)
    share_left = F.coalesce(*faded, F.lit(0.0)) * F.col("of_u") * F.col("of_v")
    recency = F.when(F.col("silent") == 0, 1.0).otherwise(share_left)
    return (
        with_end_values(pairs, relative_rates).withColumn("recency", recency).drop("of_u", "of_v")
    )
