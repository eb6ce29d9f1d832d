"""Start a classic Spark session, and see that its Java ends with this process."""

import atexit
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from pyspark import SparkContext
from pyspark.sql import SparkSession

from callweave.engines.classic.java import java_problem
from callweave.engines.machine import is_submitted, machine_memory
from callweave.errors import InputError

COMPILE_LONG_METHODS = "-XX:-DontCompileHugeMethods"
QUIET_LOGS = f"-Dlog4j2.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}"
LAUNCHED = "spark.app.name=callweave"  # on the command line of our Java
SECONDS_TO_END = 10


@contextmanager
def own_session(
    master: str | None = None, *, catalog: bool = False, encrypted: bool = False
) -> Iterator[SparkSession]:
    """Start a session, and stop it afterwards."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    spark = start_session(master, catalog=catalog, encrypted=encrypted)
    if on_interrupt is not None and threading.current_thread() is threading.main_thread():
        # pyspark's handler calls Java amid another call. On 3.5, that error hides the interrupt.
        signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield spark
    finally:
        spark.stop()


def start_session(
    master: str | None = None, *, catalog: bool = False, encrypted: bool = False
) -> SparkSession:
    """`catalog` adds Hive support. `encrypted` is for shuffles and spills, which hold numbers."""
    builder = SparkSession.builder.appName("callweave")
    if catalog:
        builder = builder.enableHiveSupport()
    if encrypted:
        builder = builder.config("spark.io.encryption.enabled", "true")
    if master:
        builder = builder.master(master)
    # Recording each expression's Python call site costs several trips to the JVM.
    builder = builder.config("spark.python.sql.dataFrameDebugging.enabled", "false")
    if is_submitted():  # spark-submit has chosen the rest
        return builder.getOrCreate()
    if problem := java_problem():
        raise InputError(problem)
    if is_local(master):  # or workers take the PATH's Python, which may lack callweave
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    with java_of_our_own():
        return builder.config(map=_launch_conf(master)).getOrCreate()


@contextmanager
def java_of_our_own() -> Iterator[None]:
    """A Java that starts here keeps its notices to itself unless it fails, and ends with us."""
    sys.stderr.flush()
    terminal = os.dup(2)
    with tempfile.TemporaryFile() as notices:
        os.dup2(notices.fileno(), 2)
        try:
            yield
        except Exception:
            notices.seek(0)
            os.write(terminal, notices.read())
            raise
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)
            atexit.register(_end_java)


def _end_java() -> None:
    """It would notice by itself that Python has gone, but only after the prompt is back."""
    if gateway := SparkContext._gateway:  # or py4j goes on freeing objects, and logs that it cannot
        gateway._gateway_client.is_connected = False
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(LAUNCHED in word for word in child.cmdline()):
                child.terminate()
                psutil.wait_procs([child], SECONDS_TO_END)
                child.kill()


def is_local(master: str | None) -> bool:
    return master is None or master == "local" or master.startswith("local[")


def _launch_conf(master: str | None) -> dict:
    heap_mb = min(max(machine_memory() // 8 >> 20, 1024), 8192)
    options = f"{QUIET_LOGS} -XX:+UseParallelGC {COMPILE_LONG_METHODS}"
    conf = {
        "spark.driver.memory": f"{heap_mb}m",
        "spark.driver.defaultJavaOptions": options,
        "spark.ui.showConsoleProgress": "false",
    }
    if is_local(master):
        # One machine needs no open port, and a laptop's address changes under it.
        conf |= {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
        }
    return conf
