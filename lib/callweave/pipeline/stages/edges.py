"""The stage that sums the log into edges, and accounts for every row."""

from collections import Counter

import pyarrow as pa
from pyspark.sql import functions as F

from callweave.errors import InputError
from callweave.graph.traffic import hours_of_week, traffic_of
from callweave.ingest.counts import (
    check_counts,
    reject_warnings,
    row_counts,
    skip_warnings,
    unreadable_value_warnings,
)
from callweave.ingest.detect.period import Period
from callweave.ingest.quality import Count, check_quality
from callweave.ingest.sanity_checks import doubling_warnings
from callweave.ingest.tally import BY_FILE, BY_PAIR, counts_of, edges_of, rejects_of, tally
from callweave.ingest.times import local_seconds
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context

NO_REJECTS = pa.table({name: pa.array([], pa.string()) for name in ("file", "reason", "raw")})
SUMS_BY_PAIR, SUMS_BY_FILE = (f"tally/grouping={name}" for name in (BY_PAIR, BY_FILE))


@stage("edges", "Summing calls into edges", writes=["edges", "rejects", "traffic"])
def edges(
    run: Context,
    *,
    timed: bool = False,
    kept_in: str | None = "rejects",
    with_traffic: bool = False,
) -> Findings:
    """Sum the log's calls by pair into `edges`, write unreadable rows to `rejects`, and check both.

    One aggregation gives the sums by pair and the counts by file and day, which feed the checks.

    Args:
        run: The run's context.
        timed: Whether each edge also gets the times of its first calls and its last call.
        kept_in: The table in which a warning tells the user to look for the rejected rows, or None
            if the job does not keep them.
        with_traffic: Whether to write `traffic` too: each edge's calls, duration and hours of the
            week, which circles and features need.

    Returns:
        The counts of rows by outcome, the results of the quality checks, and warnings.

    Raises:
        InputError: The log is damaged, has no calls or too many rejected rows, or changed while it
            was read.
        TryLaterError: There are far fewer calls than in the previous run.
    """
    work, settings, log = run.work, run.settings, run.log
    with run.engine.naming_damaged_files(log.files):
        zone, more_totals = settings.period.time_zone, {}
        if with_traffic:
            more_totals = hours_of_week(local_seconds(zone, F.col("start")))
            more_totals["duration_forward"] = F.sum("duration_forward")
        options = {"weighted": log.has("weight"), "timed": timed}
        reading = log.reading()
        sums = tally(
            run.engine, reading.rows, zone, key=run.key, more_totals=more_totals, **options
        )
        work.write_parts("tally", sums, "grouping")
    by_file_and_day, by_outcome, by_unread = _collect_counts(run), Counter[str](), Counter[int]()
    for count in by_file_and_day:
        by_outcome[count["outcome"]] += count["calls"]
        if count["unread"] is not None:
            by_unread[count["unread"]] += count["calls"]
    counts = row_counts(by_outcome)
    if counts["rejected"]:
        rejects = work.write("rejects", rejects_of(work.read(SUMS_BY_FILE)))
    else:
        rejects = work.from_driver("rejects", NO_REJECTS)
    check_counts(log.name, counts, rejects, settings.input.max_rejected)
    unreadable_warnings = unreadable_value_warnings(
        log.name, by_unread, settings.input.max_rejected
    )
    written = work.write("edges", edges_of(work.read(SUMS_BY_PAIR)))
    # If hardly any pair has an odd number of calls, the log probably lists each call twice.
    is_odd = F.col("calls") % 2 == 1
    [(calls, pairs, odd_pairs)] = written.agg(
        F.sum("calls"), F.count("*"), F.count_if(is_odd)
    ).collect()
    if calls != counts["accepted"]:  # The engine may scan the log once for each kind of sum.
        raise InputError(f"{log.name} changed while it was read. Run again once it is complete.")
    if with_traffic:
        work.write("traffic", traffic_of(work.read(SUMS_BY_PAIR), settings.seed))
    work.delete("tally")

    check_spellings = log.kind == "calls" and not settings.numbers.region
    quality, warnings = check_quality(
        by_file_and_day, Period.of(settings), check_spellings=check_spellings
    )
    if run.previous:
        present = {"period": run.period, "counts": counts, "quality": quality}
        run.previous.check_complete(present, settings.refresh.least_share)
    warnings += doubling_warnings(pairs, odd_pairs) if log.kind == "calls" else []
    warnings += reject_warnings(counts, kept_in) + skip_warnings(counts) + unreadable_warnings
    notes = sorted(set(reading.notes).union(*(listing.notes for listing in run.listings.values())))
    quality["assumed"] = reading.assumed
    return Findings(
        tables=["edges", "rejects"],
        metrics={},
        counts=counts,
        warnings=notes + warnings,
        quality=quality,
    )


def _collect_counts(run: Context) -> list[Count]:
    """Bring the counts of the log's rows by file, day and outcome to the driver."""
    if not run.work.has(SUMS_BY_FILE):
        return []
    return run.work.collect("counts", counts_of(run.work.read(SUMS_BY_FILE))).to_pylist()
