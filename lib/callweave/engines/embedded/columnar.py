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

READ_ROWS = 2**17  # rows read from a Parquet file at once
# The metadata keys, for Parquet and for ORC, under which Spark records its own column types. Only
# these show that a column of plain integers holds intervals, in microseconds.
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
SPARK_TYPE = b"spark.sql.catalyst.type"
DAY_TIME_INTERVALS = ("interval day", "interval hour", "interval minute", "interval second")


@dataclass(frozen=True)
class ColumnReader:
    """Reads Parquet or ORC files for `FileSource`.

    Attributes:
        container: "parquet" or "orc".
        names: For each column of the result, its name in the file.
        numbered: Whether to add the column `position`, the row's index in its Parquet file.
    """

    container: str
    names: dict[str, str]
    numbered: bool = False

    def schema(self, file: File) -> pa.Schema:
        """Return the schema of the tables that `read` yields for this file."""
        with pa.OSFile(file.name) as stream:
            stored = self._open_reader(stream)[1]  # the file's own schema
        # Converting an empty table of the file's schema shows the types that `read` will give.
        return self._convert_batch(pa.Table.from_batches([], stored), stored, position=0).schema

    def can_split(self, file: File) -> bool:
        """Return True, since the row groups or stripes of any file can be read separately."""
        return True

    def read(self, file: File, start: int, end: int) -> Iterator[pa.Table]:
        """Yield the rows that belong to the byte range from `start` to `end` of a file.

        The range is mapped to row groups (or ORC stripes) in proportion: the second quarter of the
        bytes stands for the second quarter of the groups. So ranges that cover the file read every
        row exactly once.
        """
        wanted = sorted(set(self.names.values()))
        with pa.OSFile(file.name) as stream:
            reader, stored = self._open_reader(stream)
            group_count = reader.nstripes if self.container == "orc" else reader.num_row_groups
            groups = range(group_count * start // file.size, group_count * end // file.size)
            if not groups:  # pyarrow 18 fails on an empty list of row groups
                return
            if self.container == "orc":
                batches = (reader.read_stripe(group, wanted) for group in groups)
            else:
                batches = reader.iter_batches(
                    READ_ROWS, row_groups=groups, columns=wanted, use_threads=False
                )
            # To number the rows, count those of the row groups before this range.
            skipped_groups = range(groups.start if self.numbered else 0)
            position = sum(reader.metadata.row_group(group).num_rows for group in skipped_groups)
            for batch in batches:
                yield self._convert_batch(pa.table(batch), stored, position)
                position += len(batch)

    def _open_reader(self, stream: pa.OSFile) -> tuple[pq.ParquetFile, pa.Schema]:
        """Return pyarrow's Parquet or ORC reader for an open file, and the file's Arrow schema."""
        if self.container == "orc":
            from pyarrow.orc import ORCFile

            reader = ORCFile(stream)
            return reader, reader.schema
        reader = open_parquet(stream)
        return reader, arrow_schema(reader)

    def _convert_batch(self, table: pa.Table, stored: pa.Schema, position: int) -> pa.Table:
        """Rename the columns of a batch, and convert them to the types that Spark gives them.

        Spark's day-time intervals become seconds.

        Args:
            table: The batch as it was read.
            stored: The file's schema.
            position: The index in the file of the batch's first row.
        """

        def converted(name: str) -> pa.ChunkedArray:
            column = table[name].cast(stored.field(name).type)
            if _recorded_spark_type(stored, name).startswith(DAY_TIME_INTERVALS):
                return pc.divide(column.cast(pa.float64(), safe=False), 1e6)
            return as_spark_reads(column, self.container)

        columns = {alias: converted(name) for alias, name in self.names.items()}
        if self.numbered:
            # This counts up from `position`. `np.arange` will not do, because a batch that wraps a
            # NumPy array can hang Sail.
            columns["position"] = pc.cumulative_sum(pa.repeat(1, len(table)), start=position - 1)
        return pa.table(columns)


def _recorded_spark_type(stored: pa.Schema, name: str) -> str:
    """Return the type that Spark recorded for a column in the file's metadata, or "" if none."""
    parquet_fields = json.loads((stored.metadata or {}).get(SPARK_SCHEMA, "{}")).get("fields", ())
    orc_type = (stored.field(name).metadata or {}).get(SPARK_TYPE, b"").decode()
    return next((str(field["type"]) for field in parquet_fields if field["name"] == name), orc_type)
