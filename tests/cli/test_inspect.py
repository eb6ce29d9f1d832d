"""`callweave inspect` prints what it detected, on each engine, and respects pseudonyms."""

import subprocess
import sys

from callweave.engines import choice
from tests.support.commands import exit_status
from tests.support.sessions import on_engines

LOG = (
    "Export\nDate;Line;A Number;B Number;Duration (min)\n"
    + "25/01/2026 10:00;x;007;+34600111222;1,5\n"
    + "26/01/2026 11:30;x;007;+34600111222;\x1b[2Jlong\n"
)


def test_inspect_shows_what_was_detected(tmp_path):
    (tmp_path / "a.csv").write_text(LOG, "utf-16")
    arguments = ["inspect", tmp_path, "--time-zone", "Europe/Madrid"]
    done = subprocess.run(
        [sys.executable, "-m", "callweave", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for fact in (
        "text, utf-16-le, separated by semicolons, decimal commas",
        "start = Date, caller = A Number, callee = B Number, duration = Duration (min)",
        "2026-01-25 10:00:00 to 2026-01-26 11:30:00 Europe/Madrid in the sample; day before month",
        "007     +34600111222  2026-01-25 10:00:00  90",
        "Likely rejects: 50.0%",
        r"unreadable_duration: 26/01/2026 11:30;x;007;+34600111222;\x1b[2Jlong",
    ):
        assert fact in done.stdout


def test_inspect_shows_no_number_when_there_is_a_key(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(LOG)
    (tmp_path / "key").write_text("k" * 32)
    assert (
        exit_status("inspect", tmp_path / "a.csv", "--set", f"numbers.key_file={tmp_path}/key") == 0
    )
    assert "600111222" not in capsys.readouterr().out


@on_engines("spark", "connect")
def test_inspect_reads_files_and_tables_through_spark(spark, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(choice, "_active_session", lambda: spark)
    (tmp_path / "a.csv").write_text(LOG)
    spark.sql("SELECT '007' AS caller, 8 AS callee, 5.0d AS secs").createOrReplaceTempView("few")
    assert exit_status("inspect", "table:few", tmp_path) == 0
    printed = capsys.readouterr().out
    assert "007     8       5" in printed
    assert "007     +34600111222  2026-01-25 10:00:00  90" in printed
