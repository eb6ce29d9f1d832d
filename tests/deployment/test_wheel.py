"""The wheel holds every file, and works when it is installed outside the checkout."""

import subprocess
import sys

import pytest

from callweave import open_run
from tests.support.commands import written
from tests.support.project import PROJECT
from tests.support.submitting import SUBMIT, spark_environment

PIP = [sys.executable, "-m", "pip", "--quiet"]
SHIPPED = {
    "lib/callweave": "callweave",
    "conf": "share/callweave/conf",
    "jobs": "share/callweave/jobs",
}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Build the wheel, install it without dependencies in a temporary folder, and return that."""
    folder = tmp_path_factory.mktemp("wheel")
    offline = "--no-deps", "--no-index"
    subprocess.run(
        [*PIP, "wheel", *offline, "--no-build-isolation", "-w", folder, PROJECT], check=True
    )
    subprocess.run(
        [*PIP, "install", *offline, "-t", folder / "site", *folder.glob("*.whl")], check=True
    )
    return folder / "site"


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in found if "__pycache__" not in path.parts}


@pytest.mark.xdist_group("wheel")
@pytest.mark.parametrize("source", SHIPPED)
def test_the_wheel_holds_every_source_file(installed, source):
    assert files_in(installed / SHIPPED[source]) == files_in(PROJECT / source) != set()


@pytest.mark.java
def test_the_installed_package_runs_under_spark_submit_and_writes_its_report(installed, tmp_path):
    environment = spark_environment() | {"PYTHONPATH": str(installed)}

    def printed(*line):
        options = {"cwd": installed / "share/callweave", "env": environment, "text": True}
        return subprocess.run(line, check=True, capture_output=True, **options).stdout

    assert str(installed) in printed(sys.executable, "-c", "import callweave; print(callweave)")
    log = written(tmp_path / "edges.csv", [(a, b) for a in range(5) for b in range(a)], "src,dst")
    job = "jobs/run.py", log, "--out", tmp_path / "run", "--config", "conf/laptop.toml"
    assert " INFO " not in printed(*SUBMIT, "conf/spark.conf", *job, "--methods", "cliques")
    assert len(open_run(tmp_path / "run")["clique_communities"]) == 5
    printed(installed / "bin/callweave", "report", tmp_path / "run", "--out", tmp_path / "a.html")
    assert (tmp_path / "a.html").read_text() == (tmp_path / "run/report.html").read_text()
