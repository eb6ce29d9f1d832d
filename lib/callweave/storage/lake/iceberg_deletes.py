"""Which rows of a data file an Iceberg table's delete files hide."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyroaring import BitMap64

from callweave.storage.files import Files
from callweave.storage.lake.deletion_vectors import vector_at
from callweave.storage.lake.snapshot import needs_connector, stored_names
from callweave.storage.parquet import open_parquet
from callweave.storage.paths import File, TableColumn

DATA, BY_POSITION, BY_EQUALITY = range(3)  # the kinds of content of a file
MOST_ROWS_COMPARED = 500_000_000  # the driver itself holds rows against equality deletes


class Entry(NamedTuple):
    """A live file, as a manifest lists it."""

    file: File
    sequence: int
    partition: tuple[int, tuple]  # the id of the partitioning, and the file's values
    is_unpartitioned: bool
    details: dict[str, Any]  # the manifest's `data_file`

    @property
    def content(self) -> int:
        return self.details.get("content", DATA)


class Deletes:
    """Delete files are read only when a data file's deleted rows are asked for."""

    def __init__(
        self, files: Files, root: str, columns: Sequence[TableColumn], entries: Sequence[Entry]
    ) -> None:
        self._files, self._root = files, root
        self._columns = {column.field_id: column for column in columns}
        self._read: Callable[[str], bytes] = lru_cache(8)(files.read)
        self._positions_in = cache(self._positions_by_file)
        self._deleted_keys = lru_cache(256)(self._keys)
        self._rows_compared = 0
        # A delete file applies to one data file, to a partition, or to the whole table (None).
        self._by_scope: dict[Any, list[Entry]] = defaultdict(list)
        for entry in entries:
            if entry.content == BY_EQUALITY:
                self._by_scope[None if entry.is_unpartitioned else entry.partition].append(entry)
            elif entry.content == BY_POSITION:
                target = entry.details.get("referenced_data_file")
                self._by_scope[target or entry.partition].append(entry)

    def of(self, data: Entry) -> Callable[[], BitMap64] | None:
        """A function that finds the file's deleted rows. None if no delete file applies."""
        applying = [
            delete
            for scope in (data.details["file_path"], data.partition, None)
            for delete in self._by_scope.get(scope, ())
            # A commit may delete its own rows by position, but not by value.
            if delete.sequence >= data.sequence + (delete.content == BY_EQUALITY)
        ]
        return partial(self._deleted, data, applying) if applying else None

    def _deleted(self, data: Entry, deletes: list[Entry]) -> BitMap64:
        kinds = {entry.details["file_format"].lower() for entry in (data, *deletes)}
        if others := kinds - {"parquet", "puffin"}:
            raise needs_connector(self._root, f"the table deletes rows with {min(others)} files")
        deleted, by_columns = BitMap64(), defaultdict(list)
        for delete in deletes:
            if delete.content == BY_EQUALITY:
                by_columns[tuple(delete.details["equality_ids"])].append(delete.file)
            elif (offset := delete.details.get("content_offset")) is not None:
                deleted |= vector_at(self._read(delete.file.path), offset)
            else:
                deleted.update(self._positions_in(delete.file).get(data.details["file_path"], ()))
        for ids, delete_files in by_columns.items():
            self._rows_compared += data.details["record_count"]
            if self._rows_compared > MOST_ROWS_COMPARED:
                cause = f"equality deletes apply to over {MOST_ROWS_COMPARED:,} rows"
                raise needs_connector(self._root, cause)
            gone = pa.concat_arrays([self._deleted_keys(file, ids) for file in delete_files])
            is_gone = pc.is_in(self._keys(data.file, ids), gone).to_numpy(zero_copy_only=False)
            deleted.update(np.flatnonzero(is_gone).tolist())
        return deleted

    def _positions_by_file(self, file: File) -> dict[str, BitMap64]:
        with self._files.opened_whole(file) as stream:
            rows = open_parquet(stream).read(["file_path", "pos"])
        groups = rows.group_by("file_path").aggregate([("pos", "list")])
        return {row["file_path"]: BitMap64(row["pos_list"]) for row in groups.to_pylist()}

    def _keys(self, file: File, ids: tuple[int, ...]) -> pa.Array:
        """Each row's values in these columns as one string of bytes, in which null equals null."""
        columns = [self._columns.get(at, TableColumn(f"field {at}", (), at)) for at in ids]
        with self._files.opened_whole(file) as stream:
            reader = open_parquet(stream)
            names = stored_names(columns, reader.schema_arrow)
            if len(names) < len(columns):
                cause = "rows are deleted by a column that is nested, or that some files lack"
                raise needs_connector(self._root, cause)
            rows = reader.read(list(names.values()))
        values = (_as_bytes(rows[name].combine_chunks()) for name in names.values())
        return pc.binary_join_element_wise(*values, pa.scalar(b"\x1f", pa.large_binary()))


def _as_bytes(column: pa.Array) -> pa.Array:
    if isinstance(column.type, pa.BaseExtensionType):
        column = column.storage
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("ns", column.type.tz)).cast(pa.int64())
    if pa.types.is_float32(column.type):  # the column may have been widened since
        column = column.cast(pa.float64())
    if not (str(column.type).startswith(("fixed_size_binary", "binary"))):
        column = column.cast(pa.large_string())
    return column.cast(pa.large_binary()).fill_null(b"\0null")
