"""Sail as an engine, for files on this machine."""

import json
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

from callweave.engines import client
from callweave.engines.base import Engine, Grouping, T
from callweave.engines.embedded import source
from callweave.engines.embedded.files import LocalFiles
from callweave.engines.embedded.server import LOOPBACK, Server, running_server
from callweave.engines.embedded.spilling import within_budget
from callweave.engines.portable import patterns
from callweave.errors import NeedsSparkError
from callweave.storage.paths import File, shown

COMPUTED = "computed"
GROUP_BYTES = 2**23
HADOOP_CODECS = (".deflate", ".lz4", ".snappy")  # in framings that only Hadoop reads
LARGEST_INLINE_TABLE = 2**17  # characters; the client would upload a larger one as an artifact
PLAIN_PATH = re.compile(r"[\w/=.+-]+", re.ASCII)
POSSESSIVE = re.compile(r"(?<!\\)[*+?}]\+")
DIED = (
    "The embedded engine's process has died. If the system ended it for lack of memory, lower "
    "embedded.memory_gb."
)


class EmbeddedEngine(Engine):
    name = "embedded"
    is_on_this_machine = True
    sorts_slowly = True

    def __init__(self, spark: SparkSession, server: Server) -> None:
        super().__init__(spark, LocalFiles())
        self._server = server

    @property
    def parallelism(self) -> int:
        return self._server.threads

    @property
    def broadcast_limit(self) -> int:
        return 0  # Sail chooses its joins itself

    @property
    def process_ids(self) -> list[int]:
        return [self._server.process.pid]

    def within_memory(self, action: Callable[[], T]) -> T:
        try:
            return within_budget(self.spark, self._server, action)
        finally:
            shutil.rmtree(self._server.scratch / COMPUTED, ignore_errors=True)

    def computed_once(self, rows: DataFrame) -> DataFrame:
        """Store the rows in the server's temporary folder, until the stage ends."""
        folder = f"file:{(self._server.scratch / COMPUTED / uuid.uuid4().hex).as_posix()}"
        self.write_parquet(rows, folder)
        return self.read_parquet(folder)

    def read_lines(
        self, files: Sequence[File], encoding: str, line_end: str, *, whole: bool
    ) -> DataFrame:
        return self._read(files, lines={"encoding": encoding, "line_end": line_end, "whole": whole})

    def read_columns(
        self,
        files: Sequence[File],
        container: str,
        names: Mapping[str, str],
        *,
        numbered: bool = False,
    ) -> DataFrame:
        how = {"container": container, "names": dict(names), "numbered": numbered}
        return self._read(files, columns=how)

    def check_catalog(self, name: str) -> None:
        raise NeedsSparkError(f"The embedded engine has no catalog to find {name} in")

    def arrow_table(self, table: pa.Table) -> DataFrame:
        """By way of the server's temporary folder, since Sail takes only small tables inline."""
        path = self._server.scratch / f"{uuid.uuid4().hex}.parquet"
        pq.write_table(table, path, row_group_size=1 + len(table) * GROUP_BYTES // table.nbytes)
        file = File(f"file:{path.as_posix()}", path.stat().st_size, 0)
        names = {f"c{at}": name for at, name in enumerate(table.column_names)}
        return self.read_columns([file], "parquet", names).select(*names).toDF(*names.values())

    def texts_table(self, texts: Sequence[str]) -> DataFrame:
        if sum(map(len, texts)) <= LARGEST_INLINE_TABLE:
            return super().texts_table(texts)
        return self.arrow_table(pa.table({"raw": texts}))

    def check_inputs(self, files: Sequence[File]) -> None:
        for file in files:
            if (ending := Path(file.path).suffix) in HADOOP_CODECS:
                raise NeedsSparkError(f"Only Hadoop can unpack a file that ends in {ending}")

    def check_pattern(self, pattern: str, place: str) -> None:
        with suppress(PySparkException):
            if not POSSESSIVE.search(pattern):  # Sail would take it for a plain repeat
                self.spark.range(1).select(patterns.matches(F.lit(""), pattern)).collect()
                return
        raise NeedsSparkError(
            f"{place} needs Java's regular expressions, since the embedded engine has no "
            "look-around, back-references or possessive repeats"
        )

    def grouped_each_way(self, rows: DataFrame, groupings: Sequence[Grouping]) -> DataFrame:
        """Scan once for each grouping. Sail scans so fast that this takes half the time.

        Its GROUPING SETS are no way out. If one key is constant, it takes the rows for sorted:
        it then returns some groups twice, and its time grows with the square of their number.
        """

        def grouped(grouping: Grouping) -> DataFrame:
            # Shuffling first skips a partial aggregation, which would only double the memory.
            source = rows.repartition(*grouping.keys) if grouping.is_large else rows
            totals = (total.alias(name) for name, total in grouping.totals.items())
            sums = source.groupBy(*grouping.keys).agg(*totals)
            return sums.withColumn("grouping", F.lit(grouping.name))

        return reduce(
            lambda a, b: a.unionByName(b, allowMissingColumns=True), map(grouped, groupings)
        )

    def read_parquet(self, folder: str, schema: Any = None) -> DataFrame:
        if not self.files.exists(folder):  # Sail would give a table without columns
            raise FileNotFoundError(f"{shown(folder)} is missing")
        return self.spark.read.parquet(self._address(folder))

    def write_parquet(
        self, rows: DataFrame, folder: str, partition_by: str | None = None, *, group_rows: int = 0
    ) -> None:
        self.files.delete(folder)
        Path(shown(folder)).mkdir(parents=True)
        writer = rows.write.option("max_row_group_size", group_rows) if group_rows else rows.write
        writer.parquet(self._address(folder), mode="append", partitionBy=partition_by)
        if not partition_by and not self.files.names(folder):
            empty = to_arrow_schema(rows.schema).empty_table()
            pq.write_table(empty, Path(shown(folder), "part-00000.parquet"))

    def _read(self, files: Sequence[File], **how: Any) -> DataFrame:
        request = {
            "files": [(file.path, file.size, file.modified) for file in files],
            "threads": self.parallelism,
            **how,
        }
        return self.spark.read.format(source.FORMAT).option("request", json.dumps(request)).load()

    def _restore(self, settings: Mapping[str, str | None]) -> None:
        """Nobody else uses the session, and the server may be busy with an interrupted query."""

    def _address(self, path: str) -> str:
        """Sail takes a path for a glob and a URL, so an unusual one is reached through a link."""
        folder = shown(path)
        if not PLAIN_PATH.fullmatch(folder):
            link = self._server.scratch / uuid.uuid4().hex
            link.symlink_to(folder, target_is_directory=True)
            folder = str(link)
        return f"{folder}/"

    def _damaged_file(self, message: str, files: Sequence[File]) -> str | None:
        named = re.search(rf"{source.DAMAGED}(file:\S+)", message)
        return unquote(named[1]) if named else None


@contextmanager
def embedded(memory: int, threads: int) -> Iterator[EmbeddedEngine]:
    """Start the engine, with a budget of `memory` bytes for its queries."""
    if pyspark.__version__ < "4":
        raise NeedsSparkError(
            f"The embedded engine needs pyspark 4 or later, and {pyspark.__version__} is installed"
        )
    if not find_spec("pysail"):
        raise NeedsSparkError("The embedded engine needs the package pysail, which is absent")
    with running_server(memory, threads) as server:
        spark = _session(server)
        try:
            with client.explaining_a_lost_server(DIED):
                yield EmbeddedEngine(spark, server)
        finally:
            spark.client.close()


def _session(server: Server) -> Any:
    try:
        client.channel_to("sc://localhost")  # loads the client while the server starts
        options = [("grpc.enable_http_proxy", 0)]
        spark = client.session_on(client.channel_to(f"sc://{LOOPBACK}:{server.port}", options))
        client.limit_retries(spark, 0)  # a server that has died does not come back
        spark.client.disable_reattachable_execute()
        spark.range(1).collect()
    except Exception as error:  # a platform's own pyspark, gRPC or protobuf may not suit Sail
        raise NeedsSparkError(
            f"The embedded engine does not start beside pyspark {pyspark.__version__} "
            f"({' '.join(str(error).split())[:300]})"
        ) from None
    return spark
