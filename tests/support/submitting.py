"""Start and stop child processes, such as the `spark-submit` that pip installed."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pyspark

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
