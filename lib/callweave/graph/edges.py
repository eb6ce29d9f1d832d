"""Sum calls into edges. The same pass counts the other rows, so the log is read once."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

# Sums of doubles depend on the order of rows. Sums of millionths, and of decimals, do not.
MILLION = 1_000_000
EXACT_WEIGHT = "decimal(38, 16)"


def tally(
    rows: DataFrame, *, accepted: str, rejected: tuple[str, ...], weighted: bool
) -> DataFrame:
    """Group rows by `outcome` and pair.

    Accepted rows become edges. Skipped rows have no pair, so they collapse to a count. Rejected
    rows carry their file in `src` and their text in `dst`.
    """
    is_accepted, is_rejected = F.col("outcome") == accepted, F.col("outcome").isin(*rejected)

    def key(of_call: Column, of_reject: str) -> Column:
        return F.when(is_accepted, of_call).when(is_rejected, F.col(of_reject))

    def total(name: str) -> Column:
        millionths = F.when(is_accepted, F.rint(F.col(name) * MILLION).cast("long"))
        return (F.sum(millionths) / MILLION).alias(name)

    is_forward = F.col("caller") < F.col("callee")
    sums = [
        F.count("*").alias("calls"),
        F.count_if(is_forward).alias("calls_forward"),
        total("duration"),
        total("cost"),
    ]
    if weighted:
        # An edge listed once in each direction is still one edge of that weight.
        weight = F.when(is_accepted, F.coalesce("weight", F.lit(1.0)).cast(EXACT_WEIGHT))
        each_way = (F.sum(F.when(way, weight)) for way in (is_forward, ~is_forward))
        sums.append(F.greatest(*each_way).cast("double").alias("listed_weight"))
    return rows.groupBy(
        "outcome",
        key(F.least("caller", "callee"), "file").alias("src"),
        key(F.greatest("caller", "callee"), "raw").alias("dst"),
    ).agg(*sums)


def rejected_rows(tallied: DataFrame, rejected: tuple[str, ...]) -> DataFrame:
    """The `rejects` table: each rejected row, as often as it occurred."""
    rows = tallied.where(F.col("outcome").isin(*rejected))
    path = F.url_decode(F.replace(F.col("src"), F.lit("+"), F.lit("%2B")))
    copies = rows.withColumn("copy", F.explode(F.sequence(F.lit(1), F.col("calls"))))
    return copies.select(
        F.regexp_replace(path, "^file:/+", "/").alias("file"),
        F.col("outcome").alias("reason"),
        F.col("dst").alias("raw"),
    )
