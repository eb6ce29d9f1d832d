"""Time ingest and the whole job under spark-submit, and the commands that read a finished run."""

import json
import sys
import uuid
from contextlib import contextmanager
from itertools import chain
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave.generators.country import generate_country
from tests.benchmarks.communities import SEED, SUBSCRIBERS
from tests.benchmarks.measuring import callweave, command, header, row, scratch
from tests.support.browser import CHROMIUM, chromium, opened
from tests.support.project import PROJECT
from tests.support.submitting import SUBMIT, spark_environment

BARE = "tests/benchmarks/bare_aggregation.py"
SPECTRAL = "--methods", "spectral"


@contextmanager
def country_log(subscribers=SUBSCRIBERS):
    """Yield a generated country, and the path of a temporary Parquet log of its January calls."""
    rng = np.random.default_rng(SEED)
    country = generate_country(subscribers, rng)
    with scratch() as folder:
        write_calls(country, rng, "2026-01", log := folder / "calls.parquet")
        yield country, log


def write_calls(country, rng, month, path):
    """Write a month of calls to Parquet, generating them in batches to limit memory."""
    parts = -(-len(country.settlement) // SUBSCRIBERS)
    tables = (country.calls(rng, month, slice(at, None, parts)) for at in range(parts))
    with pq.ParquetWriter(path, (first := next(tables)).schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table, row_group_size=1_000_000)


def write_hub(country, log, path):
    """Write calls both ways between one number and a million others, the country's among them."""
    strangers = pa.array([f"+9991{n:08}" for n in range(10**6 - SUBSCRIBERS)])
    others = pa.concat_arrays([country.numbers[:SUBSCRIBERS], strangers])
    hub = pa.repeat("+999200000000", len(others))
    calls = pq.read_table(log).slice(0, 2 * len(others))
    calls = calls.set_column(0, "caller", pa.concat_arrays([hub, others]))
    pq.write_table(calls.set_column(1, "callee", pa.concat_arrays([others, hub])), path)


def long_chain():
    header("On Spark, by GraphFrames", "Seconds")
    with scratch() as folder:
        links = np.arange(99_999)
        pq.write_table(pa.table({"src": links, "dst": links + 1}), log := folder / "chain.parquet")
        row(
            "A chain of 100,000",
            f"{job(log, '--set', 'components.engine=graphframes').seconds:.0f}",
        )


def over_budget():
    """Print the job's quality and cost within its memory budget, and with a quarter of its need."""
    header(
        "Budget in GB", "NMI", "Communities", "Groups", "Seconds", "Python's GB beyond a tiny run's"
    )
    with country_log(3000) as (_, log):
        idle = job(log).python_gb
    with country_log() as (country, log):
        whole = job(log)
        need = whole.manifest["metrics"]["matrix_gb"]
        quarter = job(log, "--set", f"driver.memory_gb={need / 4}")
        for name, run in ((f"{need:.3f}, its need", whole), (f"{need / 4:.3f}", quarter)):
            found = (run.manifest["metrics"][key] for key in ("communities", "spokes"))
            row(name, nmi_of(country, run), *found, f"{run.seconds:.0f}", run.python_gb - idle)
    print(f"\nA tiny run's Python takes {idle:.2f} GB.")


def reading():
    """Print the time that `lookup`, `export` and `report` take on a finished run."""
    with country_log() as (country, log):
        _reading(callweave(log.parent, "run", log).out, country.numbers[0].as_py())


def _reading(out, number):
    header("Without Spark", "Seconds", "Times reading `assignments` in a bare Python")
    bare = f"import pyarrow.parquet as pq; pq.read_table('{out}/assignments')"
    base = command([sys.executable, "-c", bare])[0]
    for name, *arguments in (
        ("`lookup`", "lookup", out, number),
        ("`export` of `assignments`", "export", out, "--out", out / "a.csv"),
        ("`export` of community 1", "export", out, "--community", "1", "--out", out / "a.graphml"),
        ("`report`", "report", out),
    ):
        seconds = command([sys.executable, "-m", "callweave", *arguments])[0]
        row(name, f"{seconds:.1f}", f"{seconds / base:.1f}")
    if CHROMIUM:
        with chromium() as browser, opened(browser, out / "report.html") as page:
            drawn = page.evaluate("performance.now()")
            loaded = page.evaluate("performance.getEntriesByType('navigation')[0].loadEventEnd")
        size = (out / "report.html").stat().st_size / 1e6
        row(f"Opening the report of {size:.1f} MB", f"{loaded / 1000:.1f}", "")
        row("The same, until its last chart is drawn", f"{drawn / 1000:.1f}", "")


def job(log, *arguments):
    """Run the whole job under spark-submit, and return its output and measurements."""
    return submitted("jobs/run.py", log, *arguments, "--out")


def submitted(script, log, *arguments, conf=None):
    """Measure a script under spark-submit, with a new output folder as its last argument."""
    out = log.with_name(uuid.uuid4().hex)
    options = (f"--conf={key}={value}" for key, value in (conf or {}).items())
    line = [*SUBMIT, "conf/spark.conf", *options, script, log, *arguments, out]
    seconds, peak_gb, python_gb = command(line, cwd=PROJECT, env=spark_environment())
    found = [json.loads(path.read_text()) for path in out.glob("manifest.json")]
    return SimpleNamespace(
        out=out, manifest=found and found[0], seconds=seconds, peak_gb=peak_gb, python_gb=python_gb
    )


def nmi_of(country, run):
    """Return the NMI of a run's communities with the true towns, over the placed subscribers."""
    placed = pq.read_table(run.out / "assignments", columns=["id", "community"]).drop_null()
    known = placed.join(country.subscribers(), "id", join_type="inner")
    return nmi(known["settlement"], known["community"])
