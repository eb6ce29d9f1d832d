"""Time the stages around the clustering, and show what each shuffles on a cluster."""

import gzip
import json
from collections import defaultdict
from contextlib import ExitStack

import pyarrow.csv
import pyarrow.parquet as pq

from tests.benchmarks.communities import SUBSCRIBERS
from tests.benchmarks.measuring import callweave, header, row
from tests.benchmarks.scale import BARE, SPECTRAL, country_log, job, submitted, write_hub
from tests.support.submitting import spark_environment, start_cluster


def against_bare_aggregation(subscribers=10 * SUBSCRIBERS):
    """Print the time of all stages but the clustering, for a log as Parquet and as gzipped CSV."""
    header("Log", "Job", "Seconds", "Times the bare aggregation", "Seconds by stage")
    with country_log(subscribers) as (_, log):
        for name, path in (("Parquet", log), ("Gzipped CSV", _as_gzipped_csv(log))):
            bare = submitted(BARE, path).seconds
            row(name, "Bare aggregation", f"{bare:.0f}", "1.00", "")
            for engine in ("Embedded", "Spark"):
                on_spark = engine == "Spark"
                done = (
                    job(path, *SPECTRAL)
                    if on_spark
                    else callweave(log.parent, "run", path, *SPECTRAL)
                )
                timings = done.manifest["timings"]
                seconds = sum(timings.values()) - timings["spectral"]
                by_stage = ", ".join(f"{stage} {s:.0f}" for stage, s in timings.items())
                row(name, engine, f"{seconds:.0f}", f"{seconds / bare:.2f}", by_stage)


def on_a_cluster():
    """Print each stage's shuffle and skew on a standalone cluster of two executors of one core."""
    header("Log", "Stage", "Seconds", "Seconds in tasks", "MB shuffled", "Largest task's share")
    with country_log() as (country, log), ExitStack() as stack:
        write_hub(country, log, hub := log.with_name("hub.parquet"))
        master, _ = start_cluster(stack, log.parent, spark_environment(), memory="3g")
        for name, arguments in {
            "The country": [],
            "With the hub excluded": [hub],
            "With the hub left in": [hub, "--set=exclude.rules=false"],
        }.items():
            (events := log.parent / name.replace(" ", "_")).mkdir()
            conf = {
                "spark.master": master,
                "spark.executor.memory": "3g",
                "spark.scheduler.minRegisteredResourcesRatio": 1,
                "spark.cores.max": 2,
                "spark.eventLog.enabled": "true",
                "spark.eventLog.dir": events,
                "spark.eventLog.compress": "false",
                "spark.eventLog.rolling.enabled": "false",
            }
            done = submitted("jobs/run.py", log, *arguments, *SPECTRAL, "--out", conf=conf)
            tasks = _tasks_by_stage(next(events.glob("app-*")))
            for stage, seconds in done.manifest["timings"].items():
                times, shuffled = zip(*tasks[f"callweave: {stage}"] or [(0, 0)], strict=True)
                largest = f"{max(times) / sum(times):.0%}" if sum(times) else ""
                amounts = seconds, sum(times) / 1000, sum(shuffled) / 1e6
                row(name, stage, *(f"{amount:.0f}" for amount in amounts), largest)


def _as_gzipped_csv(log, files=8):
    """Write a Parquet log as several gzipped files, since nobody can read one in parallel."""
    source, plain = pq.ParquetFile(log), pyarrow.csv.WriteOptions(quoting_style="none")
    (folder := log.with_suffix(".csv")).mkdir()
    for number in range(files):
        with gzip.open(folder / f"{number}.csv.gz", "wb", compresslevel=1) as stream:
            rows = source.read_row_groups(range(number, source.num_row_groups, files))
            pyarrow.csv.write_csv(rows, stream, plain)
    return folder


def _tasks_by_stage(event_log):
    """Return the milliseconds and bytes shuffled of each task, by its job's description."""
    described, tasks = {}, defaultdict(list)
    for event in map(json.loads, event_log.read_text().splitlines()):
        if event["Event"] == "SparkListenerJobStart":
            description = event["Properties"].get("spark.job.description")
            described |= dict.fromkeys(event["Stage IDs"], description)
        elif event["Event"] == "SparkListenerTaskEnd":
            metrics = event["Task Metrics"]
            shuffled = metrics["Shuffle Write Metrics"]["Shuffle Bytes Written"]
            tasks[described[event["Stage ID"]]].append((metrics["Executor Run Time"], shuffled))
    return tasks
