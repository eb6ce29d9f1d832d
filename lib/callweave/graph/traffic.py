"""The table `traffic`: each edge by its nodes, with what circles and features need of its calls."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.graph.nodes import with_nodes
from callweave.methods.circles.hours import HOURS_IN_WEEK, HOURS_PER_WORD, WORDS

HOUR_COLUMNS = tuple(f"hours_{word}" for word in range(WORDS))
MONDAY = 72  # hours from the Monday before 1970 began


def hours_of_week(local_seconds: Column) -> dict[str, Column]:
    """Return aggregates that set a bit for each hour of the week in which a pair had a call."""
    hour = F.pmod(F.floor(local_seconds / 3600) + MONDAY, F.lit(HOURS_IN_WEEK)).cast("int")
    bit = F.call_function("shiftleft", F.lit(1).cast("long"), hour % HOURS_PER_WORD)
    return {
        name: F.bit_or(F.when(F.floor(hour / HOURS_PER_WORD) == word, bit))
        for word, name in enumerate(HOUR_COLUMNS)
    }


def traffic_of(by_pair: DataFrame, seed: int) -> DataFrame:
    """From the log's sums by pair. It holds no id, so the driver may read it."""
    return with_nodes(by_pair.where(F.col("src").isNotNull()), seed).select(
        *("u", "v", "calls", "calls_forward"),
        F.col("duration").alias("microseconds"),
        F.col("duration_forward").alias("microseconds_forward"),
        *(F.coalesce(name, F.lit(0)).alias(name) for name in HOUR_COLUMNS),
    )
