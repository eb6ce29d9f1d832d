"""One log gives the same calls from partitioned folders, Delta, odd types and in-memory frames."""

import os
import subprocess
import sys
import uuid
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from pyarrow import dataset
from pyarrow.csv import write_csv

import callweave
from callweave.ingest.containers import limits
from callweave.ingest.local_frames import as_arrow, copy_to_engine
from callweave.ingest.log import open_dataframe
from callweave.settings.loading import load_settings
from tests.support.lake_calls import FEBRUARY, calls, expected, in_february, opened, summed
from tests.support.parsed import edges_in
from tests.support.sessions import on_engines


def with_directions():
    """Return the calls with the lower number as the line's owner, and the direction in `flow`."""
    log = calls()
    is_out = pc.less(log["caller"], log["callee"])
    return pa.table(
        {
            "msisdn": pc.min_element_wise(log["caller"], log["callee"]),
            "other_party": pc.max_element_wise(log["caller"], log["callee"]),
            "start": log["start"],
            "duration": log["duration"],
            "flow": pc.if_else(is_out, "out", "in"),
            "date": log["start"].cast(pa.date32()),
            "source": pa.repeat("msc1", len(log)),
        }
    )


def partitioned(kind, names=("source", "flow")):
    """Return a function that writes the log in this format, partitioned by the named columns."""

    def write(folder):
        options = {"partitioning": list(names), "partitioning_flavor": "hive"}
        dataset.write_dataset(with_directions(), folder, format=kind, **options)

    return write


def as_delta(folder):
    write_deltalake(folder, with_directions(), partition_by=["flow"])


def as_oracle_exports(folder):
    log = calls()
    for at, name in ((0, "caller"), (1, "callee"), (3, "duration")):
        numbers = pa.array(map(Decimal, log[name].to_pylist()), pa.decimal128(38, 10))
        log = log.set_column(at, name, numbers)
    pq.write_table(log, folder / "calls.parquet")


def with_odd_types(folder):
    """Write the log as Parquet with UUID columns, and with the date and the time of day apart."""
    log, uuids = calls(), pa.array([uuid.UUID(int=n).bytes for n in range(600)], pa.uuid())
    log = log.append_column("trace", uuids).append_column("uuid", uuids)
    log = log.append_column("start_time", log["start"].cast(pa.time64("us")))
    log = log.set_column(2, "start_date", log["start"].cast(pa.date32()))
    pq.write_table(log, folder / "calls.parquet", store_schema=False)


def as_int96(folder):
    pq.write_table(
        calls(), folder / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )


def as_zstd(folder):
    with pa.output_stream(folder / "calls.csv.zst") as stream:
        write_csv(calls(), stream)


WAYS = {
    "parquet folders": partitioned("parquet"),
    "csv folders": partitioned("csv"),
    "delta partitions": as_delta,
    "decimals": as_oracle_exports,
    "uuids": with_odd_types,
    "int96": as_int96,
    "zstd": as_zstd,
}


@on_engines("embedded", "spark")
@pytest.mark.parametrize("way", WAYS)
def test_a_stored_log_gives_its_calls(engine, tmp_path, way):
    WAYS[way](tmp_path)
    log = opened(engine, tmp_path, **FEBRUARY)
    assert summed(log) == in_february(calls())
    if engine.name == "embedded":  # Sail hashes only some kinds of text
        assert sum(row.calls for row in edges_in(log).collect()) == sum(
            n for n, _ in summed(log).values()
        )


def test_a_date_partition_does_not_replace_the_files_own_times(engine, tmp_path):
    partitioned("parquet", ("date", "flow"))(tmp_path)
    log = opened(engine, tmp_path)
    [layout] = {part.layout for part in log.parts}
    assert layout.shape.columns[dict(layout.purposes)["start"]] == "start"
    assert summed(log) == expected(calls())


def test_a_party_may_be_a_partition_up_to_a_limit(engine, tmp_path, monkeypatch):
    pq.write_to_dataset(calls(60).filter(pc.field("caller") < "34600000004"), tmp_path, ["caller"])
    assert summed(opened(engine, tmp_path)) == expected(calls(60), "caller < '34600000004'")
    monkeypatch.setattr(limits, "PARTITION_SCANS", 2)
    with pytest.raises(callweave.InputError, match="caller exists only as a partition"):
        opened(engine, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "engine_name", ["embedded", pytest.param("spark", marks=pytest.mark.thorough)]
)
def test_int96_times_do_not_depend_on_the_machines_zone(tmp_path, engine_name):
    as_int96(tmp_path)
    command = [
        sys.executable,
        "-m",
        "callweave",
        "run",
        tmp_path / "a.parquet",
        "--out",
        tmp_path / "run",
    ]
    command += ["--period", "2026-02", "--methods", "spectral", "--engine", engine_name]
    subprocess.run(command, env=os.environ | {"TZ": "Pacific/Auckland"}, check=True)
    seconds = pc.sum(callweave.open_run(tmp_path / "run")["edges"]["duration"]).as_py()
    assert seconds == sum(seconds for _, seconds in in_february(calls()).values())


def as_pandas():
    """Return the log as a pandas frame with awkward column types and the start as its index."""
    frame = calls().to_pandas()
    frame["duration"] = pd.to_timedelta(frame["duration"], unit="s")
    frame["start"] = frame["start"].dt.tz_convert("Asia/Tokyo").dt.as_unit("ns")
    frame["callee"] = [int(n) if at % 2 else n for at, n in enumerate(frame["callee"])]
    frame["tags"], frame["nothing"] = [["a"]] * len(frame), None
    return frame.astype({"caller": "category"}).set_index("start")


FRAMES = {
    "pandas": as_pandas,
    "polars": lambda: (
        pl.from_arrow(calls()).lazy().cast({"caller": pl.Categorical, "callee": pl.Int128})
    ),
    "arrow": lambda: calls().to_reader(),
}


@on_engines("embedded", "spark", "connect")
@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_in_memory_gives_its_calls(engine, kind):
    frame = copy_to_engine(engine, as_arrow(FRAMES[kind]()))
    assert summed(open_dataframe(engine, frame, load_settings(None, FEBRUARY))) == in_february(
        calls()
    )


def test_run_takes_a_pandas_frame(tmp_path):
    manifest = callweave.run(as_pandas(), tmp_path, settings={"methods": ["spectral"]})
    assert manifest["counts"]["accepted"] == len(calls())
    with pytest.raises(callweave.InputError, match="the log is empty"):
        callweave.run(as_pandas()[:0], tmp_path / "empty")
