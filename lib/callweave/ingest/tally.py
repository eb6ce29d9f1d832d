"""Sum the log two ways: by pair into edges, and by file, outcome and day."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine, Grouping
from callweave.engines.portable.arithmetic import exact_sum, nearest
from callweave.engines.portable.patterns import rewritten
from callweave.engines.portable.text import path_of
from callweave.ingest.detect.rules import ACCEPTED, CONTINUED, REJECTED
from callweave.ingest.key import Key, number_masks
from callweave.ingest.pseudonyms import hidden, shape_only
from callweave.ingest.quality import spellings_of
from callweave.ingest.times import day_in

MILLION = 1_000_000  # sums of doubles depend on the order of rows, and sums of millionths do not
WEIGHT_DECIMALS = 16
TIMES = ("first_forward", "first_backward", "last_call")
BY_PAIR, BY_FILE = "pair", "file"  # the values of the column `grouping`
PAIR_KEYS, FILE_KEYS = ("src", "dst"), ("file", "outcome", "day", "unread", "raw")


def tally(
    engine: Engine,
    rows: DataFrame,
    zone: str,
    *,
    weighted: bool,
    timed: bool = False,
    key: Key | None = None,
    more_totals: Mapping[str, Column] | None = None,
) -> DataFrame:
    """Both kinds of sum in one table, which `edges_of`, `counts_of` and `rejects_of` read.

    `more_totals` are further aggregates by pair, of a call's `start` or its `duration_forward`.
    """
    by_pair = _totals_by_pair(weighted, timed) | dict(more_totals or {})
    by_file = {
        "rows": F.count("*"),
        "checksum": F.sum("checksum"),
        "spellings": F.bit_or("spellings"),
    }
    groupings = [
        Grouping(BY_PAIR, PAIR_KEYS, by_pair, is_large=True),
        Grouping(BY_FILE, FILE_KEYS, by_file),
    ]
    sums = engine.grouped_each_way(_summands(rows, zone), groupings)
    file, raw = as_shown(F.col("file"), F.col("raw"), key)
    file_id = F.when(F.col("file").isNotNull(), F.hash("file"))  # masked names may coincide
    sums = sums.withColumns({"file_id": file_id, "file": file, "raw": raw})
    return _in_order(hidden(engine, sums, key, *PAIR_KEYS)) if key else sums


def edges_of(by_pair: DataFrame) -> DataFrame:
    """The `edges` table."""
    optional = [name for name in ("listed_weight", *TIMES) if name in by_pair.columns]
    return by_pair.where(F.col("src").isNotNull()).select(  # that row sums what is no call
        *PAIR_KEYS,
        "calls",
        "calls_forward",
        *((F.col(name) / MILLION).alias(name) for name in ("duration", "cost")),
        *(F.timestamp_seconds(name).alias(name) if name in TIMES else name for name in optional),
    )


def counts_of(by_file: DataFrame) -> DataFrame:
    """The `calls`, `checksum` and `spellings` of each `file`, `outcome`, `day` and `unread`."""
    return by_file.groupBy("file", "file_id", "outcome", "day", "unread").agg(
        F.sum("rows").alias("calls"),
        F.sum("checksum").alias("checksum"),
        F.bit_or("spellings").alias("spellings"),
    )


def rejects_of(by_file: DataFrame) -> DataFrame:
    """The `rejects` table: each rejected row, as often as it occurred."""
    copies = F.explode(F.sequence(F.lit(1).cast("long"), F.col("rows")))
    rejected = by_file.where(F.col("outcome").isin(*REJECTED)).withColumn("copy", copies)
    return rejected.select("file", F.col("outcome").alias("reason"), "raw")


def as_shown(uri: Column, raw: Column, key: Key | None) -> tuple[Column, Column]:
    """A row's file and text, for `rejects`. With pseudonyms, neither shows a number."""
    file = path_of(uri)
    return (rewritten(file, number_masks()), shape_only(raw)) if key else (file, raw)


def _summands(rows: DataFrame, zone: str) -> DataFrame:
    is_call, parties = F.col("outcome") == ACCEPTED, (F.col("caller"), F.col("callee"))
    of_calls_and_parts = {
        "src": F.least(*parties),
        "dst": F.greatest(*parties),
        "duration": nearest(F.col("duration") * MILLION),
        "duration_forward": nearest(F.col("duration") * MILLION)
        * (parties[0] < parties[1]).cast("int"),
        "cost": nearest(F.col("cost") * MILLION),
    }
    is_part = is_call | (F.col("outcome") == CONTINUED)
    of_calls = {
        "start": F.col("start"),
        "forward": (parties[0] < parties[1]).cast("int"),
        "day": day_in(zone, F.col("start")),
        "unread": F.col("unread"),
        "weight": F.coalesce("weight", F.lit(1.0)),
        "spellings": spellings_of(*parties),
    }
    return rows.select(
        *(F.when(is_call, value).alias(name) for name, value in of_calls.items()),
        "file",
        "outcome",
        "raw",
        *(F.when(is_part, value).alias(name) for name, value in of_calls_and_parts.items()),
        F.hash(*parties, "start", "duration").alias("checksum"),
    )


def _totals_by_pair(weighted: bool, timed: bool) -> dict[str, Column]:
    def one_way(name: str, forward: int) -> Column:
        return F.when(F.col("forward") == forward, F.col(name))

    totals = {
        "calls": F.count("forward"),
        "calls_forward": F.sum("forward"),
        "duration": F.sum("duration"),
        "cost": F.sum("cost"),
    }
    if weighted:  # an edge listed once in each direction is still one edge of that weight
        each_way = (exact_sum(one_way("weight", way), WEIGHT_DECIMALS) for way in (0, 1))
        totals["listed_weight"] = F.greatest(*each_way)
    if timed:
        times = F.min(one_way("start", 1)), F.min(one_way("start", 0)), F.max("start")
        totals |= zip(TIMES, times, strict=True)
    return totals


def _in_order(sums: DataFrame) -> DataFrame:
    """Restore `src` < `dst`, since pseudonyms sort otherwise than their numbers."""
    turned = {
        "src": F.col("dst"),
        "dst": F.col("src"),
        "calls_forward": F.col("calls") - F.col("calls_forward"),
        "duration_forward": F.col("duration") - F.col("duration_forward"),
        "first_forward": F.col("first_backward"),
        "first_backward": F.col("first_forward"),
    }
    is_turned, present = F.col("src") > F.col("dst"), sums.columns
    return sums.withColumns(
        {
            name: F.when(is_turned, other).otherwise(F.col(name))
            for name, other in turned.items()
            if name in present
        }
    )
