"""Fixtures for tests that start real processes instead of using the suite's Spark session."""

import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from pyarrow.csv import write_csv

from callweave.generators.country import generate_country
from tests.support.project import PROJECT
from tests.support.runs import contents
from tests.support.submitting import SUBMIT, spark_environment


@pytest.fixture(scope="session")
def local(tmp_path_factory):
    """Return an uninterrupted run by spark-submit in local mode, to compare other runs with."""
    folder, rng = tmp_path_factory.mktemp("local"), np.random.default_rng(4)
    write_csv(generate_country(3000, rng).calls(rng), log := folder / "calls.csv")
    job = ["--master", "local[2]", "jobs/run.py", log, "--out", folder / "run"]
    done = subprocess.run(
        [*SUBMIT, "conf/spark.conf", *job],
        cwd=PROJECT,
        env=spark_environment(),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    tables = contents(folder / "run")
    assert len(tables["assignments"]) > 3000
    return SimpleNamespace(log=log, out=folder / "run", tables=tables)
