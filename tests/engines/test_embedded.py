"""The embedded engine's server, its budget, and its reading of files."""

import os
import re
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow.csv import write_csv
from pyspark.sql import functions as F

import callweave
from callweave import InputError, open_run
from callweave.engines.embedded import engine as embedded_engine
from callweave.engines.embedded import text
from callweave.engines.embedded.columnar import ColumnReader
from callweave.engines.embedded.server import running_server
from callweave.errors import EngineLostError
from callweave.generators.country import generate_country
from callweave.storage.paths import File
from tests.support.commands import finished, written
from tests.support.graphs import rows_of
from tests.support.runs import contents
from tests.support.sessions import HAS_EMBEDDED

pytestmark = pytest.mark.skipif(not HAS_EMBEDDED, reason="the embedded engine needs pyspark 4")


def file_at(path):
    return File(f"file:{path}", path.stat().st_size, 0)


def ranges(size, step):
    """Cut `size` bytes into (start, end) ranges of `step` bytes."""
    return [(start, min(start + step, size)) for start in range(0, size, step)]


@given(st.text("aé€\r\n", max_size=40), st.integers(1, 9), st.integers(1, 9))
def test_splits_of_any_size_read_each_line_once(tmp_path_factory, content, step, block):
    (path := tmp_path_factory.getbasetemp() / "lines").write_bytes(content.encode())
    reader, file = text.LineReader("utf-8", "\n", whole=False), file_at(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_BYTES", block)
        tables = [table for span in ranges(file.size, step) for table in reader.read(file, *span)]
    lines = [line for table in tables for line in table["raw"].to_pylist() if line]
    assert lines == content.split()


@pytest.mark.parametrize("step", [100, 777, 10**6])
def test_splits_read_each_row_group_once(tmp_path, step):
    pq.write_table(pa.table({"n": range(100)}), path := tmp_path / "a.parquet", row_group_size=7)
    reader, file = ColumnReader("parquet", {"number": "n"}), file_at(path)
    tables = [table for span in ranges(file.size, step) for table in reader.read(file, *span)]
    assert pa.concat_tables(tables)["number"].to_pylist() == list(range(100))


def test_int96_timestamps_are_read_as_utc_whatever_the_time_zone_of_the_log(tmp_path):
    start = datetime(2026, 1, 31, 23, 30, tzinfo=UTC)
    table = pa.table({"caller": ["1"], "callee": ["2"], "start": [start]})
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(table, log := tmp_path / "a.parquet", **options)
    run = finished(tmp_path / "run", "run", log, "--time-zone", "Europe/Madrid")
    assert run.manifest["quality"]["calls_by_day"] == {"2026-02-01": 1}


def test_a_run_works_with_a_constant_column_and_special_characters_in_its_folder(tmp_path):
    log = written(tmp_path / "a.csv", [("a", n) for n in "bcd"] + [("b", "a")], "caller,callee")
    run = finished(tmp_path / "r[1] {a,b} 100%25 #é?*", "run", log)
    assert {row["community"] for row in rows_of(run.folder, "assignments")} == {0}


@pytest.mark.slow
def test_a_join_over_budget_spills_and_a_query_that_cannot_spill_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded_engine, "running_server", running_server)
    with embedded_engine.embedded(2**26, threads=2) as engine, engine.configured():
        rows = engine.spark.range(3_000_000).withColumn("twice", 2 * F.col("id"))
        joined = rows.join(rows.toDF("id", "again"), "id").agg(
            F.sum(F.col("twice") + F.col("again"))
        )
        with pytest.raises(Exception, match="Failed to allocate"):
            joined.collect()
        assert engine.run_within_memory(joined.collect)[0][0] == 4 * sum(range(3_000_000))
        one_long_list = engine.spark.range(10**8).agg(F.size(F.collect_list("id")))
        with pytest.raises(InputError, match=r"Raise embedded\.memory_gb"):
            engine.run_within_memory(one_long_list.collect)


@pytest.mark.parametrize(
    ("ending", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15), (signal.SIGKILL, -9)]
)
@pytest.mark.slow
def test_without_java_a_run_that_is_stopped_leaves_nothing_and_resumes(tmp_path, ending, status):
    rng, out = np.random.default_rng(0), tmp_path / "run"
    write_csv(generate_country(5000, rng).calls(rng), log := tmp_path / "calls.csv")
    (temporary := tmp_path / "tmp").mkdir()
    environment = {"PATH": "", "TMPDIR": str(temporary), "https_proxy": "http://127.0.0.1:1"}
    command = [sys.executable, "-m", "callweave", "run", log, "--out", out, "--methods", "cliques"]
    options = {"env": environment, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, process_group=0, **options) as driver:
        next(line for line in driver.stderr if "Summing calls" in line)
        [server] = psutil.Process(driver.pid).children(recursive=True)
        listening = {c.laddr.ip for c in server.net_connections() if c.status == "LISTEN"}
        next(line for line in driver.stderr if "Weighting ties" in line)
        os.killpg(driver.pid, ending)
        assert driver.wait(30) == status
        assert "Traceback" not in driver.stderr.read()
    assert listening == {"127.0.0.1"}
    deadline = time.monotonic() + 30
    while server.is_running() and server.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert list(temporary.iterdir()) == []
    assert [path.name for path in out.iterdir() if not path.name.startswith("_")] == []

    printed = subprocess.run(command, check=True, **options).stderr
    assert printed.count("finished earlier") >= 2
    assert all(re.match(r"\d\d:\d\d:\d\d ", line) for line in printed.splitlines())
    assert open_run(out).manifest["engine"] == "embedded"


def test_a_server_that_dies_raises_an_error_that_says_how_to_resume(monkeypatch):
    def query_a_killed_server():
        with embedded_engine.embedded(2**30, threads=2) as engine:
            psutil.Process(*engine.process_ids).kill()
            engine.spark.range(1).collect()

    monkeypatch.setattr(embedded_engine, "running_server", running_server)
    with pytest.raises(EngineLostError, match="resumes the run"):
        query_a_killed_server()


def test_a_log_that_is_summed_in_slices_gives_the_same_tables(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    calls = generate_country(1000, rng).calls(rng)
    pq.write_table(pa.concat_tables([calls, calls.slice(0, 50)]), log := tmp_path / "log.parquet")
    whole = callweave.run(log, tmp_path / "whole", engine="embedded")
    monkeypatch.setattr(embedded_engine, "ROWS_PER_SLICE", len(calls) // 2)
    sliced = callweave.run(log, tmp_path / "sliced", engine="embedded")
    assert sliced["counts"] == whole["counts"]
    assert sliced["counts"]["accepted"] == len(calls)
    assert contents(tmp_path / "sliced") == contents(tmp_path / "whole")


def test_a_machine_with_one_cpu_finds_a_repeated_call(tmp_path):
    rows = [(f"60{a}", f"61{a % 7}", f"2026-01-05 10:00:{a:02}", 30) for a in range(40)]
    log = written(tmp_path / "calls.csv", [*rows, rows[0]], "caller,callee,start,duration")
    command = [sys.executable, "-m", "callweave", "run", log, "--out", tmp_path / "run"]
    subprocess.run(command, env=os.environ | {"OMP_NUM_THREADS": "1"}, check=True)
    assert open_run(tmp_path / "run").manifest["counts"]["skipped_reasons"] == {"duplicate": 1}
