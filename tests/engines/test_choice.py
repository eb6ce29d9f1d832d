"""The engine is chosen from flags, environment and sessions, and falls back to Spark if it must."""

import os
import re
from pathlib import Path

import pyspark
import pytest

import callweave
from callweave import InputError
from callweave.engines import choice
from callweave.engines.choice import Choice, on_engine
from callweave.settings.loading import load_settings
from tests.support.commands import exit_status, written
from tests.support.sessions import HAS_EMBEDDED
from tests.support.submitting import free_port

pytestmark = pytest.mark.skipif(not HAS_EMBEDDED, reason="the embedded engine needs pyspark 4")
LOOK_BEHIND = ["columns.caller=a", "columns.callee=b", r"number_pattern=(?<=#)(\d+)"]
ONLY_FOR_SPARK = {
    "no catalog": ["table:lake.calls"],
    "does not reach viewfs: paths": ["viewfs://lake/calls"],
    "ends in .deflate": ["calls.deflate"],
    "graphframes needs Java": ["calls.csv", "--set=components.engine=graphframes"],
    "look-around": ["calls.csv", *(f"--set=formats.own.{setting}" for setting in LOOK_BEHIND)],
}


@pytest.fixture(autouse=True)
def nothing_asks_for_spark(monkeypatch, tmp_path):
    """Hide any active Spark session, and work in a temporary folder with two tiny logs."""
    monkeypatch.setattr(choice, "_active_session", lambda: None)
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "calls.csv", [("a#1", "b#2")], "a,b")
    written(tmp_path / "calls.deflate", [(1, 2)])


def chosen_engine(*arguments, **options):
    """Return the name of the engine that runs a job under this `Choice`."""
    return on_engine(Choice(*arguments, **options), load_settings(), lambda engine: engine.name)


def test_by_default_a_run_is_embedded_and_leaves_the_process_as_it_was():
    before = dict(os.environ)
    assert chosen_engine() == "embedded"
    assert dict(os.environ) == before


def test_spark_remote_chooses_connect_unless_a_flag_says_otherwise(remote, monkeypatch):
    monkeypatch.setenv("SPARK_REMOTE", remote)
    assert [chosen_engine(name) for name in choice.CHOICES] == ["connect", "embedded", "connect"]


def test_the_callers_active_connect_session_is_used_and_kept(remote, monkeypatch):
    monkeypatch.undo()
    session = pyspark.sql.SparkSession.builder.remote(remote).getOrCreate()
    try:
        session.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
        assert (chosen_engine(), chosen_engine("embedded"), chosen_engine()) == (
            "connect",
            "embedded",
            "connect",
        )
        assert session.conf.get("spark.sql.session.timeZone") == "Asia/Tokyo"
    finally:
        session.stop()
        session.client.close = lambda: None  # See `client.open_session` for the hang this avoids.


@pytest.mark.parametrize("cause", ONLY_FOR_SPARK)
def test_a_job_that_needs_spark_names_the_flag_or_the_missing_java(cause, capsys, monkeypatch):
    command = "run", *ONLY_FOR_SPARK[cause], "--out", "run"
    assert exit_status(*command, "--engine", "embedded") == 2
    assert re.search(rf"{cause}.*\. Use --engine spark\.", capsys.readouterr().err)
    monkeypatch.setenv("JAVA_HOME", "absent")
    assert exit_status(*command) == 2
    assert re.search(f"{cause}.*needs Spark.*has no Java", capsys.readouterr().err)
    assert not Path("run").exists()


def test_auto_hands_over_to_spark_and_says_why(classic_session, capsys, monkeypatch):
    monkeypatch.setattr(choice, "_open_spark", lambda *_: choice.wrap_session(classic_session))
    assert exit_status("inspect", *ONLY_FOR_SPARK["look-around"]) == 0
    printed = capsys.readouterr()
    assert printed.err.endswith("so this run uses Spark.\n")
    assert "1       2" in printed.out
    monkeypatch.setattr(pyspark, "__version__", "3.5.6")
    assert chosen_engine() == "spark"
    assert "3.5.6 is installed, so this run uses Spark" in capsys.readouterr().err


def test_on_an_edge_node_a_bare_path_is_not_taken_for_a_local_one(tmp_path, monkeypatch):
    (tmp_path / "core-site.xml").write_text(
        "<configuration><property><name>fs.defaultFS</name><value>hdfs://127.0.0.1:1</value>"
        "</property></configuration>"
    )
    monkeypatch.setenv("HADOOP_CONF_DIR", str(tmp_path))
    with pytest.raises(InputError, match=r"put a path on hdfs.*--engine spark"):
        callweave.run("calls.csv", "run", engine="embedded")
    log = written(tmp_path / "log.csv", [(1, 2)], "caller,callee")
    assert callweave.run(f"file:{log}", f"file:{tmp_path}/run")["engine"] == "embedded"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--engine", "duckdb"], "Use auto, embedded or spark"),
        (["--engine", "embedded", "--master", "local"], "Keep one"),
        (["--remote", "sc://127.0.0.1:1", "--master", "local"], "Keep one"),
        (["--remote", "127.0.0.1:15002"], "Write it as sc://HOST:PORT"),
    ],
)
def test_invalid_or_conflicting_engine_flags_are_refused(flags, message, capsys):
    assert exit_status("run", "calls.csv", "--out", "run", *flags) == 2
    assert message in capsys.readouterr().err


def test_a_server_that_does_not_answer_is_named_without_its_token(capsys, monkeypatch):
    monkeypatch.setattr("callweave.engines.connect.SECONDS_TO_CONNECT", 0.5)
    address = f"127.0.0.1:{free_port()}"
    assert exit_status("inspect", "calls.csv", "--remote", f"sc://{address}/;token=hush") == 2
    printed = capsys.readouterr().err
    assert f"No Spark Connect server answers at {address}" in printed
    assert "hush" not in printed


def test_only_classic_spark_uses_the_jvm_and_no_stage_checks_which_engine_it_is_on():
    package = Path(callweave.__file__).parent
    for path in package.rglob("*.py"):
        place, code = path.relative_to(package).as_posix(), path.read_text()
        if not place.startswith("engines/classic/"):
            assert not re.search(r"\.(_jvm|_jsc|sparkContext|rdd|persist|cache)\b", code), place
        if not place.startswith("engines/") and place != "pipeline/runner/plan.py":
            assert not re.search(r"engine\.(name|is_connect)\b|spark\.version", code), place
