"""Time the whole job, including start-up, on the embedded engine and on Spark."""

import numpy as np
import pyarrow.parquet as pq

from tests.benchmarks.communities import SUBSCRIBERS
from tests.benchmarks.measuring import callweave, header, row, scratch
from tests.benchmarks.scale import SPECTRAL, country_log
from tests.support import public
from tests.support.runs import contents


def small_log():
    """Print each engine's time and memory on a small real log, and whether their tables agree."""
    header("Log", "Engine", "Seconds", "Times Spark's", "Peak GB", "Same tables")
    for name, log in public.present({"Copenhagen": "copenhagen/calls.csv"}):
        with scratch() as folder:
            callweave(folder, "run", log)  # The first run compiles the kernels.
            runs = {e: callweave(folder, "run", log, "--engine", e) for e in ("spark", "embedded")}
            for engine, done in runs.items():
                is_same = contents(done.run.folder) == contents(runs["spark"].run.folder)
                times = f"{done.seconds:.1f}", f"{done.seconds / runs['spark'].seconds:.2f}"
                row(name, engine, *times, f"{done.peak_gb:.1f}", "yes" if is_same else "NO")


def search_for_repeats():
    """Print the cost of the scan on a clean log, and with one row in a hundred listed twice."""
    header("Engine", "Log", "Seconds for `edges`", "Times the clean log's")
    with country_log(SUBSCRIBERS) as (_, log):
        calls = pq.read_table(log)
        pq.write_table(
            calls.take(np.arange(0, len(calls), 100)), again := log.with_name("again.parquet")
        )
        for engine in ("embedded", "spark"):
            clean = None
            for name, inputs in (("Clean", [log]), ("1% of rows twice", [log, again])):
                done = callweave(log.parent, "run", *inputs, f"--engine={engine}", *SPECTRAL)
                seconds = done.run.manifest["timings"]["edges"]
                clean = clean or seconds
                row(engine, name, f"{seconds:.1f}", f"{seconds / clean:.2f}")
