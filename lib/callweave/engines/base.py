"""The interface that every engine offers to the stages, beyond the DataFrame API."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, ClassVar, TypeVar

import pyarrow as pa
import pyspark
from pyspark.sql import DataFrame, GroupedData, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from callweave.errors import InputError
from callweave.storage.files import Files
from callweave.storage.paths import File, display_path, escape_glob, is_hidden

T = TypeVar("T")
# Applies a function to each item of a list, and returns the results in the same order.
Mapper = Callable[[Callable[[Any], Any], list], list]
# Finds connected components. It takes the edges (`src`, `dst`), the vertices (`id`) and a folder
# for checkpoints. Its context manager yields the `component` of each `id`.
ComponentSearch = Callable[[DataFrame, DataFrame, str], AbstractContextManager[DataFrame]]
# The environment variable that tells pyspark's functions to use the Connect API.
CONNECT_MODE = "SPARK_CONNECT_MODE_ENABLED"
LINES_PER_ROW = 2000  # lines packed into one row when the driver sends text to the engine


class Engine(ABC):
    """A Spark session together with its file access, its resource limits and its file readers.

    Attributes:
        files: The driver's access to the file systems that the session reads and writes.
        name: The engine's name in a run's manifest.
        is_connect: Whether the session is a Spark Connect client, as the embedded engine's is too.
        sorts_slowly: Whether scanning rows a second time is cheaper than sorting them for a window.
    """

    name: ClassVar[str]
    is_connect: ClassVar[bool] = True
    sorts_slowly: ClassVar[bool] = False

    def __init__(self, spark: SparkSession, files: Files) -> None:
        self.spark, self.files = spark, files

    # Settings and sizes

    @contextmanager
    def configured(self, time_zone: str = "UTC") -> Iterator[None]:
        """Apply the SQL settings that a run depends on, and restore the caller's afterwards.

        Args:
            time_zone: The session's time zone within the block.
        """
        with (
            environment_with({CONNECT_MODE: "1" if self.is_connect else None}),
            self._applied(self._run_settings(time_zone)),
        ):
            yield

    def sized_for(self, rows: int) -> AbstractContextManager[None]:
        """Within a `with` block, tune the engine for a job whose input has about this many rows."""
        return self._applied(self._settings_for_size(rows))

    @property
    @abstractmethod
    def parallelism(self) -> int:
        """The approximate number of tasks that run at once."""

    @property
    @abstractmethod
    def broadcast_limit(self) -> int:
        """The bytes of the largest table that the driver and executors can hold for a join.

        It is 0 if the engine chooses its joins itself.
        """

    @property
    @abstractmethod
    def is_on_this_machine(self) -> bool:
        """Whether the engine is known to see this machine's temporary folder."""

    @property
    def is_on_databricks(self) -> bool:
        """Whether this process runs on the Databricks runtime."""
        return "DATABRICKS_RUNTIME_VERSION" in os.environ

    @property
    def process_ids(self) -> list[int]:
        """The ids of the processes on this machine, besides this one, that write a run's tables."""
        return []

    def describing(self, work: str) -> AbstractContextManager[None]:
        """Within a `with` block, show this text beside the engine's jobs, if it has such a page."""
        return nullcontext()

    def for_other_threads(self, function: Callable[..., T]) -> Callable[..., T]:
        """Wrap a function so that its queries run, on any thread, as they would on this one."""
        return function

    def run_within_memory(self, action: Callable[[], T]) -> T:
        """Call `action` and return its result, retrying if its queries run out of memory.

        Only the embedded engine retries. The action must be safe to repeat.
        """
        return action()

    def materialize(self, rows: DataFrame) -> DataFrame:
        """Return the same rows, for a stage that will scan them several times.

        An engine may write them to disk, so that they are computed only once. By default they are
        returned as they are.
        """
        return rows

    @abstractmethod
    def share(self, rows: DataFrame, keys: Sequence[str], *, may_store: bool) -> list[DataFrame]:
        """Return the same rows, so that several branches of one query compute them only once.

        They come in one or more slices, to be queried in turn. Equal keys are in the same slice.

        Args:
            keys: Columns by which the branches group. Doing so then costs no further shuffle.
            may_store: Whether the rows may be written to a temporary file.
        """

    def group_many(self, rows: DataFrame, keys: Sequence[str]) -> GroupedData:
        """Group rows by keys that have nearly as many values as there are rows."""
        return rows.groupBy(*keys)

    # The user's input

    @abstractmethod
    def read_lines(
        self, files: Sequence[File], encoding: str, line_end: str, *, whole: bool
    ) -> DataFrame:
        """Read text files as decoded lines.

        Args:
            files: The files, which may be compressed.
            encoding: Python's name for their encoding.
            line_end: The line terminator. It matters only for UTF-16 and UTF-32. In other
                encodings, LF, CR and CRLF all end a line.
            whole: Whether to return one row for each file instead of one for each line.

        Returns:
            The columns `file` (the file's URI) and `raw` (the text).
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
        """Read some columns of Parquet or ORC files that share a schema.

        Args:
            container: "parquet" or "orc".
            names: For each column of the result, its name in the files.
            numbered: Whether to add the column `position`, the row's index in its file, counted
                from 0. Only for Parquet.

        Returns:
            The column `file` (the file's URI) and those asked for. Parquet's durations and
            nanosecond timestamps come as plain integers, and UUIDs as text.
        """

    def arrow_table(self, table: pa.Table) -> DataFrame:
        """Return an Arrow table as a DataFrame. Its columns must have types that Spark knows."""
        schema = from_arrow_schema(table.schema, prefer_timestamp_ntz=True)
        if pyspark.__version__ >= "4":
            return self.spark.createDataFrame(table, schema)
        # Spark 3.5 does not take an Arrow table, so it is given the rows as tuples.
        columns = (column.to_pylist() for column in table.columns)
        return self.spark.createDataFrame(list(zip(*columns, strict=True)), schema)

    def lines_table(self, lines: Sequence[str]) -> DataFrame:
        """Return lines held by the driver as a DataFrame with the one column `raw`.

        The lines must not contain line breaks. Their text does not appear in any query plan.
        """
        starts = range(0, len(lines), LINES_PER_ROW)
        texts = self.texts_table(["\n".join(lines[at : at + LINES_PER_ROW]) for at in starts])
        return texts.select(F.explode(F.split("raw", "\n")).alias("raw"))

    def texts_table(self, texts: Sequence[str]) -> DataFrame:
        """Return a few strings as a DataFrame with the one column `raw`, one row for each.

        The strings may contain line breaks. Their text does not appear in any query plan.
        """
        return self.spark.createDataFrame([(text,) for text in texts], "raw string")

    def check_catalog(self, name: str) -> None:  # noqa: B027
        """Raise an InputError if the engine has no catalog to hold this table or schema.

        Spark always has one, so by default this does nothing.
        """

    def check_lasting_catalog(self, schema: Sequence[str]) -> None:  # noqa: B027
        """Raise an InputError if a schema, given by its name's parts, would go with the job."""

    def check_inputs(self, files: Sequence[File]) -> None:  # noqa: B027
        """Raise an InputError if a file's name shows that this engine cannot read it.

        By default, every file is accepted.
        """

    def check_pattern(self, pattern: str, place: str) -> None:  # noqa: B027
        """Raise an InputError if this engine cannot run a user's regular expression as written.

        Args:
            place: The setting that it came from, for the message.
        """

    @contextmanager
    def naming_damaged_files(self, files: Sequence[File] = ()) -> Iterator[None]:
        """Turn a failed read within the block into an InputError that names the damaged file.

        Damage cannot be ruled out beforehand: a truncated file fails only when a query reaches its
        end. Errors that are not about a file pass through unchanged.

        Args:
            files: The files being read. They are searched if the engine's error names no file.
        """
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if not (path := self._find_damaged_file(str(error), files)):
                raise
            raise InputError(
                f"{display_path(path)}: the file is damaged, cut short or gone. "
                "Restore it, or leave it out."
            ) from None

    # The run's own tables

    def read_parquet(self, folder: str, schema: Any = None) -> DataFrame:
        """Read a folder of Parquet files. Passing its schema saves Spark from inferring it."""
        reader = self.spark.read if schema is None else self.spark.read.schema(schema)
        # Spark skips a folder whose name begins with `_`, unless the path names the files in it.
        file_glob = "/*.parquet" if is_hidden(folder.rpartition("/")[2]) else ""
        return reader.parquet(escape_glob(self._engine_path(folder)) + file_glob)

    def write_parquet(
        self,
        rows: DataFrame,
        folder: str,
        partition_by: str | None = None,
        *,
        group_rows: int = 0,
        append: bool = False,
    ) -> None:
        """Write the rows as Parquet.

        Args:
            rows: The rows. If there are none, an unpartitioned table still gets one file.
            folder: The folder, as an absolute URI.
            partition_by: A column whose values each get a subfolder `column=value`.
            group_rows: The approximate number of rows in a row group, or 0 for the default.
            append: Whether to add to the folder's contents, instead of replacing them.
        """
        writer = rows.write
        if group_rows:  # Spark takes the size in bytes, and a row takes about 16.
            writer = writer.option("parquet.block.size", 16 * group_rows)
        mode = "append" if append else "overwrite"
        writer.parquet(self._engine_path(folder), mode=mode, partitionBy=partition_by)

    def check_shared(self, folder: str) -> None:  # noqa: B027
        """Raise an InputError if the engine cannot see a folder that the driver can write to.

        Only a remote Spark Connect server needs this check, so by default it does nothing.
        """

    # What only classic Spark has

    def graphframes(self) -> ComponentSearch | None:
        """Return GraphFrames' search for connected components, or None if it cannot run here."""
        return None

    def require_graphframes(self) -> None:
        """Raise an InputError unless this engine can run GraphFrames."""
        if not self.graphframes():
            raise InputError(
                "GraphFrames runs only on classic Spark (--master, or spark-submit). "
                "For the same tables without it: --set components.engine=auto"
            )

    def executors(self) -> Mapper | None:
        """Return a function that maps Python code over a list on the executors, or None.

        Only classic Spark can run Python on its executors.
        """
        return None

    # Hooks that subclasses override

    def _run_settings(self, time_zone: str) -> dict[str, str]:
        """Return the SQL settings that `configured` applies for the length of a run."""
        return {
            "spark.sql.ansi.enabled": "false",  # overflow and division by zero do not throw
            "spark.sql.session.timeZone": time_zone,
        }

    def _settings_for_size(self, rows: int) -> dict[str, str]:
        """Return the SQL settings that `sized_for` applies. They change no result."""
        return {}

    @contextmanager
    def _applied(self, settings: Mapping[str, str]) -> Iterator[None]:
        before: dict[str, str | None] = {}
        try:
            for key, value in settings.items():
                before |= self._set(key, value)
            yield
        finally:
            self._restore(before)

    def _set(self, key: str, value: str) -> dict[str, str | None]:
        """Change a session setting, and return its previous value as a mapping for `_restore`."""
        before = self.spark.conf.get(key, None)
        self.spark.conf.set(key, value)
        return {key: before}

    def _restore(self, settings: Mapping[str, str | None]) -> None:
        """Put session settings back to their previous values. None means that one was unset."""
        for key, value in settings.items():
            if value is None:
                self.spark.conf.unset(key)
            else:
                self.spark.conf.set(key, value)

    def _engine_path(self, path: str) -> str:
        """Convert the driver's absolute URI of a file or folder to the path to give the engine.

        By default the two are the same.
        """
        return path

    @abstractmethod
    def _find_damaged_file(self, message: str, files: Sequence[File]) -> str | None:
        """Return the path of the file whose read caused an error, or None if no read did.

        Args:
            files: The files that were being read.
        """


@contextmanager
def environment_with(variables: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables within a block, and then restore them. None unsets a variable."""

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
