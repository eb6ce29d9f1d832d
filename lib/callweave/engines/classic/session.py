"""Start a classic Spark session, and make sure that its JVM ends with this process."""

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
# Text that appears on the command line of every JVM that callweave starts.
OWN_JVM_MARKER = "spark.app.name=callweave"
SECONDS_TO_END = 10  # how long a JVM may take to exit before it is killed


@contextmanager
def own_session(
    master: str | None = None, *, catalog: bool = False, encrypted: bool = False
) -> Iterator[SparkSession]:
    """Start a classic session, and stop it when the block ends. See `start_session` for options."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    spark = start_session(master, catalog=catalog, encrypted=encrypted)
    if on_interrupt is not None and threading.current_thread() is threading.main_thread():
        # Undo pyspark's Ctrl-C handler, which calls the JVM while another call is in progress.
        # On Spark 3.5, the resulting error hides the interrupt.
        signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield spark
    finally:
        spark.stop()


def start_session(
    master: str | None = None, *, catalog: bool = False, encrypted: bool = False
) -> SparkSession:
    """Start a classic Spark session. Under spark-submit, keep the JVM and the sizing that it chose.

    Args:
        master: The master URL; by default, local mode or the choice of spark-submit.
        catalog: Whether to add Hive support.
        encrypted: Whether to encrypt shuffle and spill files, which hold phone numbers.

    Raises:
        InputError: No suitable Java is installed.
    """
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
    if is_local(master):
        # Otherwise workers would use the Python on the PATH, which may lack callweave.
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    with managed_jvm_launch():
        return builder.config(map=_launch_conf(master)).getOrCreate()


@contextmanager
def managed_jvm_launch() -> Iterator[None]:
    """Silence a JVM that is launched within the block, and have it ended when Python exits.

    The JVM inherits a temporary file as its standard error. That is shown only if the block fails.
    """
    sys.stderr.flush()
    original_stderr = os.dup(2)  # file descriptor 2 is standard error
    with tempfile.TemporaryFile() as captured:
        os.dup2(captured.fileno(), 2)
        try:
            yield
        except Exception:
            captured.seek(0)
            os.write(original_stderr, captured.read())
            raise
        finally:
            os.dup2(original_stderr, 2)
            os.close(original_stderr)
            atexit.register(_stop_jvms)


def _stop_jvms() -> None:
    """Terminate the JVMs that callweave started, and kill any that does not exit in time.

    A JVM would notice by itself that Python has gone, but only after the shell's prompt is back.
    """
    if gateway := SparkContext._gateway:
        # Otherwise py4j would go on freeing Java objects, and log each failure.
        gateway._gateway_client.is_connected = False
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(OWN_JVM_MARKER in word for word in child.cmdline()):
                child.terminate()
                psutil.wait_procs([child], SECONDS_TO_END)
                child.kill()


def is_local(master: str | None) -> bool:
    """Return whether a master URL means local mode, as None does."""
    return master is None or master == "local" or master.startswith("local[")


def _launch_conf(master: str | None) -> dict:
    """Return the settings for a JVM that callweave launches itself.

    Its heap is an eighth of the machine's memory, from 1 to 8 GB, and Spark's log is off.
    """
    heap_mb = min(max(machine_memory() // 8 >> 20, 1024), 8192)
    options = f"{QUIET_LOGS} -XX:+UseParallelGC {COMPILE_LONG_METHODS}"
    conf = {
        "spark.driver.memory": f"{heap_mb}m",
        "spark.driver.defaultJavaOptions": options,
        "spark.ui.showConsoleProgress": "false",
    }
    if is_local(master):
        # Local mode needs no open port, and a laptop's network address can change during a run.
        conf |= {
            "spark.driver.host": "127.0.0.1",
            "spark.driver.bindAddress": "127.0.0.1",
            "spark.ui.enabled": "false",
        }
    return conf
