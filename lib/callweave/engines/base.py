"""What the stages may ask of an engine, beyond the DataFrame API."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, NamedTuple, TypeVar

import pyarrow as pa
import pyspark
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from callweave.errors import InputError
from callweave.storage.files import Files
from callweave.storage.paths import File, is_hidden, literal, shown

T = TypeVar("T")
Mapper = Callable[[Callable[[Any], Any], list], list]
# From edges of `src` and `dst`, their vertices' `id` and a folder for checkpoints, to each `id`
# with a `component`.
ComponentSearch = Callable[[DataFrame, DataFrame, str], AbstractContextManager[DataFrame]]
CONNECT_MODE = "SPARK_CONNECT_MODE_ENABLED"  # pyspark's functions look here for which API to use
LINES_PER_ROW = 2000  # when the driver's lines are sent to the engine


class Grouping(NamedTuple):
    """One way to aggregate rows. Totals of the same name in several must be the same."""

    name: str
    keys: tuple[str, ...]
    totals: Mapping[str, Column]
    is_large: bool = False  # whether the groups are nearly as many as the rows


class Engine(ABC):
    """A session, with the file access and the sizes that go with it."""

    name: ClassVar[str]  # for the manifest
    is_connect: ClassVar[bool] = True  # whether the session is a client of Spark Connect
    sorts_slowly: ClassVar[bool] = False  # whether a second scan is cheaper than a window's sort

    def __init__(self, spark: SparkSession, files: Files) -> None:
        self.spark, self.files = spark, files

    # Settings and sizes

    @contextmanager
    def configured(self, time_zone: str = "UTC") -> Iterator[None]:
        """Hold the SQL settings that a run depends on, and then restore the caller's."""
        before: dict[str, str | None] = {}
        with environment_with({CONNECT_MODE: "1" if self.is_connect else None}):
            try:
                for key, value in self._run_settings(time_zone).items():
                    before |= self._set(key, value)
                yield
            finally:
                self._restore(before)

    @property
    @abstractmethod
    def parallelism(self) -> int:
        """About how many tasks run at once."""

    @property
    @abstractmethod
    def broadcast_limit(self) -> int:
        """The bytes of a table that the driver and every executor can hold, for a join."""

    @property
    @abstractmethod
    def is_on_this_machine(self) -> bool:
        """Whether the engine is known to see this machine's temporary folder."""

    @property
    def is_on_databricks(self) -> bool:
        return "DATABRICKS_RUNTIME_VERSION" in os.environ

    @property
    def process_ids(self) -> list[int]:
        """The processes on this machine, besides Python, that write a run's tables."""
        return []

    def within_memory(self, action: Callable[[], T]) -> T:
        """Run an action's queries. If they run out of memory, it may be repeated another way."""
        return action()

    def computed_once(self, rows: DataFrame) -> DataFrame:
        """Return the same rows, for several scans within one stage. An engine may store them."""
        return rows

    # The user's input

    @abstractmethod
    def read_lines(
        self, files: Sequence[File], encoding: str, line_end: str, *, whole: bool
    ) -> DataFrame:
        """Read text as `raw`, one row a line or, if `whole`, one a file; with the URI as `file`.

        `line_end` matters only for UTF-16 and UTF-32. Elsewhere any usual line end is one.
        """

    @abstractmethod
    def read_columns(
        self,
        files: Sequence[File],
        container: str,
        names: Mapping[str, str],
        *,
        numbered: bool = False,
    ) -> DataFrame:
        """Read Parquet or ORC files of one schema, with each row's URI as `file`.

        `names` maps each column of the result to the file's name for it. Parquet's durations and
        times in nanoseconds come as bare integers, and UUIDs as text. If `numbered`, each row of a
        Parquet file has its `position` there, from 0.
        """

    def arrow_table(self, table: pa.Table) -> DataFrame:
        """The driver's table. Its columns have types that Spark knows."""
        schema = from_arrow_schema(table.schema, prefer_timestamp_ntz=True)
        if pyspark.__version__ >= "4":
            return self.spark.createDataFrame(table, schema)
        columns = (column.to_pylist() for column in table.columns)
        return self.spark.createDataFrame(list(zip(*columns, strict=True)), schema)

    def lines_table(self, lines: Sequence[str]) -> DataFrame:
        """The driver's lines as the column `raw`. They show in no query plan."""
        starts = range(0, len(lines), LINES_PER_ROW)
        texts = self.texts_table(["\n".join(lines[at : at + LINES_PER_ROW]) for at in starts])
        return texts.select(F.explode(F.split("raw", "\n")).alias("raw"))

    def texts_table(self, texts: Sequence[str]) -> DataFrame:
        """As `lines_table`, for a few texts that may hold line breaks."""
        return self.spark.createDataFrame([(text,) for text in texts], "raw string")

    def check_catalog(self, name: str) -> None:  # noqa: B027
        """Refuse a table or schema, if this engine has no catalog to hold it."""

    def check_inputs(self, files: Sequence[File]) -> None:  # noqa: B027
        """Refuse files that this engine cannot read, by their names."""

    def check_pattern(self, pattern: str, place: str) -> None:  # noqa: B027
        """Refuse a user's regular expression if it would mean something else on this engine."""

    @contextmanager
    def naming_damaged_files(self, files: Sequence[File] = ()) -> Iterator[None]:
        """Name the file behind a failed read. One cut short is noticed only at its end."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if not (path := self._damaged_file(str(error), files)):
                raise
            raise InputError(
                f"{shown(path)}: the file is damaged, cut short or gone. "
                "Restore it, or leave it out."
            ) from None

    def grouped_each_way(self, rows: DataFrame, groupings: Sequence[Grouping]) -> DataFrame:
        """Aggregate in several ways, as GROUPING SETS does, with one scan of the rows.

        The result has every key and total, and each row's `grouping`. Other groupings' keys are
        null in a row, and their totals mean nothing.
        """
        names = F.array(*(F.lit(grouping.name) for grouping in groupings))
        keys = [
            F.when(F.col("grouping") == grouping.name, F.col(key)).alias(key)
            for grouping in groupings
            for key in grouping.keys
        ]
        totals = {name: total for grouping in groupings for name, total in grouping.totals.items()}
        groups = rows.withColumn("grouping", F.explode(names)).groupBy("grouping", *keys)
        return groups.agg(*(total.alias(name) for name, total in totals.items()))

    # The run's own tables

    def read_parquet(self, folder: str, schema: Any = None) -> DataFrame:
        reader = self.spark.read if schema is None else self.spark.read.schema(schema)
        # Spark passes over a folder whose name begins with `_`, unless it is given the files.
        files = "/*.parquet" if is_hidden(folder.rpartition("/")[2]) else ""
        return reader.parquet(literal(self._address(folder)) + files)

    def write_parquet(
        self, rows: DataFrame, folder: str, partition_by: str | None = None, *, group_rows: int = 0
    ) -> None:
        """Replace the folder's contents. Unless partitioned, even no rows leave a file."""
        # Spark sizes a row group in bytes, and a row takes about 16.
        writer = (
            rows.write.option("parquet.block.size", 16 * group_rows) if group_rows else rows.write
        )
        writer.parquet(self._address(folder), mode="overwrite", partitionBy=partition_by)

    def check_shared(self, folder: str) -> None:  # noqa: B027
        """Refuse a folder that the driver can write to but the engine cannot see."""

    # What only classic Spark has

    def graphframes(self) -> ComponentSearch | None:
        """GraphFrames' search for connected components, if it runs here."""
        return None

    def require_graphframes(self) -> None:
        if not self.graphframes():
            raise InputError(
                "GraphFrames runs only on classic Spark (--master, or spark-submit). "
                "For the same tables without it: --set components.engine=auto"
            )

    def executors(self) -> Mapper | None:
        """A function that maps Python code over items on the executors, if there are any."""
        return None

    # For the engines to fill in

    def _run_settings(self, time_zone: str) -> dict[str, str]:
        return {
            "spark.sql.ansi.enabled": "false",  # overflow and division by zero do not throw
            "spark.sql.session.timeZone": time_zone,
        }

    def _set(self, key: str, value: str) -> dict[str, str | None]:
        """Change a setting. Return what restores it."""
        before = self.spark.conf.get(key, None)
        self.spark.conf.set(key, value)
        return {key: before}

    def _restore(self, settings: Mapping[str, str | None]) -> None:
        for key, value in settings.items():
            if value is None:
                self.spark.conf.unset(key)
            else:
                self.spark.conf.set(key, value)

    def _address(self, path: str) -> str:
        """What the engine calls a path that `files` has made absolute."""
        return path

    @abstractmethod
    def _damaged_file(self, message: str, files: Sequence[File]) -> str | None:
        """The file that an error's message is about, if a read failed."""


@contextmanager
def environment_with(variables: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables for a while. None removes one."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in variables}
    apply(variables)
    try:
        yield
    finally:
        apply(before)
