"""A bundled job runs on a standalone Spark master with two workers, on non-local storage."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from tests.support.marks import thorough
from tests.support.runs import contents
from tests.support.s3 import mock_s3
from tests.support.submitting import SPARK_HOME, SUBMIT, kill_tree, start_cluster, started


@contextmanager
def mounted(folder):
    """Yield a viewfs address for the folder, which only Hadoop can open, and its Spark settings."""
    link = "spark.hadoop.fs.viewfs.mounttable.lake.link./data"
    yield "viewfs://lake/data", {link: folder.as_uri()}


@pytest.fixture(
    scope="module",
    params=[(mounted, "auto"), thorough((mock_s3, "graphframes"))],
    ids=["viewfs", "s3a and graphframes"],
)
def job(local, tmp_path_factory, request):
    """Run a bundled job on the cluster, and kill one worker while the ties are being weighted."""
    folder, (store, engine) = tmp_path_factory.mktemp("cluster"), request.param
    bundle, lake = folder / "bundle", folder / "lake"
    (lake / "calls").mkdir(parents=True)
    shutil.copy(local.log, lake / "calls" / "part.csv")
    flags = ["--out", bundle, *(["--s3"] if store is mock_s3 else [])]
    subprocess.run([sys.executable, "-m", "callweave", "bundle", *flags], check=True)
    # The nodes get a Python without packages, an empty jar cache and no access to AWS credentials.
    environment = {
        k: v for k, v in os.environ.items() if not k.startswith(("PYSPARK", "PYTHON", "AWS"))
    }
    environment |= {
        "SPARK_HOME": str(SPARK_HOME),
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
        "CALLWEAVE_PYTHON": os.path.realpath(sys.executable),
        "XDG_CACHE_HOME": str(folder / "cache"),
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    with ExitStack() as stack:
        root, conf = stack.enter_context(store(lake))
        url, workers = start_cluster(stack, folder, environment)
        conf |= {"spark.sql.shuffle.partitions": 2, "spark.ui.enabled": "false"}
        conf |= {"spark.scheduler.minRegisteredResourcesRatio": 1, "spark.cores.max": 2}
        submit = [*SUBMIT, "spark.conf", "--master", url]
        submit += [f"--conf={key}={value}" for key, value in conf.items()]
        submit += ["job.py", "run", f"{root}/calls", "--out", f"{root}/run"]
        submit += [f"--set=components.engine={engine}", "--set=driver.share_splits=true"]
        options = {"cwd": bundle, "env": environment, "stdout": subprocess.PIPE, "text": True}
        driver, printed = stack.enter_context(started(submit, **options)), ""
        for line in driver.stdout:
            printed += line
            if "Weighting ties" in line:
                time.sleep(2)
                kill_tree(workers[0])
        assert driver.wait() == 0, printed[-9000:]
    logs = {
        name: "".join(f.read_text() for f in folder.glob(f"{name}/*/*/stderr")) for name in "ab"
    }
    yield SimpleNamespace(folder=folder, root=root, out=lake / "run", executor_logs=logs)
    shutil.rmtree(folder)  # The workers hold large copies of the bundle.


def test_a_cluster_that_loses_a_worker_writes_the_same_tables_as_local_mode(job, local):
    assert all("Finished task" in log for log in job.executor_logs.values())
    assert "Removing worker" in (job.folder / "master.log").read_text()
    assert contents(job.out) == local.tables


def test_the_store_holds_the_run_and_nothing_else(job, local):
    manifest = json.loads((job.out / "manifest.json").read_text())
    assert manifest["inputs"][0]["path"] == f"{job.root}/calls/part.csv"
    held = {path.name for path in job.out.iterdir()}
    if job.root.startswith("viewfs"):  # On viewfs, Hadoop writes a checksum beside each file.
        held -= {f".{name}.crc" for name in held}
    assert held == {path.name for path in local.out.iterdir()}


def test_splits_ran_on_an_executor_and_no_jar_was_fetched(job):
    assert "PythonRunner" in job.executor_logs["b"]
    assert not list(job.folder.glob("cache/**/*.jar"))
