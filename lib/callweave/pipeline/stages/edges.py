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
    unread_warnings,
)
from callweave.ingest.detect.period import Period
from callweave.ingest.quality import Count, check_quality
from callweave.ingest.sense import doubling_warnings
from callweave.ingest.tally import BY_FILE, BY_PAIR, counts_of, edges_of, rejects_of, tally
from callweave.ingest.times import on_clock_of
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
    work, settings, log = run.work, run.settings, run.log
    with run.engine.naming_damaged_files(log.files):
        zone, more = settings.period.time_zone, {}
        if with_traffic:
            more = hours_of_week(on_clock_of(zone, F.col("start")))
            more["duration_forward"] = F.sum("duration_forward")
        options = {"weighted": log.has("weight"), "timed": timed}
        reading = log.reading()
        sums = tally(run.engine, reading.rows, zone, key=run.key, more_totals=more, **options)
        work.write_parts("tally", sums, "grouping")
    by_file_and_day, by_outcome, by_unread = _counts(run), Counter[str](), Counter[int]()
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
    unread = unread_warnings(log.name, by_unread, settings.input.max_rejected)
    written = work.write("edges", edges_of(work.read(SUMS_BY_PAIR)))
    is_odd = F.col("calls") % 2 == 1
    [(calls, pairs, odd)] = written.agg(F.sum("calls"), F.count("*"), F.count_if(is_odd)).collect()
    if calls != counts["accepted"]:  # an engine may have scanned the log twice
        raise InputError(f"{log.name} changed while it was read. Run again once it is complete.")
    if with_traffic:
        work.write("traffic", traffic_of(work.read(SUMS_BY_PAIR), settings.seed))
    work.delete("tally")

    is_open = log.kind == "calls" and not settings.numbers.region
    quality, warnings = check_quality(by_file_and_day, Period.of(settings), check_spellings=is_open)
    if run.previous:
        present = {"period": run.period, "counts": counts, "quality": quality}
        run.previous.check_complete(present, settings.refresh.least_share)
    warnings += doubling_warnings(pairs, odd) if log.kind == "calls" else []
    warnings += reject_warnings(counts, kept_in) + skip_warnings(counts) + unread
    notes = sorted(set(reading.notes).union(*(listing.notes for listing in run.listings.values())))
    quality["assumed"] = reading.assumed
    return Findings(["edges", "rejects"], {}, counts, notes + warnings, quality)


def _counts(run: Context) -> list[Count]:
    if not run.work.has(SUMS_BY_FILE):
        return []
    return run.work.collect("counts", counts_of(run.work.read(SUMS_BY_FILE))).to_pylist()
