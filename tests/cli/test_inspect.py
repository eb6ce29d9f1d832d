import subprocess
import sys

from tests.cli.test_commands import exit_status

LOG = (
    "Export\nDate;Line;A Number;B Number;Duration (min)\n"
    + "25/01/2026 10:00;x;007;+34600111222;1,5\n"
    + "26/01/2026 11:30;x;007;+34600111222;\x1b[2Jlong\n"
)


def test_inspect_shows_what_was_detected_without_spark(tmp_path):
    (tmp_path / "a.csv").write_text(LOG, "utf-16")
    program = (
        "import atexit, sys; from callweave.cli import main\n"
        "atexit.register(lambda: print('pyspark' in sys.modules)); main(sys.argv[1:])"
    )
    arguments = ["inspect", tmp_path, "--time-zone", "Europe/Madrid"]
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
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
    assert done.stdout.endswith("False\n")


def test_inspect_shows_no_number_when_there_is_a_key(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(LOG)
    (tmp_path / "key").write_text("k" * 32)
    assert (
        exit_status("inspect", tmp_path / "a.csv", "--set", f"numbers.key_file={tmp_path}/key") == 0
    )
    assert "600111222" not in capsys.readouterr().out


def test_inspect_reads_a_table_through_spark(spark, capsys):
    spark.sql("SELECT '007' AS caller, 8 AS callee, 5.0d AS secs").createOrReplaceTempView("few")
    assert exit_status("inspect", "table:few") == 0
    assert "007     8       5" in capsys.readouterr().out
