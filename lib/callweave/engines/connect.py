"""Spark Connect as an engine: a server elsewhere, with no JVM or SparkContext within reach.

The client lists and moves files itself, so both sides must reach the inputs and the run folder
under the names that the user gave. Nothing else is taken to be shared.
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
from callweave.storage.paths import literal, shown

BROADCAST_LIMIT = 64 * 2**20  # the server's memory is unknown; this suits the smallest usual heap
USUAL_PARALLELISM = 8
SECONDS_TO_CONNECT = 15
RETRIES = 6  # with growing pauses, about a minute in all
SECONDS_BETWEEN_PINGS = 240  # a platform may close a session after ten idle minutes
# Databricks mounts these on the client. Its Spark knows them by other names than `file:`.
MOUNTS = {"file:/Volumes/": "/Volumes/", "file:/dbfs/": "dbfs:/"}


class ConnectEngine(SparkEngine):
    name = "connect"
    parallelism = USUAL_PARALLELISM
    broadcast_limit = BROADCAST_LIMIT
    is_on_this_machine = False

    def __init__(self, spark: SparkSession) -> None:
        super().__init__(spark, ArrowFiles())

    @contextmanager
    def configured(self, time_zone: str = "UTC") -> Iterator[None]:
        done = threading.Event()
        with super().configured(time_zone):
            threading.Thread(target=self._keep_alive, args=(done,), daemon=True).start()
            try:
                yield
            finally:
                done.set()

    def check_shared(self, folder: str) -> None:
        """Otherwise the server would write the tables to a disk of its own."""
        probe = f"{folder}/probe-{uuid.uuid4().hex}"
        self.files.write(probe, b"The server reads this file, to show that it sees the folder.\n")
        try:
            is_seen = bool(self.spark.read.text(literal(self._address(probe))).collect())
            cause = "it finds nothing there"
        except PySparkException as error:
            is_seen, cause = False, str(error).partition(":")[0]
        finally:
            self.files.delete(probe)
        if not is_seen:
            raise InputError(
                f"The Spark Connect server cannot read {shown(folder)} ({cause}). Choose an --out "
                "that the server and this machine both reach by that name, or --engine embedded."
            )

    def _set(self, key: str, value: str) -> dict[str, str | None]:
        """Serverless platforms lock most settings. Those only widen what can be read."""
        try:
            return super()._set(key, value)
        except PySparkException:
            if key not in REQUIRED_SETTINGS:
                raise
            return {}

    def _address(self, path: str) -> str:
        for mount, name in MOUNTS.items():
            if path.startswith(mount) and self.is_on_databricks:
                return name + path.removeprefix(mount)
        return f"file://{shown(path)}" if path.startswith("file:") else path

    def _keep_alive(self, done: threading.Event) -> None:
        while not done.wait(SECONDS_BETWEEN_PINGS):
            with suppress(Exception):  # the run itself will meet the same fault, and report it
                self.spark.range(1).collect()


@contextmanager
def connected(url: str) -> Iterator[ConnectEngine]:
    """Open a session of our own. The URL may hold a token, so messages show only its host."""
    try:
        channel = client.channel_to(url)
    except ImportError as error:
        raise InputError(f"pyspark's Connect client cannot be loaded: {error}") from None
    except (PySparkException, ValueError):
        raise InputError(
            "--remote or SPARK_REMOTE is not the address of a Spark Connect server. "
            "Write it as sc://HOST:PORT."
        ) from None
    if not client.answers(channel, SECONDS_TO_CONNECT):  # pyspark would retry for ten minutes
        raise InputError(
            f"No Spark Connect server answers at {channel.endpoint}. Check --remote or "
            "SPARK_REMOTE, or run on this machine with --engine embedded."
        )
    spark = client.session_on(channel)
    client.limit_retries(spark, RETRIES)
    lost = f"The Spark Connect server at {channel.endpoint} stopped answering."
    try:
        with client.explaining_a_lost_server(lost):
            yield ConnectEngine(spark)
    finally:
        client.close(spark)
