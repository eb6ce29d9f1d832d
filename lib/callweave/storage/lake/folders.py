"""Detect whether a folder holds a Delta or Iceberg table, and read the table's log."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from callweave.errors import InputError
from callweave.storage.files import Files
from callweave.storage.lake.delta import LOG_FOLDER, read_delta
from callweave.storage.lake.iceberg import METADATA_FILE, read_iceberg
from callweave.storage.lake.snapshot import Snapshot, connector_required_error
from callweave.storage.paths import File, display_path

# Other table formats also keep deleted rows, so their folders must not be read as plain files. They
# are recognised by an entry in the table's folder, or by the paths of their data files.
UNSUPPORTED_MARKERS = {".hoodie": "Hudi", "schema/schema-0": "Paimon"}
UNSUPPORTED_PATHS = {
    r"/((delete_)?delta_\d{7,}_\d{7,}|base_\d{7,})(_\w+)?/[^/]+$": "transactional Hive",
    r"/ducklake-[\w-]+\.parquet$": "DuckLake",
}
# A file with any other ending, such as `.csv`, cannot belong to a table.
TABLE_FILE_ENDINGS = (".parquet", ".orc", ".avro", ".json", ".json.gz", ".puffin", ".bin", ".text")


class TableFolders:
    """Finds the Delta or Iceberg table that a path belongs to, examining each folder only once.

    Its methods raise `InputError` for a damaged log, and for a table format such as Hudi whose
    deleted rows callweave could not leave out.
    """

    def __init__(self, files: Files) -> None:
        self._files = files
        self._tables: dict[str, Snapshot | None] = {}

    def at(self, folder: str) -> Snapshot | None:
        """Return the latest version of the table whose root is `folder`, if there is one."""
        if folder not in self._tables:
            with explain_table_errors(folder):
                self._tables[folder] = self._open_table(folder)
        return self._tables[folder]

    def of_metadata(self, path: str) -> Snapshot | None:
        """Return the Iceberg table as of a metadata file, or None if `path` is no such file."""
        root, _, name = path.rpartition("/metadata/")
        if not (root and METADATA_FILE.fullmatch(name)):
            return None
        with explain_table_errors(root):
            return read_iceberg(self._files, root, path)

    def containing(self, file: File) -> Snapshot | None:
        """Return the Delta or Iceberg table whose root is a folder above a file, or None.

        Raises:
            InputError: The file belongs to a table of an unsupported format, or the log is damaged.
        """
        for pattern, name in UNSUPPORTED_PATHS.items():
            if found := re.search(pattern, file.path):
                raise connector_required_error(
                    file.path[: found.start()], f"this is a {name} table"
                )
        # A file with another ending, such as `.csv`, is in no table: "" skips the search below.
        folder = file.path if file.path.endswith(TABLE_FILE_ENDINGS) else ""
        # Try each parent folder in turn, up to the top folder of the file system or the bucket.
        while re.search(r":(//[^/]*)?/[^/]|://[^/]+$", folder := folder.rpartition("/")[0]):
            if table := self.at(folder):
                return table
        return None

    def _open_table(self, folder: str) -> Snapshot | None:
        """Read the Delta or Iceberg log in a folder, or return None. Refuse other table formats."""
        if self._has(folder, LOG_FOLDER):
            return read_delta(self._files, folder)
        for marker, name in UNSUPPORTED_MARKERS.items():
            if self._has(folder, marker):
                raise connector_required_error(folder, f"this is a {name} table")
        names = self._files.names(f"{folder}/metadata") if self._has(folder, "metadata") else ()
        if any(map(METADATA_FILE.fullmatch, names)):
            return read_iceberg(self._files, folder)
        return None

    def _has(self, folder: str, name: str) -> bool:
        """Return whether a folder has an entry of this name, and False if it cannot be read."""
        with suppress(OSError):  # the user may have no access to a folder above the input
            return self._files.exists(f"{folder}/{name}")
        return False


@contextmanager
def explain_table_errors(root: str) -> Iterator[None]:
    """Turn a failure to read a table's log or delete files into an `InputError` that names it."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, EOFError, ImportError) as error:
        cause = (error.strerror or error) if isinstance(error, OSError) else type(error).__name__
        raise InputError(
            f"{display_path(root)}: the table's log or delete files cannot be read ({cause}). "
            "Restore them. The data files alone would bring deleted rows back."
        ) from None
