"""One version of a table: its live files, and the names of their columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from callweave.errors import InputError
from callweave.storage.paths import File, TableColumn, shown

FIELD_ID_KEYS = (b"PARQUET:field_id", b"iceberg.id")  # the second is ORC's


@dataclass(frozen=True)
class Snapshot:
    root: str
    format: str
    version: int  # Delta's version, or the id of Iceberg's snapshot
    files: list[File]

    def described(self) -> dict[str, Any]:
        """For the manifest's `inputs`."""
        return {"path": shown(self.root), "table_format": self.format, "version": self.version}


def stored_names(columns: Sequence[TableColumn], schema: pa.Schema) -> dict[str, str]:
    """Map each of a table's columns that a file holds to the file's name for it.

    A column may have been renamed since the file was written, or dropped and added again.
    """
    by_id = {
        int(value): field.name
        for field in schema
        for key, value in (field.metadata or {}).items()
        if key in FIELD_ID_KEYS
    }
    by_name = {name.lower(): name for name in schema.names} | {n: n for n in schema.names}

    def stored(column: TableColumn) -> str | None:
        if by_id and column.field_id is not None:
            return by_id.get(column.field_id)
        spellings = (s for name in column.names_in_files for s in (name, name.lower()))
        return next((by_name[name] for name in spellings if name in by_name), None)

    return {column.name: name for column in columns if (name := stored(column))}


def needs_connector(root: str, cause: str) -> InputError:
    return InputError(
        f"{shown(root)}: {cause}, which callweave cannot honour when it reads the folder itself. "
        "Set Spark up with that format's connector, and name the table as table:DB.NAME."
    )
