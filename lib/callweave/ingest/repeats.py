"""Count each call once, even if a log lists it twice or splits it into several records.

Marking repeats needs each pair's rows in order. Spark sorts the partitions of the scan's one
shuffle. An engine that sorts slowly first searches for the pairs that may hold a repeat, and sorts
only those.

The rules are the project's own. docs/reference/inputs.md lists them under "One call counts once".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.frames import anti_join, semi_join
from callweave.ingest.detect.layout import Layout
from callweave.ingest.ids import PAIR_CODES, PAIR_KEYS
from callweave.ingest.rules import ACCEPTED, CONTINUED, DUPLICATE, OUTCOMES, is_cut_length
from callweave.ingest.totals import has_outcome

MAX_SKEW_SECONDS = 2  # seconds by which two switches' clocks, or their roundings, may differ
MAX_SETUP_SECONDS = 60  # seconds by which the starts of two legs with one call id may differ
BUCKET_BITS = 32  # the search hashes pairs into 2**BUCKET_BITS buckets
# The columns of `outcomes.classify_records` that only this module needs:
#   key          a hash that duplicates share, from their ids or their text
#   call         a hash of the call's id, which its legs and parts share
#   part         the record's sequence number within a long call
#   is_incoming  the row's direction, or null
#   is_exact     whether it is no message, and has a duration and a start exact to the second
#   may_be_cut   whether it may be one of several records of a long call
REPEAT_COLUMNS = ("key", "call", "part", "is_incoming", "is_exact", "may_be_cut")


@dataclass(frozen=True)
class RepeatKinds:
    """The ways in which a log's layouts allow a call to be listed more than once.

    Attributes:
        by_id: Rows may share a record id or a linked id, or repeat each other's text.
        exact_copies: Rows may agree in their parties, start second and duration.
        as_legs: A call may have two legs: an outgoing row for the caller, and an incoming row for
            the callee.
        in_parts: A long call may be split into several consecutive records.
        has_split_calls: A sample showed the length at which the switch splits calls. The log is
            then sorted without a search for repeats.
    """

    by_id: bool
    exact_copies: bool
    as_legs: bool
    in_parts: bool
    has_split_calls: bool

    @classmethod
    def of(cls, layouts: Sequence[Layout], *, only_by_id: bool) -> "RepeatKinds":
        """Work out from the columns of a log's layouts which kinds of repeat can be detected.

        With `only_by_id`, the kinds that are recognised by the times of calls are left out.
        """
        id_purposes = ("record_id", "linked_id")
        timed = [layout for layout in layouts if layout.kind == "calls" and layout.has("start")]
        timed = [] if only_by_id else timed
        divisible = [layout for layout in timed if layout.may_have_parts and layout.has("duration")]
        return cls(
            by_id=any(
                layout.rules.repeats_rows or any(map(layout.has, id_purposes)) for layout in layouts
            ),
            exact_copies=any(layout.has_seconds and layout.has("duration") for layout in timed),
            as_legs=any(layout.has("direction") for layout in timed),
            in_parts=any(
                layout.cuts_long_calls or any(map(layout.has, (*id_purposes, "call_id")))
                for layout in divisible
            ),
            has_split_calls=any(layout.cuts_long_calls for layout in divisible),
        )

    @property
    def columns(self) -> set[str]:
        """The columns of the parsed rows that the rules for these kinds read."""
        if not (self.by_id or self.exact_copies or self.as_legs or self.in_parts):
            return set()
        return {"start", "duration", "cost", *REPEAT_COLUMNS} - (
            set() if self.in_parts else {"may_be_cut"}
        )


def mark_repeats(engine: Engine, rows: DataFrame, kinds: RepeatKinds) -> DataFrame:
    """Change the outcome of all but one of a call's rows to `duplicate` or `continued`.

    A `continued` row is a later part of a long call, whose duration and cost still count.

    Args:
        rows: Rows with a pair from `ids.with_pair`, a numbered `outcome` and `kinds.columns`.
        kinds: The kinds of repeat to look for.
    """
    if not (kinds.columns and engine.sorts_slowly) or kinds.has_split_calls:
        return _apply_repeat_rules(rows, kinds)
    suspects = engine.materialize(_suspect_buckets(engine, rows, kinds))
    if not suspects.count():
        return rows
    rows = rows.withColumn("bucket", _bucket())
    marked = _apply_repeat_rules(semi_join(rows, "bucket", suspects), kinds)
    return anti_join(rows, "bucket", suspects).unionByName(marked).drop("bucket")


def _apply_repeat_rules(rows: DataFrame, kinds: RepeatKinds) -> DataFrame:
    steps = (
        (kinds.exact_copies, _mark_exact_copies),
        (kinds.as_legs, _mark_incoming_legs),
        (kinds.in_parts, partial(_mark_parts, without_ids=kinds.has_split_calls)),
        (kinds.by_id, _mark_shared_ids),
    )
    for applies, mark in steps:
        rows = mark(rows) if applies else rows
    return rows


def _bucket() -> Column:
    return F.xxhash64(*PAIR_CODES, "is_forward").bitwiseAND(2**BUCKET_BITS - 1)


def _suspect_buckets(engine: Engine, rows: DataFrame, kinds: RepeatKinds) -> DataFrame:
    """Return the hash buckets of the (caller, callee) pairs that may hold a repeated call.

    For each kind of repeat, every call gets a hash of what its repeats would have in common with
    it. A bucket is suspect if two calls have the same hash. The low bits of the hash are the
    bucket, so that only that number has to be grouped, and not the row.
    """
    # Each probe is a value that repeats share. For legs (the outgoing and the incoming row of one
    # call), it comes with the direction, in which they must differ.
    probes: list[tuple[Column, Column | None]] = []
    if kinds.by_id:
        probes.append((F.col("key"), None))
    if kinds.exact_copies:
        probes.append((F.when(F.col("is_exact"), F.xxhash64("start", "duration")), None))
    if kinds.in_parts:
        probes.append((F.col("call"), None))
    if kinds.as_legs:  # two staggered time grids, so that close rows share a cell in one of them
        cells = (
            F.floor((F.col("start") + shift) / (2 * MAX_SETUP_SECONDS))
            for shift in (0, MAX_SETUP_SECONDS)
        )
        probes += [(cell, F.col("is_incoming")) for cell in cells]

    def mark(probe: int, shared: Column, leg: Column | None) -> list[Column]:
        hashed = F.shiftleft(F.xxhash64(shared, F.lit(probe)), BUCKET_BITS).bitwiseOR(_bucket())
        return [
            F.when(has_outcome(ACCEPTED) & shared.isNotNull(), hashed).alias("hash"),
            (F.lit(None) if leg is None else leg).cast("int").alias("leg"),
        ]

    marks = [mark(number, *probe) for number, probe in enumerate(probes)]
    # Make one row for each probe of each call. A single probe needs no exploding.
    marked = rows.select([F.inline(F.array(*map(F.struct, marks)))] if marks[1:] else marks[0])
    totals = [F.count("*").alias("rows")]
    is_repeated = F.col("hash").isNotNull() & (F.col("rows") > 1)
    if kinds.as_legs:  # The mean of the 0 or 1 directions is a fraction only if both occur.
        totals.append(F.avg("leg").alias("legs"))
        is_repeated &= F.col("legs").isNull() | (F.col("legs") % 1 != 0)
    groups = engine.group_many(marked, ["hash"]).agg(*totals)
    bucket = F.col("hash").bitwiseAND(2**BUCKET_BITS - 1).alias("bucket")
    return groups.where(is_repeated).select(bucket).distinct()


def _mark_exact_copies(rows: DataFrame) -> DataFrame:
    """Mark as `duplicate` all but one of the calls with equal parties, start, duration and part.

    Only rows flagged `is_exact` are marked, since messages and rows with coarse times may truly
    repeat. The copy with the highest cost is kept.
    """
    copies = _pair_window("start", "duration", "part", "is_exact")
    copy_number = F.row_number().over(
        copies.orderBy(F.desc("cost"), "is_incoming", "key", "call", "unread")
    )
    return _set_outcome(rows, F.col("is_exact") & (copy_number > 1), DUPLICATE)


def _mark_incoming_legs(rows: DataFrame) -> DataFrame:
    """Mark an incoming row as `duplicate` if an outgoing row lists the same call.

    The outgoing row must be next to it in time order, and either agree closely in start and
    duration, or begin within a minute under the same call id.

    Messages, and rows with only a date, may truly repeat. So the identical rows of each direction
    are numbered and paired by number: three outgoing and three incoming rows are three calls.
    """
    alike = _pair_window("start", "duration", "is_incoming").orderBy(
        F.desc("cost"), "key", "call", "unread"
    )
    rows = rows.withColumn("copy", F.row_number().over(alike))
    in_time = _pair_window().orderBy("start", "duration", "copy", "is_incoming")
    # Compare each row with the one before it and the one after it.
    is_second_leg = F.lit(False)
    for lag_or_lead in (F.lag, F.lead):
        other = {
            name: lag_or_lead(name).over(in_time)
            for name in ("is_incoming", "start", "duration", "call", "copy")
        }
        start_gap, duration_gap = (
            F.abs(other[name] - F.col(name)) for name in ("start", "duration")
        )
        # If a duration is unknown, the starts alone decide.
        is_close = (start_gap <= MAX_SKEW_SECONDS) & F.coalesce(
            duration_gap <= MAX_SKEW_SECONDS, F.lit(True)
        )
        is_same_call = is_close | (
            (other["call"] == F.col("call")) & (start_gap <= MAX_SETUP_SECONDS)
        )
        is_second_leg |= ~other["is_incoming"] & (other["copy"] == F.col("copy")) & is_same_call
    return _set_outcome(rows, F.col("is_incoming") & is_second_leg, DUPLICATE).drop("copy")


def _mark_parts(rows: DataFrame, *, without_ids: bool) -> DataFrame:
    """Mark as `continued` each row that is a later part of a long call split into several records.

    Such a row has a higher part number than the row before it under the same call id, or begins
    just where that row ends. A row without a call id is marked only if `without_ids`, since the
    quick search does not look for those. The row before it must then have a round length at which
    a switch might split calls.
    """
    in_order = _pair_window("call").orderBy("start", "part", F.desc("duration"), "key", "unread")
    previous_start, previous_duration, previous_part = (
        F.lag(name).over(in_order) for name in ("start", "duration", "part")
    )
    gap = F.col("start") - (previous_start + previous_duration)
    has_id = F.col("call").isNotNull()
    follows = (
        (F.abs(gap) <= MAX_SKEW_SECONDS)
        & (F.col("start") > previous_start)
        & (has_id | is_cut_length(previous_duration) if without_ids else has_id)
    )
    is_next_part = has_id & (F.col("part") > previous_part) & (gap <= MAX_SETUP_SECONDS)
    return _set_outcome(rows, F.col("may_be_cut") & (follows | is_next_part), CONTINUED)


def _mark_shared_ids(rows: DataFrame) -> DataFrame:
    """Mark as `duplicate` all but the longest of the calls with the same parties and `key`.

    `key` is a hash of the row's linked id, record id or text. Rows without one are left alone.
    """
    longest_first = _pair_window("key").orderBy(
        F.desc("duration"), F.desc("cost"), "start", "unread"
    )
    return _set_outcome(
        rows, F.col("key").isNotNull() & (F.row_number().over(longest_first) > 1), DUPLICATE
    )


def _pair_window(*equal_columns: str) -> WindowSpec:
    """Return a window over the rows with the same caller, callee, outcome and `equal_columns`."""
    return Window.partitionBy(*PAIR_KEYS, "is_forward", "outcome", *equal_columns)


def _set_outcome(rows: DataFrame, is_repeat: Column, outcome: str) -> DataFrame:
    rows = rows.withColumn("is_repeat", is_repeat)
    changed = F.when(has_outcome(ACCEPTED) & F.col("is_repeat"), OUTCOMES.index(outcome))
    return rows.withColumn("outcome", changed.otherwise(F.col("outcome"))).drop("is_repeat")
