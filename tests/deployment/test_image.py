"""The image that `make image` builds runs the job on both engines, and as driver and executor."""

import os
import shutil
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from time import sleep

import pytest

from callweave import open_run
from tests.support.runs import contents
from tests.support.s3 import mock_s3
from tests.support.submitting import free_port, started

pytestmark = pytest.mark.image
ENTRY_POINT = "tini", "-s", "--", "/opt/callweave/entrypoint.sh"
SETTINGS = "--properties-file", "/opt/callweave/conf/spark.conf"
JOB = "/opt/callweave/job.py", "run"
BUILDAH = "env", "STORAGE_DRIVER=vfs", "buildah"
# Tables are equal to the last digit only if the image uses the same BLAS kernel as its host.
HOST_BLAS = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}


@pytest.fixture(scope="module")
def container():
    """Yield the start of a command line that runs a container, and what follows its options."""
    if shutil.which("docker") and not subprocess.run(["docker", "info"]).returncode:
        yield ["docker", "run", "--rm", "--network=host"], ["callweave"]
        return
    name = subprocess.check_output(
        [*BUILDAH, "from", "--pull-never", "callweave"], text=True
    ).strip()
    yield [*BUILDAH, "run", "--isolation=chroot"], [name, "--", *ENTRY_POINT]
    subprocess.run([*BUILDAH, "rm", name], check=True)


@pytest.fixture
def data(local):
    """Yield a folder with a log, to which the image's own user can write."""
    with TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        shutil.copy(local.log, folder)
        yield Path(folder)


@pytest.fixture
def in_image(container, data):
    """Return a function that gives the command line to run its words in the image, with `/data`."""

    def line(*words, **variables):
        variables |= {"SPARK_LOCAL_IP": "127.0.0.1", "AWS_EC2_METADATA_DISABLED": "true"}
        variables |= HOST_BLAS
        options = [f"--env={name}={value}" for name, value in variables.items()]
        return [*container[0], f"--volume={data}:/data", *options, *container[1], *map(str, words)]

    return line


def wait_for(port):
    for _ in range(120):
        with socket.socket() as probe:
            if not probe.connect_ex(("127.0.0.1", port)):
                return
        sleep(0.5)
    pytest.fail(f"Nothing listens on port {port}.")


def test_the_embedded_engine_runs_with_kernels_that_are_already_compiled(in_image, data, local):
    command = in_image("callweave", "run", "/data/calls.csv", "--out", "/data/run")
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "compiling" not in done.stderr
    assert open_run(data / "run").manifest["engine"] == "embedded"
    assert contents(data / "run") == local.tables


def test_spark_reads_and_writes_s3_with_what_is_left_of_the_aws_sdk(in_image, data, local):
    with mock_s3(data) as (bucket, settings):
        options = [f"--conf={key}={value}" for key, value in settings.items()]
        job = *JOB, f"{bucket}/calls.csv", "--out", f"{bucket}/run"
        subprocess.run(in_image("spark-submit", *SETTINGS, *options, *job), check=True)
    assert contents(data / "run") == local.tables


def test_a_driver_and_an_executor_start_through_the_entry_point(in_image, data, local):
    """The master has no worker, so only the executor that is started as a pod is can run tasks."""
    master, port = free_port(), free_port()
    node = "/opt/callweave/node.sh", "master", "--host", "127.0.0.1", "--webui-port", 0
    driver = in_image(
        *("driver", *SETTINGS, "--master", f"spark://127.0.0.1:{master}"),
        *("--conf=spark.driver.host=127.0.0.1", f"--conf=spark.driver.port={port}"),
        *(*JOB, "/data/calls.csv", "--out", "/data/run"),
        SPARK_DRIVER_BIND_ADDRESS="127.0.0.1",
    )
    executor = in_image(
        "executor",
        SPARK_DRIVER_URL=f"spark://CoarseGrainedScheduler@127.0.0.1:{port}",
        SPARK_APPLICATION_ID="test",
        SPARK_RESOURCE_PROFILE_ID=0,
        SPARK_EXECUTOR_ID=1,
        SPARK_EXECUTOR_CORES=2,
        SPARK_EXECUTOR_MEMORY="1g",
        SPARK_EXECUTOR_POD_IP="127.0.0.1",
        SPARK_EXECUTOR_POD_NAME="executor",
        SPARK_JAVA_OPT_0="--add-opens=java.base/sun.nio.ch=ALL-UNNAMED",
        SPARK_JAVA_OPT_1="--add-opens=java.base/java.nio=ALL-UNNAMED",
    )
    with ExitStack() as stack:
        stack.enter_context(started(in_image(*node, "--port", master)))
        wait_for(master)
        running = stack.enter_context(started(driver))
        wait_for(port)
        stack.enter_context(started(executor))
        assert running.wait(600) == 0
    assert contents(data / "run") == local.tables
