"""Start and stop child processes, such as the `spark-submit` that pip installed."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pyspark

from tests.support.project import PROJECT

SPARK_HOME = Path(pyspark.__file__).parent
SUBMIT = [SPARK_HOME / "bin" / "spark-submit", "--properties-file"]


def spark_environment():
    return os.environ | {"PYSPARK_PYTHON": sys.executable, "SPARK_HOME": str(SPARK_HOME)}


def kill_tree(process):
    with suppress(psutil.Error):
        root = psutil.Process(process.pid)
        for member in [root, *root.children(recursive=True)]:
            with suppress(psutil.Error):
                member.kill()


@contextmanager
def started(arguments, **options):
    """Start a process, and kill it and all its descendants when the block ends."""
    with subprocess.Popen(
        list(map(str, arguments)), stderr=subprocess.STDOUT, **options
    ) as process:
        try:
            yield process
        finally:
            kill_tree(process)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start_cluster(stack, folder, environment, memory="1g"):
    """Start a master and two workers with the script that the Docker Compose file uses.

    Return the master's URL and the workers' processes.
    """
    port = free_port()
    url = f"spark://127.0.0.1:{port}"

    def node(name, *arguments):
        log = stack.enter_context((folder / f"{name}.log").open("w"))
        script = [PROJECT / "docker" / "node.sh", *arguments, "--host", "127.0.0.1"]
        return stack.enter_context(
            started([*script, "--webui-port", 0], stdout=log, env=environment)
        )

    node("master", "master", "--port", port)
    size = "--cores", 1, "--memory", memory
    return url, [node(name, "worker", url, *size, "--work-dir", folder / name) for name in "ab"]
