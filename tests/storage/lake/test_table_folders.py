"""Delta and Iceberg folders give the same rows as delta-rs and PyIceberg read from them."""

import json
import shutil

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from hypothesis import given
from hypothesis import strategies as st
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.transforms import MonthTransform
from pyroaring import BitMap64

from callweave import InputError
from callweave.ingest.deleted_rows import _as_words
from callweave.settings.inputs import period_bounds
from tests.support.commands import exit_status, finished
from tests.support.lake_calls import ERASED, FEBRUARY, calls, expected, in_february, opened, summed
from tests.support.sessions import on_engines

OF_ERASED = f"caller = '{ERASED}' OR callee = '{ERASED}'"


@pytest.fixture
def delta(tmp_path):
    """A Delta table with deleted and updated rows, whose commits before its checkpoint are gone."""
    log, folder = calls(), tmp_path / "lake" / "calls"
    log = log.append_column("month", pc.strftime(log["start"], "%Y-%m"))
    write_deltalake(folder, log[:300], partition_by="month")
    write_deltalake(folder, log[300:], mode="append")
    (table := DeltaTable(folder)).delete(OF_ERASED)
    table.create_checkpoint()
    table.update({"duration": "duration + 1000"}, predicate="duration % 7 = 0")
    for version in range(2):
        (folder / "_delta_log" / f"{version:020}.json").unlink()
    return folder


@pytest.fixture
def iceberg(tmp_path):
    """An Iceberg table partitioned by month, from which one subscriber's calls are deleted."""
    catalog = SqlCatalog("lake", uri=f"sqlite:///{tmp_path}/catalog", warehouse=tmp_path.as_uri())
    catalog.create_namespace("db")
    table = catalog.create_table("db.calls", calls().schema, str(tmp_path / "calls"))
    with table.update_spec() as spec:
        spec.add_field("start", MonthTransform(), "start_month")
    table.append(calls())
    table.delete(OF_ERASED)
    yield table
    catalog.close()


def rows_of(delta):
    """Return the rows of a Delta table as delta-rs reads them."""
    return DeltaTable(delta).to_pyarrow_table()


@on_engines("embedded", "spark")
def test_a_delta_folder_is_read_through_its_log(engine, delta):
    log = opened(engine, delta)
    assert summed(log) == expected(rows_of(delta))
    assert log.inputs[0] == {"path": str(delta), "table_format": "delta", "version": 3}


@on_engines("embedded", "spark")
def test_an_iceberg_folder_is_read_through_its_manifests_and_pruned_by_month(engine, iceberg):
    log = opened(engine, iceberg.location(), **FEBRUARY)
    assert summed(log) == in_february(iceberg.scan().to_arrow())
    assert [file.path.split("/")[-2] for file in log.files] == ["start_month=2026-02"]
    assert log.inputs[0]["version"] == iceberg.current_snapshot().snapshot_id


@pytest.mark.parametrize("below", ["", "*", "calls/month=*", "calls/*/*.parquet"])
def test_a_path_above_or_within_a_table_is_also_read_through_its_log(engine, delta, below):
    log = opened(engine, delta.parent / below)
    assert summed(log) == expected(rows_of(delta))
    assert not log.notes


def test_one_partition_of_a_table_is_read_alone(engine, delta):
    assert summed(opened(engine, delta / "month=2026-02")) == in_february(rows_of(delta))


def test_delta_statistics_prune_the_files_of_an_unpartitioned_table(engine, tmp_path):
    for part in calls().to_batches(100):
        write_deltalake(tmp_path, part, mode="append")
    log = opened(engine, tmp_path, **FEBRUARY)
    assert summed(log) == in_february(calls())
    assert (
        len(log.files)
        < 6
        == len(opened(engine, tmp_path, **FEBRUARY, **{"period.prune": False}).files)
    )
    with pytest.raises(InputError, match="no file of the table lies in the period"):
        opened(engine, tmp_path, **period_bounds("2026-05"))


def test_an_older_metadata_file_gives_the_table_as_it_was(engine, iceberg):
    assert summed(opened(engine, iceberg.metadata.metadata_log[-1].metadata_file)) == expected(
        calls()
    )


def test_two_newest_metadata_files_are_refused(engine, iceberg):
    shutil.copy(path := iceberg.metadata_location, path.replace(".metadata", "0.metadata"))
    with pytest.raises(InputError, match="may be the Iceberg table's current state"):
        opened(engine, iceberg.location())


def test_an_erased_subscriber_is_in_no_table_and_a_list_may_be_a_table(delta, tmp_path):
    write_deltalake(listed := tmp_path / "listed", pa.table({"id": ["34600000001", "34600000002"]}))
    DeltaTable(listed).delete("id = '34600000002'")
    flags = "--methods", "spectral", "--set", f"exclude.list={listed}"
    run = finished(tmp_path / "run", "run", delta, *flags)
    assert ERASED not in run["assignments"]["id"].to_pylist()
    assert run["excluded"]["id"].to_pylist() == ["34600000001"]
    assert "Delta version 3" in (tmp_path / "run" / "report.html").read_text()


def test_a_gap_in_the_log_and_an_unknown_feature_are_refused(engine, delta):
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": ["catalogManaged"]}
    (commit := delta / "_delta_log" / f"{5:020}.json").write_text(
        json.dumps({"protocol": protocol})
    )
    with pytest.raises(InputError, match="its log lacks version 4"):
        opened(engine, delta)
    commit.rename(commit.with_name(f"{4:020}.json"))
    with pytest.raises(InputError, match="uses the feature catalogManaged"):
        opened(engine, delta)


@pytest.mark.parametrize(
    ("name", "marker", "data"),
    [
        ("Hudi", ".hoodie/hoodie.properties", "2026/a.parquet"),
        ("Paimon", "schema/schema-0", "bucket-0/a.parquet"),
        ("transactional Hive", "_orc_acid_version", "delta_0000001_0000001_0000/bucket_00000"),
    ],
)
def test_other_table_formats_are_refused_by_name(tmp_path, capsys, name, marker, data):
    for path in (tmp_path / "calls" / marker, tmp_path / "calls" / data):
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(calls(), path)
    for given_path in (tmp_path / "calls", tmp_path / "calls" / data):
        assert exit_status("inspect", given_path) == 2
        assert f"this is a {name} table" in capsys.readouterr().err


@given(st.sets(st.integers(0, 300) | st.integers(0, 2**40), min_size=1))
def test_the_words_of_a_bitmap_hold_its_positions(positions):
    words = _as_words(BitMap64(positions)).tolist()
    assert {64 * at + n for at, bits in words for n in range(64) if bits >> n & 1} == positions
