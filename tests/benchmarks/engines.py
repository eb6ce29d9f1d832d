"""Time the whole job, including start-up, on the embedded engine and on Spark."""

import pyarrow.dataset as ds
import pyarrow.parquet as pq

from tests.benchmarks.communities import SUBSCRIBERS
from tests.benchmarks.measuring import callweave, header, row, scratch
from tests.benchmarks.scale import country_log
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
    """Print the cost of searching for repeated rows, in a clean log and in one that has some."""
    header("Engine", "Log", "`input.repeats`", "Seconds for `edges`", "Times the first")
    with country_log(SUBSCRIBERS) as (_, log):
        calls = ds.dataset(log).head(10_000)
        pq.write_table(calls, overlap := log.parent / "overlap.parquet")
        for engine in ("embedded", "spark"):
            first = None
            for name, inputs, repeats in (
                ("Clean", [log], "by_id"),
                ("Clean", [log], "all"),
                ("10,000 rows twice", [log, overlap], "all"),
            ):
                flags = (
                    f"--engine={engine}",
                    "--methods=spectral",
                    f"--set=input.repeats={repeats}",
                )
                done = callweave(log.parent, "run", *inputs, *flags)
                seconds = done.run.manifest["timings"]["edges"]
                first = first or seconds
                row(engine, name, f"`{repeats}`", f"{seconds:.1f}", f"{seconds / first:.2f}")
