"""Build `traffic`, the table of each edge's calls, time and hours, for circles and features."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.graph.nodes import with_nodes
from callweave.methods.circles.hours import HOURS_IN_WEEK, HOURS_PER_WORD, WORDS

HOUR_COLUMNS = tuple(f"hours_{word}" for word in range(WORDS))
EPOCH_HOUR_OF_WEEK = 72  # 1970 began on a Thursday, this many hours after the start of Monday


def hours_of_week(local_seconds: Column) -> dict[str, Column]:
    """Return aggregates that set a bit for each hour of the week in which a pair had a call.

    Args:
        local_seconds: Each call's start, in seconds since 1970 on the local clock.

    Returns:
        An aggregate for each name in `HOUR_COLUMNS`. The week's 168 bits are spread over those
        integer columns, and hour 0 begins at 00:00 on Monday.
    """
    hour = F.pmod(F.floor(local_seconds / 3600) + EPOCH_HOUR_OF_WEEK, F.lit(HOURS_IN_WEEK)).cast(
        "int"
    )
    bit = F.call_function("shiftleft", F.lit(1).cast("long"), hour % HOURS_PER_WORD)
    return {
        name: F.bit_or(F.when(F.floor(hour / HOURS_PER_WORD) == word, bit))
        for word, name in enumerate(HOUR_COLUMNS)
    }


def traffic_of(by_pair: DataFrame, seed: int) -> DataFrame:
    """Build the `traffic` table from the log's sums by pair.

    It has each edge's calls, talking time and hours of the week, from which circles and features
    are computed. It holds hashes and no ids, so the driver may read it.

    Args:
        by_pair: Rows of `src`, `dst`, `calls`, `calls_forward`, `HOUR_COLUMNS`, and `duration` and
            `duration_forward` in microseconds. Rows with a null `src` are dropped.
        seed: The seed of the hash from ids to nodes.

    Returns:
        Rows of `u`, `v`, `calls`, `calls_forward`, `microseconds`, `microseconds_forward` and
        `HOUR_COLUMNS`.
    """
    return with_nodes(by_pair.where(F.col("src").isNotNull()), seed).select(
        *("u", "v", "calls", "calls_forward"),
        F.col("duration").alias("microseconds"),
        F.col("duration_forward").alias("microseconds_forward"),
        *(F.coalesce(name, F.lit(0)).alias(name) for name in HOUR_COLUMNS),
    )
