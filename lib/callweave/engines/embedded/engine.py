"""The embedded engine, which runs queries on a local Sail server and reads only local files."""

import json
import math
import re
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, GroupedData, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

from callweave.engines import client
from callweave.engines.base import Engine, T
from callweave.engines.embedded import source
from callweave.engines.embedded.files import LocalFiles
from callweave.engines.embedded.server import LOOPBACK, Server, running_server
from callweave.engines.embedded.spilling import retry_with_less_memory
from callweave.engines.portable import patterns
from callweave.errors import NeedsSparkError
from callweave.storage.long_lines import too_long_error
from callweave.storage.paths import File, display_path

# The subfolder of the server's temporary folder for materialised rows.
MATERIALIZED_FOLDER = "computed"
QUICK_TO_WRITE = {
    "dictionary_enabled": "false",
    "statistics_enabled": "none",
    "compression": "uncompressed",
}
ROWS_PER_SLICE = 8_000_000  # of a log. Smaller slices are quicker, as their hash tables miss less.
BYTES_PER_ROW = 400  # the memory in which a row's share of a slice is summed without spilling
MAX_SLICES = 64  # Each has a file open, and a row group in memory, while the log is read.
GROUP_BYTES = 2**23  # bytes in a row group when an Arrow table is passed to Sail as a file
HADOOP_CODECS = (".deflate", ".lz4", ".snappy")  # their framing is one that only Hadoop reads
# The most characters to send within a query. The client would upload more as an artifact.
MAX_INLINE_CHARACTERS = 2**17
PLAIN_PATH = re.compile(r"[\w/=.+-]+", re.ASCII)
POSSESSIVE = re.compile(r"(?<!\\)[*+?}]\+")
SERVER_DIED_MESSAGE = (
    "The embedded engine's process has died. If the system ended it for lack of memory, lower "
    "embedded.memory_gb."
)


class EmbeddedEngine(Engine):
    """An engine on a private Sail server in a child process."""

    name = "embedded"
    is_on_this_machine = True
    sorts_slowly = True

    def __init__(self, spark: SparkSession, server: Server) -> None:
        super().__init__(spark, LocalFiles())
        self._server, self._expected_rows = server, 0

    @property
    def parallelism(self) -> int:
        """The number of the server's threads."""
        return self._server.threads

    @property
    def broadcast_limit(self) -> int:
        """Always 0, because Sail chooses its joins itself."""
        return 0

    @property
    def process_ids(self) -> list[int]:
        """The process id of the server."""
        return [self._server.process.pid]

    @contextmanager
    def sized_for(self, rows: int) -> Iterator[None]:
        """Let `share` choose its number of slices."""
        before, self._expected_rows = self._expected_rows, rows
        try:
            yield
        finally:
            self._expected_rows = before

    def run_within_memory(self, action: Callable[[], T]) -> T:
        """Call `action`, retrying with leaner settings if it runs out of memory.

        Afterwards, delete whatever `materialize` has stored.
        """
        try:
            return retry_with_less_memory(self.spark, self._server, action)
        finally:
            shutil.rmtree(self._materialized, ignore_errors=True)

    def materialize(self, rows: DataFrame) -> DataFrame:
        """Write the rows to a temporary folder that lasts for the stage, and read them back."""
        return self.read_parquet(self._stored(rows))

    def share(self, rows: DataFrame, keys: Sequence[str], *, may_store: bool) -> list[DataFrame]:
        """Store the rows if that is allowed. Otherwise Sail computes them for each branch.

        Sail aggregates all of a query's partitions at once, and is slow once that spills to disk.
        So a large log is stored in slices that each fit in memory.
        """
        if not may_store:
            return [rows]
        count = math.ceil(
            self._expected_rows / min(ROWS_PER_SLICE, self._server.memory / BYTES_PER_ROW)
        )
        if count < 2:
            return [self.materialize(rows)]
        number = F.pmod(F.xxhash64(*keys), F.lit(min(count, MAX_SLICES))).cast("string")
        folder = self._stored(rows.withColumn("slice", number), "slice")
        slices = [
            self.read_parquet(f"{folder}/{name}") for name in sorted(self.files.names(folder))
        ]
        return slices or [rows]

    def group_many(self, rows: DataFrame, keys: Sequence[str]) -> GroupedData:
        """Shuffle first, which skips a partial aggregation that would only double the memory."""
        return rows.repartition(*keys).groupBy(*keys)

    def read_lines(
        self, files: Sequence[File], encoding: str, line_end: str, *, whole: bool
    ) -> DataFrame:
        """Read text files with pyarrow in the server's process."""
        return self._read(files, lines={"encoding": encoding, "line_end": line_end, "whole": whole})

    def read_columns(
        self,
        files: Sequence[File],
        container: str,
        names: Mapping[str, str],
        *,
        numbered: bool = False,
    ) -> DataFrame:
        """Read columns of Parquet or ORC files with pyarrow in the server's process."""
        reader_fields = {"container": container, "names": dict(names), "numbered": numbered}
        return self._read(files, columns=reader_fields)

    def check_catalog(self, name: str) -> None:
        """Raise NeedsSparkError, because this engine has no catalog."""
        raise NeedsSparkError(f"The embedded engine has no catalog to find {name} in")

    def arrow_table(self, table: pa.Table) -> DataFrame:
        """Return an Arrow table as a DataFrame, by way of a temporary Parquet file.

        Sail accepts only small tables within a query.
        """
        path = self._server.scratch / f"{uuid.uuid4().hex}.parquet"
        pq.write_table(table, path, row_group_size=1 + len(table) * GROUP_BYTES // table.nbytes)
        file = File(f"file:{path.as_posix()}", size=path.stat().st_size, modified=0)
        # Placeholder names are used for reading, since the reader adds a column `file` of its own.
        names = {f"c{at}": name for at, name in enumerate(table.column_names)}
        return self.read_columns([file], "parquet", names).select(*names).toDF(*names.values())

    def texts_table(self, texts: Sequence[str]) -> DataFrame:
        """Return strings as the column `raw`, through a temporary file if they are long."""
        if sum(map(len, texts)) <= MAX_INLINE_CHARACTERS:
            return super().texts_table(texts)
        return self.arrow_table(pa.table({"raw": texts}))

    def check_inputs(self, files: Sequence[File]) -> None:
        """Raise NeedsSparkError if a file has a compression that only Hadoop can read."""
        for file in files:
            if (ending := Path(file.path).suffix) in HADOOP_CODECS:
                raise NeedsSparkError(f"Only Hadoop can unpack a file that ends in {ending}")

    def check_pattern(self, pattern: str, place: str) -> None:
        """Raise NeedsSparkError if a regular expression uses syntax that Sail lacks or misreads."""
        with suppress(PySparkException):
            if not POSSESSIVE.search(pattern):  # Sail would take it for a plain repeat
                # A trial query, which fails if Sail cannot compile the pattern.
                self.spark.range(1).select(patterns.matches(F.lit(""), pattern)).collect()
                return
        raise NeedsSparkError(
            f"{place} needs Java's regular expressions, since the embedded engine has no "
            "look-around, back-references or possessive repeats"
        )

    def read_parquet(self, folder: str, schema: Any = None) -> DataFrame:
        """Read a folder of Parquet files, ignoring `schema`. Raise an error if it is missing."""
        if not self.files.exists(folder):  # Sail would give a table without columns
            raise FileNotFoundError(f"{display_path(folder)} is missing")
        return self.spark.read.parquet(self._engine_path(folder))

    def write_parquet(
        self,
        rows: DataFrame,
        folder: str,
        partition_by: str | None = None,
        *,
        group_rows: int = 0,
        append: bool = False,
    ) -> None:
        """Write the rows, after deleting the folder unless they are to be appended."""
        if not append:
            self.files.delete(folder)
        options = {"max_row_group_size": str(group_rows)} if group_rows else {}
        self._write(rows, folder, partition_by, **options)

    @property
    def _materialized(self) -> Path:
        """The folder of `materialize`. Stages that overlap are on different threads."""
        return self._server.scratch / MATERIALIZED_FOLDER / str(threading.get_ident())

    def _stored(self, rows: DataFrame, partition_by: str | None = None) -> str:
        folder = f"file:{(self._materialized / uuid.uuid4().hex).as_posix()}"
        self._write(rows, folder, partition_by, **QUICK_TO_WRITE)
        return folder

    def _write(
        self, rows: DataFrame, folder: str, partition_by: str | None = None, **options: str
    ) -> None:
        """Write Parquet with these options of Sail's, adding an empty file if it writes none."""
        Path(display_path(folder)).mkdir(parents=True, exist_ok=True)
        writer = rows.write.options(**options)
        writer.parquet(self._engine_path(folder), mode="append", partitionBy=partition_by)
        if not partition_by and not self.files.names(folder):
            empty = to_arrow_schema(rows.schema).empty_table()
            pq.write_table(empty, Path(display_path(folder), "part-00000.parquet"))

    def _read(self, files: Sequence[File], **how: Any) -> DataFrame:
        """Return a DataFrame that reads files through `FileSource` in the server's process.

        Args:
            **how: Either `lines`, the fields of a `LineReader`, or `columns`, those of a
                `ColumnReader`.
        """
        request = {
            "files": [(file.path, file.size, file.modified) for file in files],
            "threads": self.parallelism,
            **how,
        }
        return self.spark.read.format(source.FORMAT).option("request", json.dumps(request)).load()

    def _restore(self, settings: Mapping[str, str | None]) -> None:
        """Leave the session's settings as they are.

        Nobody else uses the session, and the server may still be busy with an interrupted query.
        """

    def _engine_path(self, path: str) -> str:
        """Return the path by which Sail can reach a local folder.

        Sail reads a path as both a glob and a URL, so a folder with special characters in its path
        is reached through a symbolic link.
        """
        folder = display_path(path)
        if not PLAIN_PATH.fullmatch(folder):
            link = self._server.scratch / uuid.uuid4().hex
            link.symlink_to(folder, target_is_directory=True)
            folder = str(link)
        return f"{folder}/"

    def _find_damaged_file(self, message: str, files: Sequence[File]) -> str | None:
        """Return the path that `FileSource` put in an error's message, or None if there is none."""
        if too_long := re.search(rf"{source.TOO_LONG_PREFIX}(file:\S+)", message):
            raise too_long_error(display_path(unquote(too_long[1]))) from None
        path_match = re.search(rf"{source.DAMAGED_FILE_PREFIX}(file:\S+)", message)
        return unquote(path_match[1]) if path_match else None


@contextmanager
def embedded(memory: int, threads: int) -> Iterator[EmbeddedEngine]:
    """Start a Sail server, yield an engine on it, and stop the server afterwards.

    Args:
        memory: The bytes that its queries may hold before they spill to disk.

    Raises:
        NeedsSparkError: pyspark is older than 4, pysail is missing, or the server does not start.
        EngineLostError: The server died within the block.
    """
    if pyspark.__version__ < "4":
        raise NeedsSparkError(
            f"The embedded engine needs pyspark 4 or later, and {pyspark.__version__} is installed"
        )
    if not find_spec("pysail"):
        raise NeedsSparkError("The embedded engine needs the package pysail, which is absent")
    # With a single partition, Sail fails to plan a window that is ordered by a constant column, and
    # can only use hash joins, which do not spill.
    with running_server(memory, max(threads, 2)) as server:
        spark = _connect(server)
        try:
            with client.explaining_a_lost_server(SERVER_DIED_MESSAGE):
                yield EmbeddedEngine(spark, server)
        finally:
            spark.client.close()


def _connect(server: Server) -> Any:
    """Connect to a Sail server that is starting, and check that it answers a query.

    Raises:
        NeedsSparkError: The server does not answer. The caller can then fall back to Spark.
    """
    try:
        client.channel_to("sc://localhost")  # loads the client while the server starts
        options = [("grpc.enable_http_proxy", 0)]  # a proxy could not reach this machine's loopback
        spark = client.open_session(client.channel_to(f"sc://{LOOPBACK}:{server.port}", options))
        client.limit_retries(spark, retries=0)  # a server that has died does not come back
        spark.client.disable_reattachable_execute()
        spark.range(1).collect()
    except Exception as error:  # a platform's own pyspark, gRPC or protobuf may not suit Sail
        raise NeedsSparkError(
            f"The embedded engine does not start beside pyspark {pyspark.__version__} "
            f"({' '.join(str(error).split())[:300]})"
        ) from None
    return spark
