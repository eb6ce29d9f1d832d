"""A folder of Parquet tables: the way that data passes between stages, and to the driver."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.compute import Expression
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import StructType

from callweave.engines.base import Engine
from callweave.storage.paths import is_hidden

ROWS_PER_GROUP = 500_000  # small enough for executors to share one uploaded file
ROWS_PER_SORTED_GROUP = 2**14
ROWS_PER_BATCH = 2**21


class Tables:
    def __init__(self, engine: Engine, root: str) -> None:
        self.engine, self.files = engine, engine.files
        self.root = self.files.absolute(root)
        self._schemas: dict[str, StructType] = {}  # inferring one costs a Spark job

    def path(self, name: str) -> str:
        return f"{self.root}/{name}"

    def has(self, name: str) -> bool:
        return self.files.exists(self.path(name))

    def read(self, name: str) -> DataFrame:
        return self.engine.read_parquet(self._to_read(name), self._schemas.get(name))

    def write(self, name: str, rows: DataFrame) -> DataFrame:
        """Store a table and return it as read from disk, which cuts its lineage."""
        self.engine.write_parquet(rows, self._to_write(name))
        self._schemas[name] = rows.schema
        return self.read(name)

    def write_parts(self, name: str, rows: DataFrame, column: str) -> None:
        """Store the rows with each value of a column as a table `name/column=value`."""
        self.engine.write_parquet(rows, self._to_write(name), column)

    def write_sorted(self, name: str, rows: DataFrame, column: str, group_rows: int = 0) -> None:
        """Store a table in small row groups, so that one value of the column is found quickly."""
        group_rows = group_rows or ROWS_PER_SORTED_GROUP
        self.engine.write_parquet(rows.orderBy(column), self._to_write(name), group_rows=group_rows)

    def rename(self, name: str, new_name: str) -> None:
        self.delete(new_name)
        self.files.move(self._to_read(name), self._to_write(new_name))

    def delete(self, name: str) -> None:
        self.files.delete(self._to_write(name))
        self._schemas.pop(name, None)

    def to_driver(
        self, name: str, columns: list[str] | None = None, where: Expression | None = None
    ) -> pa.Table:
        """Read a table as Arrow batches. They bypass the JVM's heap and `maxResultSize`."""
        parts = []
        for file in self.files.find(self._to_read(name)):
            with self.files.opened_whole(file) as stream:
                parts.append(pq.read_table(stream, columns=columns, filters=where))
        return pa.concat_tables(parts)

    def in_batches(self, name: str) -> Iterator[pa.Table]:
        """Read a table a few million rows at a time, so that the driver never holds it whole."""
        for file in self.files.find(self._to_read(name)):
            with self.files.opened_whole(file) as stream:
                for batch in pq.ParquetFile(stream).iter_batches(ROWS_PER_BATCH):
                    yield pa.Table.from_batches([batch])

    def from_driver(self, name: str, table: pa.Table) -> DataFrame:
        """Store an Arrow table, and return it as the engine sees it."""
        self.delete(name)
        self.append(name, table)
        return self.read(name)

    def append(self, name: str, table: pa.Table) -> None:
        """Add the driver's rows to a table, as a further file."""
        folder = self._to_write(name)
        number = sum(not is_hidden(file) for file in self.files.names(folder))
        with self.files.created(f"{folder}/part-{number:05}.parquet") as stream:
            pq.write_table(table, stream, row_group_size=ROWS_PER_GROUP)
        self._schemas[name] = from_arrow_schema(table.schema)

    def collect(self, name: str, rows: DataFrame) -> pa.Table:
        """Bring a result to the driver by way of the table `name`."""
        self.write(name, rows)
        return self.to_driver(name)

    def _to_read(self, name: str) -> str:
        return self.path(name)

    def _to_write(self, name: str) -> str:
        return self.path(name)
