"""Runs are read on S3 and through Hadoop, and a lookup fetches only a small part of them."""

import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

import callweave
from callweave.generators.country import generate_country
from callweave.pipeline.stages import lookup_index
from callweave.results.lookup import look_up
from callweave.results.run import Run
from callweave.settings.loading import load_settings
from callweave.storage.arrow_files import ArrowFiles
from tests.support import stored
from tests.support.commands import exit_status
from tests.support.exploring import explorer, view
from tests.support.s3 import mock_s3
from tests.support.sessions import on_engines


def check_commands_read_run_at(place, capsys):
    """Check `lookup`, `export` and `report` on a copy of the stored January run at `place`.

    Return the number of rows in its `assignments`.
    """
    local = callweave.open_run(stored.JANUARY)
    assert callweave.open_run(place)["assignments"].equals(local["assignments"])
    number = local["ties"]["src"][0].as_py()
    printed = []
    for folder in (stored.JANUARY, place):
        assert exit_status("lookup", folder, number) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] != ""
    assert exit_status("export", place, "--out", f"{place}/all.csv") == 0
    assert exit_status("export", place, "--out", f"{place}/all.csv") == 2
    assert exit_status("report", place, "--out", f"{place}/again.html") == 0
    return len(local["assignments"])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["s3", "s3a"])
def test_a_run_is_read_in_an_object_store(tmp_path, monkeypatch, capsys, scheme):
    monkeypatch.setattr("callweave.engines.places._has_java_running", lambda: False)
    with mock_s3(tmp_path, monkeypatch):
        store, _ = ArrowFiles()._locate("s3://lake/")
        fs.copy_files(
            str(stored.JANUARY), f"lake/{scheme}/period=2026-01", destination_filesystem=store
        )
        assert callweave.open_run(f"{scheme}://lake/{scheme}").folder.endswith("period=2026-01")
        rows = check_commands_read_run_at(f"{scheme}://lake/{scheme}/period=2026-01", capsys)
        tie = callweave.open_run(stored.JANUARY)["ties"][:1].to_pylist()[0]
        with explorer(f"{scheme}://lake/{scheme}") as server:
            assert tie["dst"] in dict(view(server, view="number", id=tie["src"])["people"])["id"]
    assert len((tmp_path / scheme / "period=2026-01/all.csv").read_text().splitlines()) == rows + 1


def test_a_run_is_read_on_a_file_system_that_only_hadoop_reaches(classic_session, tmp_path, capsys):
    shutil.copytree(stored.JANUARY, tmp_path / "run")
    classic_session.conf.set("fs.viewfs.mounttable.results.link./data", tmp_path.as_uri())
    rows = check_commands_read_run_at("viewfs://results/data/run", capsys)
    assert len((tmp_path / "run/all.csv").read_text().splitlines()) == rows + 1


@pytest.mark.parametrize("command", ["demo", "bundle"])
def test_a_command_that_writes_only_locally_refuses_a_remote_out(
    tmp_path, monkeypatch, capsys, command
):
    monkeypatch.chdir(tmp_path)
    assert exit_status(command, "--out", "hdfs://127.0.0.1:1/out") == 2
    assert "must be on this machine" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


class CountingFiles(ArrowFiles):
    """Counts, in `fetched`, the bytes that are read from the files that it opens."""

    fetched = 0

    def open(self, file):
        stream, counter = super().open(file), self

        class Counted:
            closed = False

            def __getattr__(self, name):
                return getattr(stream, name)

            def read_buffer(self, size=None):
                counter.fetched += len(data := stream.read_buffer(size))
                return data

            def __enter__(self):
                return self

            def __exit__(self, *_):
                stream.close()

        return Counted()


@pytest.mark.slow
def test_a_lookup_reads_a_few_row_groups_and_finds_what_the_tables_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(lookup_index, "MIN_EDGES_TO_INDEX", 0)
    monkeypatch.setattr("callweave.engines.tables.ROWS_PER_SORTED_GROUP", 2000)
    rng = np.random.default_rng(3)
    manifest = callweave.run(generate_country(10_000, rng).calls(rng), tmp_path)
    indexed = Run(tmp_path, manifest, files := CountingFiles())
    scanned = Run(tmp_path, manifest | {"metrics": {}})
    ids = [scanned[table]["id"][0].as_py() for table in ("assignments", "spokes", "cores")]
    for number in ids:
        assert look_up(indexed, number, load_settings()) == look_up(
            scanned, number, load_settings()
        )
    parts = (tmp_path / name for name in ("_lookup", "assignments", "circles", "features"))
    size = sum(file.stat().st_size for part in parts for file in part.rglob("*.parquet"))
    assert 0 < files.fetched / len(ids) < size / 2


@on_engines("embedded", "spark")
def test_a_sorted_table_has_row_groups_that_rule_most_keys_out(work):
    rows = work.engine.spark.range(400_000, numPartitions=1).selectExpr(
        "cast(xxhash64(id) as string) as key"
    )
    work.write_sorted("sorted", rows, "key")
    files = [pq.read_metadata(file.name) for file in work.files.find(work.path("sorted"))]
    groups = [f.row_group(n).column(0).statistics for f in files for n in range(f.num_row_groups)]
    assert sum(group.min <= "5" <= group.max for group in groups) <= len(groups) / 5
