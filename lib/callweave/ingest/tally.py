"""Aggregate a log in one pass: by pair into edges, and by file, outcome and day into counts."""

from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine, Grouping
from callweave.engines.portable.arithmetic import exact_sum, round_half_up
from callweave.engines.portable.patterns import replace_patterns
from callweave.engines.portable.text import uri_to_path
from callweave.ingest.detect.rules import ACCEPTED, CONTINUED, REJECTED
from callweave.ingest.key import Key, number_masks
from callweave.ingest.pseudonyms import mask_row_text, pseudonymise
from callweave.ingest.quality import spellings_of
from callweave.ingest.times import local_day

# Amounts are summed as whole millionths, because a sum of doubles depends on the order of rows.
MILLION = 1_000_000
WEIGHT_DECIMALS = 16  # decimal places to which an edge list's weights are summed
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
    """Sum a log's rows by pair of numbers, and by file, outcome and day, into one table.

    Parsing is slow, so one scan serves for both. `edges_of`, `counts_of` and `rejects_of` turn the
    result into the tables that a run keeps.

    Args:
        engine: The engine that holds the rows.
        rows: The log's parsed rows, with their outcomes.
        zone: The time zone in which days are counted.
        weighted: Whether to sum an edge list's weights, as `listed_weight`.
        timed: Whether to add the times of each pair's first call each way and of its last call.
        key: The key for pseudonyms, if they are on.
        more_totals: Further aggregates by pair, of a call's `start` or its `duration_forward`.

    Returns:
        A DataFrame whose column `grouping` is `BY_PAIR` or `BY_FILE`. It has the keys and totals
        of both groupings. Durations and costs are in millionths.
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
    sums = engine.aggregate_groupings(_summands(rows, zone), groupings)
    file, raw = file_and_text_for_output(F.col("file"), F.col("raw"), key)
    file_id = F.when(F.col("file").isNotNull(), F.hash("file"))  # masked names may coincide
    sums = sums.withColumns({"file_id": file_id, "file": file, "raw": raw})
    return _reorder_pair_ends(pseudonymise(engine, sums, key, *PAIR_KEYS)) if key else sums


def edges_of(by_pair: DataFrame) -> DataFrame:
    """Build the table `edges` from the sums by pair.

    Args:
        by_pair: The rows of `tally` that are grouped by pair.

    Returns:
        A DataFrame with `src` < `dst`, `calls`, `calls_forward` (from `src` to `dst`), `duration`
        in seconds and `cost`. It also has `listed_weight` and the `TIMES` if they were summed.
    """
    optional = [name for name in ("listed_weight", *TIMES) if name in by_pair.columns]
    # The rows that are not calls were all summed into one row, whose `src` is null.
    return by_pair.where(F.col("src").isNotNull()).select(
        *PAIR_KEYS,
        "calls",
        "calls_forward",
        *((F.col(name) / MILLION).alias(name) for name in ("duration", "cost")),
        *(F.timestamp_seconds(name).alias(name) if name in TIMES else name for name in optional),
    )


def counts_of(by_file: DataFrame) -> DataFrame:
    """Count the rows of each file by outcome and day, for the manifest and the quality checks.

    Args:
        by_file: The rows of `tally` that are grouped by file.

    Returns:
        A DataFrame with the keys `file`, `file_id`, `outcome`, `day` and `unread`. Its totals are
        `calls` (rows of any outcome), their `checksum`, and `spellings`, a bit mask of the ways in
        which their numbers are written, such as with `+` or with `00`.
    """
    return by_file.groupBy("file", "file_id", "outcome", "day", "unread").agg(
        F.sum("rows").alias("calls"),
        F.sum("checksum").alias("checksum"),
        F.bit_or("spellings").alias("spellings"),
    )


def rejects_of(by_file: DataFrame) -> DataFrame:
    """Build the table `rejects`, with each rejected row as many times as it occurred.

    Args:
        by_file: The rows of `tally` that are grouped by file.

    Returns:
        A DataFrame with `file`, `reason` and `raw`.
    """
    copies = F.explode(F.sequence(F.lit(1).cast("long"), F.col("rows")))
    rejected = by_file.where(F.col("outcome").isin(*REJECTED)).withColumn("copy", copies)
    return rejected.select("file", F.col("outcome").alias("reason"), "raw")


def file_and_text_for_output(uri: Column, raw: Column, key: Key | None) -> tuple[Column, Column]:
    """Return a row's path and text for the output, with numbers masked if pseudonyms are on."""
    file = uri_to_path(uri)
    return (replace_patterns(file, number_masks()), mask_row_text(raw)) if key else (file, raw)


def _summands(rows: DataFrame, zone: str) -> DataFrame:
    """Project each parsed row to the keys and values that `tally` aggregates.

    A pair is ordered so that `src` < `dst`, and `forward` is 1 if `src` made the call. Most values
    are null unless the row is an accepted call. A later part of a long call adds its duration and
    cost to its pair, but does not count as a call.
    """
    is_call, parties = F.col("outcome") == ACCEPTED, (F.col("caller"), F.col("callee"))
    of_calls_and_parts = {
        "src": F.least(*parties),
        "dst": F.greatest(*parties),
        "duration": round_half_up(F.col("duration") * MILLION),
        "duration_forward": round_half_up(F.col("duration") * MILLION)
        * (parties[0] < parties[1]).cast("int"),
        "cost": round_half_up(F.col("cost") * MILLION),
    }
    is_call_or_part = is_call | (F.col("outcome") == CONTINUED)
    of_calls = {
        "start": F.col("start"),
        "forward": (parties[0] < parties[1]).cast("int"),
        "day": local_day(zone, F.col("start")),
        "unread": F.col("unread"),
        "weight": F.coalesce("weight", F.lit(1.0)),
        "spellings": spellings_of(*parties),
    }
    return rows.select(
        *(F.when(is_call, value).alias(name) for name, value in of_calls.items()),
        "file",
        "outcome",
        "raw",
        *(F.when(is_call_or_part, value).alias(name) for name, value in of_calls_and_parts.items()),
        F.hash(*parties, "start", "duration").alias("checksum"),
    )


def _totals_by_pair(weighted: bool, timed: bool) -> dict[str, Column]:
    """Return the aggregates that sum a pair's calls into an edge, keyed by column name."""

    def one_way(name: str, forward: int) -> Column:
        """Return a column's value for calls in one direction (1 is forward), or else null."""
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
        times = (
            F.min(one_way("start", forward=1)),
            F.min(one_way("start", forward=0)),
            F.max("start"),
        )
        totals |= zip(TIMES, times, strict=True)
    return totals


def _reorder_pair_ends(sums: DataFrame) -> DataFrame:
    """Restore `src` < `dst` after the ids were replaced by pseudonyms, which sort differently.

    Where the ends are swapped, the columns that depend on the direction are adjusted to match.
    """
    swapped = {
        "src": F.col("dst"),
        "dst": F.col("src"),
        "calls_forward": F.col("calls") - F.col("calls_forward"),
        "duration_forward": F.col("duration") - F.col("duration_forward"),
        "first_forward": F.col("first_backward"),
        "first_backward": F.col("first_forward"),
    }
    is_swapped, present = F.col("src") > F.col("dst"), sums.columns
    return sums.withColumns(
        {
            name: F.when(is_swapped, other).otherwise(F.col(name))
            for name, other in swapped.items()
            if name in present
        }
    )
