"""Count each call once, though a log may list it twice or in parts.

Marking repeats needs a sort. So the pairs are hashed into buckets, and a quick search finds the
buckets that may hold a repeat. A clean log is not sorted at all. An engine that sorts slowly sorts
only those buckets. Spark sorts all, since its optimiser would copy the parsing into the filter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.frames import with_small_table
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.rules import ACCEPTED, CONTINUED, is_cut_length

SKEW = 2  # seconds by which two switches' clocks, or their roundings, may differ
SETUP = 60  # seconds by which the legs of one call id may begin apart
BUCKET_BITS = 20
MOST_SUSPECTS = 2**BUCKET_BITS // 4  # with more, a second scan costs about what it saves
# Columns of `outcomes.judged` that only this module needs.
OWN_COLUMNS = ("key", "call", "part", "is_incoming", "is_exact", "may_be_cut")


@dataclass(frozen=True)
class Repeats:
    """The ways in which a log's layouts allow a call to be listed more than once."""

    by_id: bool  # rows share a record's or a call's id
    exactly: bool  # rows agree in parties, second and length
    as_legs: bool  # an outgoing and an incoming row
    in_parts: bool  # a long call has several records in a row
    is_cut: bool  # a sample showed the length at which the switch cuts calls

    @classmethod
    def of(cls, layouts: Sequence[Layout], *, only_by_id: bool) -> "Repeats":
        ids = ("record_id", "linked_id")
        timed = [one for one in layouts if one.kind == "calls" and one.has("start")]
        timed = [] if only_by_id else timed
        divisible = [one for one in timed if one.may_have_parts and one.has("duration")]
        return cls(
            by_id=any(one.rules.repeats_rows or any(map(one.has, ids)) for one in layouts),
            exactly=any(one.has_seconds and one.has("duration") for one in timed),
            as_legs=any(one.has("direction") for one in timed),
            in_parts=any(
                one.cuts_long_calls or any(map(one.has, (*ids, "call_id"))) for one in divisible
            ),
            is_cut=any(one.cuts_long_calls for one in divisible),
        )


def without_repeats(
    engine: Engine, rows: DataFrame, ways: Repeats, *, may_store: bool
) -> DataFrame:
    """Change the outcome of further rows of a call to `duplicate`, or to `continued` for a part.

    If the engine `may_store` rows with their numbers, it sorts them once for all later scans.
    """
    once = engine.computed_once if may_store else lambda same: same
    most = MOST_SUSPECTS if engine.sorts_slowly else 0
    suspects = [] if ways.is_cut else _suspect_buckets(rows, ways, most + 1)
    if ways.is_cut or len(suspects) > most:
        rows = once(_mark_repeats(rows, ways).drop(*OWN_COLUMNS))
    elif suspects:
        listed = engine.lines_table(list(map(str, suspects)))
        listed = listed.select(F.col("raw").cast("long").alias("suspect"))
        rows = rows.withColumn("bucket", F.when(_is_call(), _bucket()))
        rows = with_small_table(rows, listed, F.col("bucket") == F.col("suspect"))
        is_clean = F.col("suspect").isNull()
        rows = rows.where(is_clean).unionByName(once(_mark_repeats(rows.where(~is_clean), ways)))
    return rows.drop("bucket", "suspect", *OWN_COLUMNS)


def _mark_repeats(rows: DataFrame, ways: Repeats) -> DataFrame:
    # Rows that are no calls stay spread out: one window would take all the anonymous ones.
    spread = F.when(_is_call(), 0).otherwise(F.xxhash64("start", "raw"))
    rows = rows.withColumn("pair", F.xxhash64("caller", "callee", spread)).repartition("pair")
    steps = (
        (ways.exactly, _mark_exact_copies),
        (ways.as_legs, _mark_incoming_legs),
        (ways.in_parts, _mark_parts),
        (ways.by_id, _mark_shared_ids),
    )
    for applies, mark in steps:
        rows = mark(rows) if applies else rows
    return rows.drop("pair")


def _bucket() -> Column:
    return F.xxhash64("caller", "callee").bitwiseAND(2**BUCKET_BITS - 1)


def _suspect_buckets(rows: DataFrame, ways: Repeats, limit: int) -> list[int]:
    """The buckets in which two calls agree in a hash of what repeats would have in common.

    The hash ends in the bucket's bits, so that one number a row is all that is shuffled.
    """
    # What two rows share; and the leg, where they must also differ in that.
    probes: list[tuple[Column, Column | None]] = []
    if ways.by_id:
        probes.append((F.col("key"), None))
    if ways.exactly:
        probes.append((F.when(F.col("is_exact"), F.xxhash64("start", "duration")), None))
    if ways.in_parts:
        probes.append((F.col("call"), None))
    if ways.as_legs:  # two grids of time, so that close rows share a cell in one of them
        cells = (F.floor((F.col("start") + shift) / (2 * SETUP)) for shift in (0, SETUP))
        probes += [(cell, F.col("is_incoming")) for cell in cells]
    if not probes:
        return []

    def hashed(shared: Column, probe: int) -> Column:
        whole = F.xxhash64("caller", "callee", shared, F.lit(probe))
        return F.shiftleft(whole, BUCKET_BITS).bitwiseOR(_bucket())

    marks = [
        F.struct(
            F.when(_is_call() & shared.isNotNull(), hashed(shared, n)).alias("hash"),
            (F.lit(None) if leg is None else leg).cast("int").alias("leg"),
        )
        for n, (shared, leg) in enumerate(probes)
    ]
    marked = (
        rows.select(F.inline(F.array(*marks)))
        if marks[1:]
        else rows.select(marks[0].alias("m")).select("m.*")
    )
    groups = (
        marked.repartition("hash")
        .groupBy("hash")
        .agg(F.count("hash").alias("rows"), F.avg("leg").alias("legs"))
    )
    has_both_legs = F.col("legs").isNull() | (F.col("legs") % 1 != 0)
    repeated = groups.where((F.col("rows") > 1) & has_both_legs)
    buckets = repeated.select(F.col("hash").bitwiseAND(2**BUCKET_BITS - 1)).distinct()
    return [bucket for (bucket,) in buckets.limit(limit).collect()]


def _mark_exact_copies(rows: DataFrame) -> DataFrame:
    copies = _among_calls("start", "duration", "part", "is_exact")
    place = F.row_number().over(
        copies.orderBy(F.desc("cost"), "is_incoming", "key", "call", "file")
    )
    return _marked(rows, F.col("is_exact") & (place > 1), "duplicate")


def _mark_incoming_legs(rows: DataFrame) -> DataFrame:
    """Drop an incoming row that has an outgoing one beside it in time.

    Messages, and rows with only a date, may truly repeat. Numbering each leg's copies lines them
    up in twos, so that three outgoing and three incoming rows are three calls.
    """
    alike = _among_calls("start", "duration", "is_incoming").orderBy(
        F.desc("cost"), "key", "call", "file"
    )
    rows = rows.withColumn("copy", F.row_number().over(alike))
    in_time = _among_calls().orderBy("start", "duration", "copy", "is_incoming")
    is_second_leg = F.lit(False)
    for beside in (F.lag, F.lead):
        other = {
            name: beside(name).over(in_time)
            for name in ("is_incoming", "start", "duration", "call", "copy")
        }
        apart, lengths = (F.abs(other[name] - F.col(name)) for name in ("start", "duration"))
        is_close = (apart <= SKEW) & F.coalesce(lengths <= SKEW, F.lit(True))
        is_same_call = is_close | ((other["call"] == F.col("call")) & (apart <= SETUP))
        is_second_leg |= ~other["is_incoming"] & (other["copy"] == F.col("copy")) & is_same_call
    return _marked(rows, F.col("is_incoming") & is_second_leg, "duplicate").drop("copy")


def _mark_parts(rows: DataFrame) -> DataFrame:
    """A part has the next number within its call, or begins just where the row before it ends."""
    in_order = _among_calls("call").orderBy("start", "part", F.desc("duration"), "key", "file")
    start, length, part = (F.lag(name).over(in_order) for name in ("start", "duration", "part"))
    gap, has_id = F.col("start") - (start + length), F.col("call").isNotNull()
    follows = (F.abs(gap) <= SKEW) & (F.col("start") > start) & (has_id | is_cut_length(length))
    is_next = has_id & (F.col("part") > part) & (gap <= SETUP)
    return _marked(rows, F.col("may_be_cut") & (follows | is_next), CONTINUED)


def _mark_shared_ids(rows: DataFrame) -> DataFrame:
    """Of the rows with one id, the longest counts."""
    longest = _among_calls("key").orderBy(F.desc("duration"), F.desc("cost"), "start", "file")
    return _marked(rows, F.col("key").isNotNull() & (F.row_number().over(longest) > 1), "duplicate")


def _is_call() -> Column:
    return F.col("outcome") == ACCEPTED


def _among_calls(*alike: str) -> WindowSpec:
    return Window.partitionBy("pair", "caller", "callee", "outcome", *alike)


def _marked(rows: DataFrame, is_repeat: Column, outcome: str) -> DataFrame:
    rows = rows.withColumn("is_repeat", is_repeat)
    changed = F.when(_is_call() & F.col("is_repeat"), outcome).otherwise(F.col("outcome"))
    return rows.withColumn("outcome", changed).drop("is_repeat")
