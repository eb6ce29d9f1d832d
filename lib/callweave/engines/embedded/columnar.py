"""Read columns of a Parquet or ORC file, in the types that Spark gives them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from callweave.engines.arrow_types import as_spark_reads
from callweave.storage.parquet import arrow_schema, open_parquet
from callweave.storage.paths import File

READ_ROWS = 2**17
# Where Spark notes the types that a file stores as plain integers.
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
SPARK_TYPE = b"spark.sql.catalyst.type"
DAY_TIME_INTERVALS = ("interval day", "interval hour", "interval minute", "interval second")


@dataclass(frozen=True)
class ColumnReader:
    container: str
    names: dict[str, str]  # each column of the result, and the file's name for it
    numbered: bool = False

    def schema(self, file: File) -> pa.Schema:
        with pa.OSFile(file.name) as stream:
            stored = self._opened(stream)[1]
        return self._converted(pa.Table.from_batches([], stored), stored, 0).schema

    def can_split(self, file: File) -> bool:
        return True

    def read(self, file: File, start: int, end: int) -> Iterator[pa.Table]:
        wanted = sorted(set(self.names.values()))
        with pa.OSFile(file.name) as stream:
            reader, stored = self._opened(stream)
            count = reader.nstripes if self.container == "orc" else reader.num_row_groups
            groups = range(count * start // file.size, count * end // file.size)
            if self.container == "orc":
                batches = (reader.read_stripe(group, wanted) for group in groups)
            else:
                batches = reader.iter_batches(READ_ROWS, groups, wanted, use_threads=False)
            before = range(groups.start if self.numbered else 0)
            position = sum(reader.metadata.row_group(group).num_rows for group in before)
            for batch in batches:
                yield self._converted(pa.table(batch), stored, position)
                position += len(batch)

    def _opened(self, stream: pa.OSFile) -> tuple[pq.ParquetFile, pa.Schema]:
        if self.container == "orc":
            from pyarrow.orc import ORCFile

            return (reader := ORCFile(stream)), reader.schema
        return (reader := open_parquet(stream)), arrow_schema(reader)

    def _converted(self, table: pa.Table, stored: pa.Schema, position: int) -> pa.Table:
        def converted(name: str) -> pa.ChunkedArray:
            column = table[name].cast(stored.field(name).type)
            if _spark_type(stored, name).startswith(DAY_TIME_INTERVALS):
                return pc.divide(column.cast(pa.float64(), safe=False), 1e6)
            return as_spark_reads(column, self.container)

        columns = {role: converted(name) for role, name in self.names.items()}
        if self.numbered:  # summed by Arrow, since a NumPy array would be a Python object
            columns["position"] = pc.cumulative_sum(pa.repeat(1, len(table)), start=position - 1)
        return pa.table(columns)


def _spark_type(stored: pa.Schema, name: str) -> str:
    noted = json.loads((stored.metadata or {}).get(SPARK_SCHEMA, "{}")).get("fields", ())
    of_orc = (stored.field(name).metadata or {}).get(SPARK_TYPE, b"").decode()
    return next((str(field["type"]) for field in noted if field["name"] == name), of_orc)
