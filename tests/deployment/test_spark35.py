"""The whole job gives the same tables on Spark 3.5, which `make test` installs beside Spark 4."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.project import PROJECT
from tests.support.runs import contents
from tests.support.submitting import spark_environment

PACKAGES = Path(sys.prefix, "spark35")


def test_spark_35_gives_the_tables_of_spark_4(local, tmp_path):
    if not PACKAGES.is_dir() and not os.environ.get("CI"):
        pytest.skip("Spark 3.5 is not installed; run make test")
    home = PACKAGES / "pyspark"
    environment = spark_environment() | {"SPARK_HOME": str(home), "PYTHONPATH": str(PACKAGES)}
    submit = home / "bin" / "spark-submit", "--properties-file", "conf/spark.conf"
    job = "--master", "local[2]", "jobs/run.py", local.log, "--out", tmp_path / "run"
    options = {"cwd": PROJECT, "env": environment, "capture_output": True, "text": True}
    done = subprocess.run([*submit, *job], **options)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "version 3.5." in subprocess.run([submit[0], "--version"], **options).stderr
    assert contents(tmp_path / "run") == local.tables
