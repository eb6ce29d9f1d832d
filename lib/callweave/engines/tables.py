"""A folder of Parquet tables, through which data passes between stages and to the driver."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.compute import Expression
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from callweave.engines.base import Engine
from callweave.linalg.progress import report
from callweave.storage.paths import is_hidden

# Rows in a row group that the driver writes: few enough for executors to share one file.
ROWS_PER_GROUP = 500_000
ROWS_PER_SORTED_GROUP = 2**14  # rows in a row group of a table that is sorted for lookups
ROWS_PER_BATCH = 2**20  # the driver reads a table in batches of up to twice so many rows


class Tables:
    """Named Parquet tables under one root folder, which both the engine and the driver can use.

    Each table is a subfolder. The engine reads and writes DataFrames, and the driver Arrow tables.
    """

    def __init__(self, engine: Engine, root: str) -> None:
        self.engine, self.files = engine, engine.files
        self.root = self.files.absolute(root)
        self._schemas: dict[str, StructType] = {}  # kept because inferring one costs a Spark job

    def path(self, name: str) -> str:
        """Return the URI of a table's folder."""
        return f"{self.root}/{name}"

    def has(self, name: str) -> bool:
        """Return whether a table exists."""
        return self.files.exists(self.path(name))

    def read(self, name: str) -> DataFrame:
        """Return a stored table as a DataFrame."""
        return self.engine.read_parquet(self._path_to_read(name), self._schemas.get(name))

    def write(self, name: str, rows: DataFrame) -> DataFrame:
        """Store a DataFrame as a table and return it as read from disk, which cuts its lineage."""
        report(f"writing {name}")
        self.engine.write_parquet(rows, self._path_to_write(name))
        self._schemas[name] = rows.schema
        return self.read(name)

    def write_parts(self, name: str, slices: Iterable[DataFrame], column: str) -> None:
        """Store rows partitioned by a column, so that each `name/column=value` is a table.

        The rows come in one or more slices with the same schema, which are written in turn.
        """
        for number, rows in enumerate(slices):
            report(f"writing {name}, part {number + 1}")
            self.engine.write_parquet(rows, self._path_to_write(name), column, append=number > 0)
        schema = StructType([field for field in rows.schema if field.name != column])
        self._schemas |= {f"{name}/{part}": schema for part in self.files.names(self.path(name))}

    def write_sorted(self, name: str, rows: DataFrame, column: str) -> None:
        """Store a table with each file sorted by a column, so that one value is found quickly."""
        report(f"writing {name}")
        in_order = rows.sortWithinPartitions(column)
        folder = self._path_to_write(name)
        self.engine.write_parquet(in_order, folder, group_rows=ROWS_PER_SORTED_GROUP)

    def count(self, name: str) -> int:
        """Return a table's number of rows, from its files' footers and without a query."""
        rows = 0
        for file in self.files.find(self._path_to_read(name)):
            with self.files.open(file) as stream:
                rows += pq.read_metadata(stream).num_rows
        return rows

    def delete(self, name: str) -> None:
        """Delete a table, if it exists."""
        self.files.delete(self._path_to_write(name))
        self._schemas.pop(name, None)

    def to_driver(
        self, name: str, columns: list[str] | None = None, where: Expression | None = None
    ) -> pa.Table:
        """Read a stored table into the driver's memory.

        The driver reads the files itself, so neither the JVM's heap nor Spark's `maxResultSize`
        limits their size.

        Args:
            columns: The columns to read; by default, all.
            where: A filter on the rows.
        """
        parts = []
        for file in self.files.find(self._path_to_read(name)):
            with self.files.open_for_scan(file) as stream:
                parts.append(pq.read_table(stream, columns=columns, filters=where))
        return pa.concat_tables(parts)

    def in_batches(self, name: str, columns: list[str] | None = None) -> Iterator[pa.Table]:
        """Read a table a million or two rows at a time, so that the driver never holds it whole."""
        batches: list[pa.RecordBatch] = []
        for file in self._open_files(name):
            for batch in file.iter_batches(ROWS_PER_BATCH, columns=columns):
                batches.append(batch)
                if sum(map(len, batches)) >= ROWS_PER_BATCH:
                    yield pa.Table.from_batches(batches)
                    batches = []
        if batches:
            yield pa.Table.from_batches(batches)

    def from_driver(self, name: str, table: pa.Table) -> DataFrame:
        """Store an Arrow table, replacing any table of that name, and return it as a DataFrame."""
        self.delete(name)
        self.append(name, table)
        return self.read(name)

    def append(self, name: str, table: pa.Table, *, is_sorted: bool = False) -> None:
        """Add an Arrow table's rows to a table as one more file, creating the table if absent.

        Rows that are sorted for lookups get small row groups, as in `write_sorted`. Their integers
        are stored as differences, which halves both the size and the time to read them.
        """
        group_rows = ROWS_PER_SORTED_GROUP if is_sorted else ROWS_PER_GROUP
        folder = self._path_to_write(name)
        file_count = sum(not is_hidden(file) for file in self.files.names(folder))
        with self.files.open_for_writing(f"{folder}/part-{file_count:05}.parquet") as stream:
            # A dictionary pays only for text. For numbers it doubles the time, to save little.
            texts = [field.name for field in table.schema if pa.types.is_string(field.type)]
            whole = [f.name for f in table.schema if is_sorted and pa.types.is_integer(f.type)]
            pq.write_table(
                table,
                stream,
                group_rows,
                use_dictionary=texts,
                column_encoding=dict.fromkeys(whole, "DELTA_BINARY_PACKED") or None,
                write_page_checksum=True,
            )
        self._schemas[name] = from_arrow_schema(table.schema)

    def collect(self, name: str, rows: DataFrame) -> pa.Table:
        """Store a DataFrame as the table `name`, and read that into the driver's memory.

        Unlike `DataFrame.collect`, this is not limited by the JVM's heap or `maxResultSize`.
        """
        self.write(name, rows)
        return self.to_driver(name)

    def _open_files(self, name: str) -> Iterator[pq.ParquetFile]:
        for file in self.files.find(self._path_to_read(name)):
            with self.files.open_for_scan(file) as stream:
                yield pq.ParquetFile(stream)

    def _path_to_read(self, name: str) -> str:
        """Return the path of a table that is about to be read. A subclass may refuse access."""
        return self.path(name)

    def _path_to_write(self, name: str) -> str:
        """Return the path of a table that is about to be changed. A subclass may refuse access."""
        return self.path(name)
