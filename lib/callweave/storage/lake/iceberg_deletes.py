"""Find the rows of a data file that an Iceberg table's delete files have deleted.

A position delete names rows by file and row number. An equality delete names them by the values of
some columns.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyroaring import BitMap64

from callweave.storage.files import Files
from callweave.storage.lake.deletion_vectors import read_framed_vector
from callweave.storage.lake.snapshot import connector_required_error, stored_names
from callweave.storage.parquet import open_parquet
from callweave.storage.paths import File, TableColumn

DATA, BY_POSITION, BY_EQUALITY = range(3)  # Iceberg's codes for what a file holds
# The most data rows to compare with equality deletes, which the driver does without the engine.
MAX_ROWS_COMPARED = 500_000_000


class ManifestEntry(NamedTuple):
    """A live data file or delete file, as an Iceberg manifest lists it.

    Attributes:
        file: Its path and size.
        sequence: The sequence number of the commit that added it.
        partition: The id of its partition spec, and its partition values.
        is_unpartitioned: Whether that spec has no partition field in effect.
        details: The manifest's whole `data_file` record.
    """

    file: File
    sequence: int
    partition: tuple[int, tuple]
    is_unpartitioned: bool
    details: dict[str, Any]

    @property
    def content(self) -> int:
        """What the file holds: `DATA`, or deletes `BY_POSITION` or `BY_EQUALITY`."""
        return self.details.get("content", DATA)


class DeleteIndex:
    """The delete files of an Iceberg snapshot, indexed by the data files that they apply to.

    A delete file is read only when the deleted rows of such a data file are asked for.
    """

    def __init__(
        self,
        files: Files,
        root: str,
        columns: Sequence[TableColumn],
        entries: Sequence[ManifestEntry],
    ) -> None:
        self._files, self._root = files, root
        self._columns = {column.field_id: column for column in columns}
        self._read: Callable[[str], bytes] = lru_cache(8)(files.read)
        self._positions_in = cache(self._positions_by_file)
        self._deleted_keys = lru_cache(256)(self._row_keys)
        self._rows_compared = 0
        # A delete file applies to one data file, to a partition, or to the whole table (None).
        self._by_scope: dict[Any, list[ManifestEntry]] = defaultdict(list)
        for entry in entries:
            if entry.content == BY_EQUALITY:
                self._by_scope[None if entry.is_unpartitioned else entry.partition].append(entry)
            elif entry.content == BY_POSITION:
                target = entry.details.get("referenced_data_file")
                self._by_scope[target or entry.partition].append(entry)

    def deleted_rows_reader(self, data: ManifestEntry) -> Callable[[], BitMap64] | None:
        """Return a function that finds a data file's deleted rows, or None if no delete applies."""
        applying = [
            delete
            for scope in (data.details["file_path"], data.partition, None)
            for delete in self._by_scope.get(scope, ())
            # A delete applies to data from earlier commits. A position delete also applies to data
            # from its own commit, whereas an equality delete does not: hence the added 1.
            if delete.sequence >= data.sequence + (1 if delete.content == BY_EQUALITY else 0)
        ]
        return partial(self._deleted_rows, data, applying) if applying else None

    def _deleted_rows(self, data: ManifestEntry, deletes: list[ManifestEntry]) -> BitMap64:
        """Return the positions of the rows in a data file that any of the given delete files names.

        For equality deletes, the driver must read the compared columns of the data file. The table
        is refused once that comes to more than `MAX_ROWS_COMPARED` rows in all.
        """
        kinds = {entry.details["file_format"].lower() for entry in (data, *deletes)}
        if unsupported := kinds - {"parquet", "puffin"}:
            raise connector_required_error(
                self._root, f"the table deletes rows with {min(unsupported)} files"
            )
        deleted, by_columns = BitMap64(), defaultdict(list)
        for delete in deletes:
            if delete.content == BY_EQUALITY:
                by_columns[tuple(delete.details["equality_ids"])].append(delete.file)
            elif (offset := delete.details.get("content_offset")) is not None:
                # A deletion vector, which is a bitmap stored within a Puffin file.
                deleted |= read_framed_vector(self._read(delete.file.path), offset)
            else:
                deleted.update(self._positions_in(delete.file).get(data.details["file_path"], ()))
        for field_ids, delete_files in by_columns.items():
            self._rows_compared += data.details["record_count"]
            if self._rows_compared > MAX_ROWS_COMPARED:
                cause = f"equality deletes apply to over {MAX_ROWS_COMPARED:,} rows"
                raise connector_required_error(self._root, cause)
            deleted_keys = pa.concat_arrays(
                [self._deleted_keys(file, field_ids) for file in delete_files]
            )
            is_deleted = pc.is_in(self._row_keys(data.file, field_ids), deleted_keys).to_numpy(
                zero_copy_only=False
            )
            deleted.update(np.flatnonzero(is_deleted).tolist())
        return deleted

    def _positions_by_file(self, file: File) -> dict[str, BitMap64]:
        """Read a file of position deletes, and return the deleted positions by data file's path."""
        with self._files.open_for_scan(file) as stream:
            rows = open_parquet(stream).read(["file_path", "pos"])
        groups = rows.group_by("file_path").aggregate([("pos", "list")])
        return {row["file_path"]: BitMap64(row["pos_list"]) for row in groups.to_pylist()}

    def _row_keys(self, file: File, ids: tuple[int, ...]) -> pa.Array:
        """Return a key for each row of a file: its values in the columns with these field ids.

        The values are joined into one string of bytes, so that the rows of a data file can be
        compared with those of an equality delete file. Null equals null in such a key.
        """
        # A column that has been dropped from the table can still be found by its field id.
        columns = [
            self._columns.get(
                field_id, TableColumn(f"field {field_id}", names_in_files=(), field_id=field_id)
            )
            for field_id in ids
        ]
        with self._files.open_for_scan(file) as stream:
            reader = open_parquet(stream)
            names = stored_names(columns, reader.schema_arrow)
            if len(names) < len(columns):
                cause = "rows are deleted by a column that is nested, or that some files lack"
                raise connector_required_error(self._root, cause)
            rows = reader.read(list(names.values()))
        values = (_as_bytes(rows[name].combine_chunks()) for name in names.values())
        # The last argument is the separator.
        return pc.binary_join_element_wise(*values, pa.scalar(b"\x1f", pa.large_binary()))


def _as_bytes(column: pa.Array) -> pa.Array:
    """Convert a column to bytes, so that equal values match even if their types differ by file.

    A null becomes a fixed marker, so that it matches another null.
    """
    if isinstance(column.type, pa.BaseExtensionType):
        column = column.storage
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("ns", column.type.tz)).cast(pa.int64())
    if pa.types.is_float32(column.type):  # a later file may have this column as a double
        column = column.cast(pa.float64())
    if not (str(column.type).startswith(("fixed_size_binary", "binary"))):
        column = column.cast(pa.large_string())
    return column.cast(pa.large_binary()).fill_null(b"\0null")
