"""Runs on a real Spark Connect server: shared folders, locked settings, S3 and refusals."""

import os
import sys

import pytest
from pyspark.errors import AnalysisException

import callweave
from callweave import InputError
from callweave.engines.connect import connected
from tests.ingest.dialects import workbook
from tests.support.commands import exit_status, finished, written
from tests.support.runs import contents
from tests.support.s3 import mock_s3
from tests.support.sessions import connect_server

PAIR = [("007", "José"), ("José", "007")]


@pytest.fixture
def log(tmp_path):
    return written(tmp_path / "calls.csv", PAIR, "caller,callee")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_folder_that_the_server_cannot_see_is_refused(remote, log, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)  # so this path means another folder to the server
    assert exit_status("run", log, "--out", "/proc/self/cwd/run", "--remote", remote) == 2
    assert "server and this machine both reach" in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["calls.csv"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["describe"], "Add --out, or use --engine embedded"),
        (["run", "--out=run", "--set=components.engine=graphframes"], "components.engine=auto"),
        (["run", "--out=viewfs://lake/run"], "Classic Spark (--master"),
    ],
)
def test_a_job_that_connect_cannot_run_is_refused_with_an_alternative(
    remote, log, monkeypatch, capsys, command, message
):
    monkeypatch.chdir(log.parent)
    assert exit_status(*command, log, "--remote", remote) == 2
    assert message in capsys.readouterr().err
    assert not (log.parent / "run").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_run_works_with_locked_settings_and_no_shared_temporary_folder(
    remote, tmp_path, monkeypatch
):
    (calls := tmp_path / "calls").mkdir()
    (calls / "a.xlsx").write_bytes(workbook(calls=[["caller", "callee"], PAIR[0]]))
    (calls / "b.csv").write_bytes("caller,callee\nJosé,007\n".encode("cp1252"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", "/proc/self/cwd")
    with connected(remote) as engine:
        conf = type(engine.spark.conf)
        set_any = conf.set

        def set_if_open(self, key, value):
            if key not in ("spark.sql.ansi.enabled", "spark.sql.session.timeZone"):
                raise AnalysisException(f"[CONFIG_NOT_AVAILABLE] {key} is not available.")
            set_any(self, key, value)

        monkeypatch.setattr(conf, "set", set_if_open)
        settings = {"methods": "cliques", "input.encoding": "cp1252"}
        callweave.run(calls, "run", spark=engine.spark, settings=settings)
        (calls / "b.csv").write_bytes("caller,callee\n山田,007\n".encode("cp932"))
        with pytest.raises(InputError, match="Save the files as UTF-8, or use --engine embedded"):
            callweave.run(calls, "other", spark=engine.spark, settings={"input.encoding": "cp932"})
    assert callweave.open_run("run")["ties"].select(["src", "dst"]).to_pylist() == [
        {"src": "007", "dst": "José"}
    ]


@pytest.mark.java
@pytest.mark.thorough
def test_a_run_on_s3_equals_one_on_disk(log, tmp_path, tmp_path_factory, monkeypatch):
    from callweave.engines.classic import jars

    own = tmp_path_factory.mktemp("server")
    needed = ",".join(str(jars.local_jar(jar)) for jar in jars.for_installed_spark(with_s3=True))
    with (
        mock_s3(tmp_path, monkeypatch) as (root, conf),
        connect_server(own, conf | {"spark.jars": needed}) as remote,
    ):
        assert exit_status("run", f"{root}/*.csv", "--out", f"{root}/run", "--remote", remote) == 0
    assert contents(tmp_path / "run") == contents(finished(own / "run", "run", log).folder)
