"""Tables that Spark's connectors wrote are read from their folders as the connectors read them."""

import shutil
import subprocess

import pyarrow.parquet as pq
import pytest

from callweave import InputError
from callweave.ingest import deleted_rows
from tests.storage.lake import write_tables
from tests.support.lake_calls import FEBRUARY, calls, expected, in_february, opened, summed
from tests.support.sessions import SMALL_TABLES, on_engines
from tests.support.submitting import SPARK_HOME, spark_environment

DELETE_FILE_GLOBS = {"vectors": "*.bin", "positions": "*-deletes.parquet", "puffin": "*.puffin"}
DELETE_FILE_GLOBS |= {"equality": "erased.parquet"}


@pytest.fixture(scope="module")
def lake(lake_jars, tmp_path_factory):
    """A folder with the tables of `write_tables` in `db/`, and their true rows in `read/`."""
    folder = tmp_path_factory.mktemp("lake")
    pq.write_table(calls(), folder / "calls.parquet")
    conf = lake_jars | SMALL_TABLES | {"spark.sql.catalog.ice.warehouse": folder}
    command = [SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]"]
    command += [
        f"--conf={key}={value}" for key, value in (conf | {"spark.ui.enabled": False}).items()
    ]
    environment = spark_environment()
    environment.pop("SPARK_CONNECT_MODE_ENABLED", None)
    options = {"cwd": folder, "env": environment, "capture_output": True, "text": True}
    done = subprocess.run([*command, write_tables.__file__, folder], **options)
    assert done.returncode == 0, done.stdout[-3000:]
    return folder


@on_engines("embedded", "connect")
@pytest.mark.parametrize("name", DELETE_FILE_GLOBS)
def test_deleted_rows_stay_deleted_and_rewritten_rows_count_once(lake, engine, name):
    table, truth = lake / "db" / name, pq.read_table(lake / "read" / name)
    assert list(table.rglob(DELETE_FILE_GLOBS[name])), (
        "the writer was meant to hide rows within live files"
    )
    assert expected(truth) != expected(calls())
    assert summed(opened(engine, table)) == expected(truth)


@pytest.mark.parametrize("name", DELETE_FILE_GLOBS)
def test_a_moved_table_gives_the_calls_of_a_period(lake, engine, name, tmp_path):
    shutil.copytree(lake / "db" / name, moved := tmp_path / "moved here")
    truth = in_february(pq.read_table(lake / "read" / name))
    log = opened(engine, moved, **FEBRUARY)
    assert summed(log) == truth
    assert all(str(moved) in file.path for file in log.files)


@pytest.mark.parametrize("name", DELETE_FILE_GLOBS)
def test_a_lost_delete_file_is_refused(lake, engine, name, tmp_path):
    shutil.copytree(lake / "db" / name, tmp_path / name)
    for file in (tmp_path / name).rglob(DELETE_FILE_GLOBS[name]):
        file.unlink()
    with pytest.raises(InputError, match="would bring deleted rows back"):
        opened(engine, tmp_path / name)


def test_too_many_deleted_rows_are_refused(lake, engine, monkeypatch):
    monkeypatch.setattr(deleted_rows.limits, "DELETED_WORDS", 1)
    with pytest.raises(InputError, match=r"not yet compacted.*table:DB\.NAME"):
        opened(engine, lake / "db" / "vectors")
