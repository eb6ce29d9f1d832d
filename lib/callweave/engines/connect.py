"""The Spark Connect engine: a remote server, with no access to its JVM or SparkContext.

The client lists and moves files itself, so both sides must reach the inputs and the run folder
under the names that the user gave. No other storage is assumed to be shared.
"""

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from callweave.engines import client
from callweave.engines.spark import REQUIRED_SETTINGS, SparkEngine
from callweave.errors import InputError
from callweave.storage.arrow_files import ArrowFiles
from callweave.storage.paths import display_path, escape_glob

# Bytes. The server's memory is unknown, so this suits the smallest heap in common use.
BROADCAST_LIMIT = 64 * 2**20
ASSUMED_PARALLELISM = 8  # tasks at once; the server's real number is unknown
SECONDS_TO_CONNECT = 15
RETRIES = 6  # with growing pauses, about a minute in all
SECONDS_BETWEEN_PINGS = 240  # a platform may close a session after ten idle minutes
# Folders that Databricks mounts on the client, and the names by which its Spark knows them.
MOUNTS = {"file:/Volumes/": "/Volumes/", "file:/dbfs/": "dbfs:/"}


class ConnectEngine(SparkEngine):
    """An engine on a Spark Connect session. The driver reaches files through pyarrow."""

    name = "connect"
    parallelism = ASSUMED_PARALLELISM
    broadcast_limit = BROADCAST_LIMIT
    is_on_this_machine = False

    def __init__(self, spark: SparkSession) -> None:
        super().__init__(spark, ArrowFiles())

    @contextmanager
    def configured(self, time_zone: str = "UTC") -> Iterator[None]:
        """Apply the run's SQL settings, and keep the session alive within the block."""
        done = threading.Event()
        with super().configured(time_zone):
            threading.Thread(target=self._keep_alive, args=(done,), daemon=True).start()
            try:
                yield
            finally:
                done.set()

    def check_shared(self, folder: str) -> None:
        """Write a probe file into the folder, and raise an InputError if the server cannot read it.

        Without this check, the server could write the run's tables to a disk of its own.
        """
        probe = f"{folder}/probe-{uuid.uuid4().hex}"
        self.files.write(probe, b"The server reads this file, to show that it sees the folder.\n")
        try:
            is_seen = bool(self.spark.read.text(escape_glob(self._engine_path(probe))).collect())
            cause = "it finds nothing there"
        except PySparkException as error:
            is_seen, cause = False, str(error).partition(":")[0]
        finally:
            self.files.delete(probe)
        if not is_seen:
            raise InputError(
                f"The Spark Connect server cannot read {display_path(folder)} ({cause}). "
                "Choose an --out that the server and this machine both reach by that name, "
                "or --engine embedded."
            )

    def _set(self, key: str, value: str) -> dict[str, str | None]:
        """Change a session setting, but skip one of `REQUIRED_SETTINGS` if the server refuses it.

        Serverless platforms lock most settings. A run can go on without these, though it can then
        read fewer kinds of input.
        """
        try:
            return super()._set(key, value)
        except PySparkException:
            if key not in REQUIRED_SETTINGS:
                raise
            return {}

    def _engine_path(self, path: str) -> str:
        """Return a path as the server spells it, such as `dbfs:/x` for `/dbfs/x` on Databricks."""
        for mount, name in MOUNTS.items():
            if path.startswith(mount) and self.is_on_databricks:
                return name + path.removeprefix(mount)
        return f"file://{display_path(path)}" if path.startswith("file:") else path

    def _keep_alive(self, done: threading.Event) -> None:
        """Run a trivial query at intervals until `done` is set, so the session is never idle."""
        while not done.wait(SECONDS_BETWEEN_PINGS):
            with suppress(Exception):  # the run's next query will report the same fault
                self.spark.range(1).collect()


@contextmanager
def connected(url: str) -> Iterator[ConnectEngine]:
    """Open a session on a Spark Connect server, yield it as an engine, and close it afterwards.

    Args:
        url: The `sc://` address. It may hold a token, so messages show only its host and port.

    Raises:
        InputError: The client cannot be loaded, the address is malformed, or no server answers.
        EngineLostError: The server stopped answering within the block.
    """
    try:
        channel = client.channel_to(url)
    except ImportError as error:
        raise InputError(f"pyspark's Connect client cannot be loaded: {error}") from None
    except (PySparkException, ValueError):
        raise InputError(
            "--remote or SPARK_REMOTE is not the address of a Spark Connect server. "
            "Write it as sc://HOST:PORT."
        ) from None
    if not client.is_reachable(channel, SECONDS_TO_CONNECT):  # pyspark would retry for ten minutes
        raise InputError(
            f"No Spark Connect server answers at {channel.endpoint}. Check --remote or "
            "SPARK_REMOTE, or run on this machine with --engine embedded."
        )
    spark = client.open_session(channel)
    client.limit_retries(spark, RETRIES)
    lost = f"The Spark Connect server at {channel.endpoint} stopped answering."
    try:
        with client.explaining_a_lost_server(lost):
            yield ConnectEngine(spark)
    finally:
        client.close(spark)
