"""The command line's exit statuses, its help, and the demo."""

import re
import subprocess
import sys

import pytest

import callweave
from callweave import InputError
from callweave.storage.registry import public_tables
from tests.support.commands import exit_status, written
from tests.support.sessions import HAS_EMBEDDED


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "absent.csv: no such file or folder"),
        (["--set", "scan.mew=2"], "Unknown setting scan.mew"),
        (["--clusters", "0"], "clusters cannot be 0"),
        (["--period", "2026-13"], "is not a period"),
        (["--time-zone", "Mars/Olympus"], "such as Europe/Madrid"),
        (["--format", "xml"], "input.format cannot be 'xml'"),
    ],
)
def test_the_users_mistakes_exit_with_2(tmp_path, capsys, arguments, message):
    assert exit_status("run", tmp_path / "absent.csv", "--out", tmp_path / "run", *arguments) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""
    assert not (tmp_path / "run").exists()


def test_the_demo_writes_every_table_and_says_where(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("callweave.cli.demo.SUBSCRIBERS", 2000)
    assert exit_status("demo", "--out", tmp_path / "demo") == 0
    printed = capsys.readouterr()
    assert f"The results are in {tmp_path / 'demo'}" in printed.out
    assert "[1/15] Summing calls into edges" in printed.err
    assert "+999" not in printed.out + printed.err
    assert all(
        (tmp_path / "demo" / table).is_dir()
        for table in public_tables("run")
        if table != "clique_communities"
    )
    assert exit_status("demo", "--out", tmp_path / "demo") == 0
    assert "nothing was done" in capsys.readouterr().out


def test_only_classic_spark_refuses_a_file_name_with_a_colon(classic_session, tmp_path):
    log = written(tmp_path / "calls 10:00.csv", [(1, 2)], "caller,callee")
    for given in (log, tmp_path, tmp_path / "*.csv"):
        with pytest.raises(InputError, match="colon"):
            callweave.run(given, tmp_path / "run", spark=classic_session)
    if HAS_EMBEDDED:
        assert callweave.run(log, tmp_path / "run", engine="embedded")["counts"]["accepted"] == 1


def test_help_leads_with_the_main_job_and_loads_nothing_heavy():
    program = (
        "import callweave.cli, sys\n"
        "callweave.cli.app(['--help'], standalone_mode=False)\n"
        "print(*sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    commands = printed.partition("The main job:")[2]
    assert commands.split()[0] == "run"
    assert "..." not in commands
    assert {"numpy", "pyarrow", "pydantic", "pyspark"}.isdisjoint(printed.split())


def test_help_lists_the_commands_under_their_headings(capsys):
    assert exit_status("--help") == 0
    listed = re.findall(r"(?m)^(?:  )?([A-Z][a-z ]+:|[a-z-]+(?=  +[A-Z]))", capsys.readouterr().out)
    assert listed[listed.index("The main job:") + 1] == "run"
    assert listed[listed.index("Research tools:") :][-2:] == ["predict-links", "recommend"]
    assert (
        listed.index("Looking at results:") < listed.index("explore") < listed.index("Operations:")
    )
