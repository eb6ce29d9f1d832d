"""One version of a table: its live files, and the names of their columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from callweave.errors import InputError
from callweave.storage.paths import File, TableColumn, display_path

# The keys of an Arrow field's metadata that hold its field id, in Parquet and in ORC files.
FIELD_ID_KEYS = (b"PARQUET:field_id", b"iceberg.id")
# The writers of tables put a UUID in the name of each data file.
WRITTEN_BY_A_TABLE = re.compile(
    r".*?(?P<uuid>[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}).*\.(parquet|orc)"
)


@dataclass(frozen=True)
class Snapshot:
    """One version of a Delta or Iceberg table.

    Attributes:
        format: `delta` or `iceberg`.
        version: Delta's version number, or the id of Iceberg's snapshot (-1 if it has none).
        files: The data files that are live in this version, sorted by path.
        mirrored_at: For a Delta table that is mirrored in another format (UniForm), the time of its
            last commit, in milliseconds since 1970.
    """

    root: str
    format: str
    version: int
    files: list[File]
    mirrored_at: int | None = None

    def as_manifest_entry(self) -> dict[str, Any]:
        """Return the table's path, format and version, for the `inputs` of a run's manifest."""
        return {
            "path": display_path(self.root),
            "table_format": self.format,
            "version": self.version,
        }


def stored_names(columns: Sequence[TableColumn], schema: pa.Schema) -> dict[str, str]:
    """Map the name of each of a table's columns to its name in one data file.

    A column may have been renamed since the file was written, or dropped and added again. So
    columns are matched by field id where the file has ids, and otherwise by name, ignoring case.

    Args:
        columns: The table's present columns.
        schema: The data file's schema.

    Returns:
        The file's name for each column. Columns that the file lacks are left out.
    """
    by_id = {
        int(value): field.name
        for field in schema
        for key, value in (field.metadata or {}).items()
        if key in FIELD_ID_KEYS
    }
    # Exact names are added last, so that they win over the lower-case form of another name.
    by_name = {name.lower(): name for name in schema.names} | {n: n for n in schema.names}

    def stored(column: TableColumn) -> str | None:
        """Return the file's name for a column of the table, or None if the file lacks it."""
        if by_id and column.field_id is not None:
            return by_id.get(column.field_id)
        names_to_try = (s for name in column.names_in_files for s in (name, name.lower()))
        return next((by_name[name] for name in names_to_try if name in by_name), None)

    return {column.name: name for column in columns if (name := stored(column))}


def connector_required_error(root: str, cause: str) -> InputError:
    """Return the error for a table that only Spark's connector for its format can read correctly.

    Args:
        cause: A clause that names the unsupported feature, such as "the table is encrypted".
    """
    return InputError(
        f"{display_path(root)}: {cause}, which callweave does not support when it reads the "
        "folder itself. Set Spark up with that format's connector, and name the table as "
        "table:DB.NAME."
    )
