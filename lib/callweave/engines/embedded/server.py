"""Run Sail in a child process that listens on loopback and cannot outlive its parent.

The child waits on its standard input. However the parent ends, that pipe closes, and the child
deletes its temporary files and exits. A process of its own also keeps Sail's settings, log lines
and signal handlers out of the caller's program.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

LOOPBACK = "127.0.0.1"
MAX_PYSPARK_VERSION = (4, 2)  # the newest minor version of pyspark that Sail accepts
BATCH_ROWS = 16_384  # rows in each Arrow batch that Sail processes
LOG = "server.log"
SECONDS_IN_A_YEAR = 365 * 86_400


@dataclass(frozen=True)
class Server:
    """The driver's handle on a Sail server.

    Attributes:
        scratch: A private temporary folder, which is deleted with the server.
        memory: The bytes that queries may hold before they spill to disk.
    """

    process: subprocess.Popen[bytes]
    scratch: Path
    memory: int
    threads: int

    @cached_property
    def port(self) -> int:
        """The port that the server listens on. The first access waits until it does.

        Raises:
            OSError: The server exited instead. The message is the last line of its log.
        """
        assert self.process.stdout
        if line := self.process.stdout.readline():
            return int(line)
        printed = (self.scratch / LOG).read_text(errors="replace").strip().splitlines()
        raise OSError(printed[-1] if printed else f"exit status {self.process.wait()}")


@contextmanager
def running_server(memory: int, threads: int) -> Iterator[Server]:
    """Start a Sail server in a child process, and kill it when the block ends.

    Its queries run on `threads` threads, and spill to disk when they exceed `memory` bytes.
    """
    with tempfile.TemporaryDirectory(prefix="callweave-", ignore_cleanup_errors=True) as scratch:
        with Path(scratch, LOG).open("wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=_environment(scratch, memory, threads),
                start_new_session=True,  # Ctrl-C is for the parent, which then ends the server
            )
        with process:
            try:
                yield Server(process, Path(scratch), memory, threads)
            finally:
                process.kill()


def _environment(scratch: str, memory: int, threads: int) -> dict[str, str]:
    """Return the environment of the server's process, through which Sail takes its settings.

    Inherited `SAIL_` variables are dropped, since they are meant for some other Sail server.
    """
    settings = {
        "runtime.memory_pool.type": "fair",
        "runtime.memory_pool.fair.max_size": memory,
        "runtime.temporary_files.paths": json.dumps([scratch], ensure_ascii=False),
        "runtime.temporary_files.max_size": 2**60,  # the disk is the limit
        "execution.default_parallelism": threads,
        "execution.batch_size": BATCH_ROWS,
        # With statistics, a column that has one value in a file becomes a constant, and xxhash64
        # crashes on that.
        "execution.collect_statistics": "false",
        # A stage on the driver may leave the session idle for hours.
        "spark.session_timeout_secs": SECONDS_IN_A_YEAR,
        "parquet.skip_arrow_metadata": "true",  # so that readers see the types that Spark writes
        "parquet.compression": "snappy",
        "parquet.file_metadata_cache.type": "none",
    }
    return (
        {name: value for name, value in os.environ.items() if not name.startswith("SAIL_")}
        | {f"SAIL_{key.upper().replace('.', '__')}": str(value) for key, value in settings.items()}
        | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "RUST_LOG": "off"}
    )


def _serve(scratch: str) -> None:
    """Run the child process: start Sail, print its port, and exit when standard input closes.

    The temporary folder `scratch` is deleted on the way out, in case the parent was killed.
    """
    try:
        import pyspark
        from pysail.spark import SparkConnectServer

        # Sail takes its table of default settings from this version, and refuses one that it does
        # not know. Only Python UDFs need the two to match, and callweave has none.
        if tuple(map(int, pyspark.__version__.split(".")[:2])) > MAX_PYSPARK_VERSION:
            pyspark.__version__ = "{}.{}.0".format(*MAX_PYSPARK_VERSION)
        server = SparkConnectServer(LOOPBACK, port=0)
        server.start(background=True)
        assert server.listening_address
        print(server.listening_address[1], flush=True)  # the port, which the parent waits for
    except BrokenPipeError:  # the parent is gone already
        pass
    sys.stdin.buffer.read()  # blocks until the parent ends
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)  # without waiting for a query that is still running


if __name__ == "__main__":
    _serve(sys.argv[1])
