"""The stage that scans the log: it sums the calls by pair, and accounts for every row."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from callweave.engines.portable.frames import union_all
from callweave.errors import InputError
from callweave.graph.batches import sums_by_key
from callweave.graph.nodes import node_of
from callweave.ingest import counts as checks
from callweave.ingest import habits, tally
from callweave.ingest.ids import id_of
from callweave.ingest.log import CallLog
from callweave.ingest.period import Period
from callweave.ingest.quality import Count, check_last_days, check_quality, duplicate_files
from callweave.ingest.rules import ACCEPTED, ERASED, OUTCOMES
from callweave.ingest.sanity_checks import doubling_warnings
from callweave.ingest.totals import ByNumber, Total
from callweave.methods.circles.calendar import Calendar
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context

NO_REJECTS = pa.table({name: pa.array([], pa.string()) for name in ("file", "reason", "raw")})


def rows_of_kind(kind: str, table: str = "pairs") -> str:
    """Return the name of the part of a stored tally that holds one kind of row."""
    return f"{table}/kind={kind}"


EDGES = rows_of_kind(tally.EDGES)
UNANSWERED_PAIRS = rows_of_kind(tally.OTHER_PAIRS)  # those with no accepted call


def all_pairs(run: Context) -> DataFrame:
    """Return the scan's pairs, including those with no accepted call."""
    parts = filter(run.work.has, [EDGES, UNANSWERED_PAIRS])
    return union_all(list(map(run.work.read, parts)))


@dataclass(frozen=True)
class Scan:
    """What the scan saw of the log: the `days` with calls, as ISO dates in order."""

    days: list[str]
    calendar: Calendar


def _load(run: Context, found: Findings) -> Scan:
    calls_by_day = found.quality["calls_by_day"]
    return Scan(list(calls_by_day), Calendar.of(calls_by_day, run.day_words))


def _declared_totals(run: Context) -> list[Total]:
    """Return the totals of all the job's stages. Several may declare the same one."""
    return list({total.name: total for other in run.stages for total in other.totals(run)}.values())


@stage("edges", "Summing calls into edges", writes=["pairs", "numbers"], gives=_load)
def edges(run: Context, *, more_columns: Sequence[str] = ()) -> Findings:
    """Scan the log for the totals of all the job's stages, and write `edges` and `rejects`.

    The totals by pair go to `pairs`, and to `edges` too if `more_columns` names them. Those by
    number go to `numbers`, which has a `node` for every id in a row that some total counts.
    """
    work, totals = run.work, _declared_totals(run)
    found = scan(run, run.log, totals, "pairs", "rejects")
    # Only the scan shows how many days the log has. If they outnumber their bits, it is repeated.
    wider = _declared_totals(replace(run, day_words=_load(run, found).calendar.words))
    if len(wider) > len(totals):
        found = scan(run, run.log, wider, "pairs", "rejects")
    work.write("edges", tally.edges_of(work.read(EDGES), *more_columns))
    if merged := [total for total in totals if isinstance(total, ByNumber) and total.is_merged]:
        work.write("numbers", tally.numbers_of(all_pairs(run), merged))
    return found


def scan(
    run: Context, log: CallLog, totals: Sequence[Total], table: str, rejects_table: str | None
) -> Findings:
    """Tally a log, add each pair's nodes `u` and `v`, store the result, and check it.

    Args:
        log: The log, which need not be the job's main one.
        totals: What to aggregate beside the calls, their duration and their cost.
        table: Where to store the tally. `rows_of_kind` names its parts.
        rejects_table: Where to keep the unreadable rows, or None if the user does not get them.

    Returns:
        The counts of rows by outcome, the results of the quality checks, and warnings.

    Raises:
        InputError: The log is damaged, has no calls or too many rejected rows, or changed while it
            was read.
        TryLaterError: There are far fewer calls than in the previous run, or the month ends early.
    """
    work, settings, limit = run.work, log.settings, log.settings.input.max_rejected
    with run.engine.naming_damaged_files(log.files):
        reading = log.reading()
        zone = settings.period.time_zone
        slices = tally.tally(run.engine, reading, zone, totals, run.key, run.erased)
        nodes = {
            "u": node_of(id_of("src"), settings.seed),
            "v": node_of(id_of("dst"), settings.seed),
        }
        work.write_parts(table, (sums.withColumns(nodes) for sums in slices), "kind")
        by_file = _read_counts(run, rows_of_kind(tally.COUNTS, table))
        copies = duplicate_files(by_file)
        names = tally.names_of_files(reading, list(chain(*copies)), run.key) if copies else {}
    repeats = _read_counts(run, rows_of_kind(tally.REPEATS, table))
    all_counts = (
        by_file + repeats + [{**r, "outcome": ACCEPTED, "rows": -r["rows"]} for r in repeats]
    )
    by_outcome, by_unread = Counter[str](), Counter[int]()
    for count in all_counts:
        by_outcome[count["outcome"]] += count["rows"]
        by_unread[count["unread"]] += count["rows"] if count["outcome"] == ACCEPTED else 0
    erased = rows_of_kind(ERASED, table)
    if work.has(erased):
        erased_calls = _sum_edges(run, erased)[0]
        by_outcome.update({ERASED: erased_calls, ACCEPTED: -erased_calls})
    counts = checks.row_counts(by_outcome)
    kept_in = rejects_table or "unpublished_rejects"
    if counts["rejected"]:
        rejects = work.write(
            kept_in, tally.rejects_of(work.read(rows_of_kind(tally.COUNTS, table)))
        )
    else:
        rejects = work.from_driver(kept_in, NO_REJECTS)
    checks.check_words(log.name, counts, rejects, [part.layout for part in log.parts])
    checks.check_counts(log.name, counts, rejects, limit)
    unreadable = checks.unreadable_value_warnings(log.name, by_unread, limit)

    calls, pairs, odd_pairs, spellings = _sum_edges(run, rows_of_kind(tally.EDGES, table))
    if calls != counts["accepted"]:  # An engine that may not store the rows reads them again.
        raise InputError(f"{log.name} changed while it was read. Run again once it is complete.")
    quality, warnings = check_quality(
        all_counts,
        Period.of(settings),
        sorted(sorted(names[file] for file in files) for files in copies),
        spellings if log.kind == "calls" and not settings.numbers.region else 0,
    )
    if run.previous:
        present = {"period": run.period, "counts": counts, "quality": quality}
        run.previous.check_complete(present, settings.refresh.least_share)
    if run.period and settings.refresh.least_share:
        check_last_days(quality["calls_by_day"], run.period, settings.refresh.max_empty_days or 0)
    if log.kind == "calls":
        then = run.previous.manifest if run.previous else None
        may_refuse = settings.refresh.least_share > 0
        quality["habits"], changes = habits.check_habits(
            log.name, by_file, then, may_refuse=may_refuse
        )
        warnings += changes + (checks.undated_warnings(all_counts) if log.has("start") else [])
    warnings += doubling_warnings(pairs, odd_pairs) if log.kind == "calls" else []
    warnings += checks.reject_warnings(counts, rejects_table) + checks.skip_warnings(counts)
    notes = sorted(set(reading.notes).union(*(listing.notes for listing in run.listings.values())))
    quality["assumed"] = reading.assumed
    return Findings(counts=counts, warnings=notes + warnings + unreadable, quality=quality)


def _read_counts(run: Context, part: str) -> list[Count]:
    """Bring a tally's counts of rows to the driver, without the text of those that are rejected."""
    if not run.work.has(part):
        return []
    keys, amounts = ["file_id", *tally.COUNT_KEYS], ["rows", "checksum", *habits.SUMS]
    schema = pa.schema(dict.fromkeys(keys + amounts, pa.int64()))
    batches = (batch.cast(schema) for batch in run.work.in_batches(part, schema.names))
    counts = sums_by_key(batches, schema, keys).to_pylist()
    return [count | {"outcome": OUTCOMES[count["outcome"]]} for count in counts]


def _sum_edges(run: Context, part: str) -> tuple[int, int, int, int]:
    """Return the edges' rows, their number, how many have an odd count, and their `spellings`."""
    calls = pairs = odd_pairs = spellings = 0
    for batch in run.work.in_batches(part, ["accepted", "calls", "spellings"]):
        counts = batch["calls"].to_numpy()
        calls, pairs = calls + int(batch["accepted"].to_numpy().sum()), pairs + len(counts)
        odd_pairs += int(np.count_nonzero(counts & 1))
        spellings |= int(np.bitwise_or.reduce(batch["spellings"].to_numpy()))
    return calls, pairs, odd_pairs, spellings
