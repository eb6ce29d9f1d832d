"""Tell whether a folder is a table's, and open the table."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from callweave.errors import InputError
from callweave.storage.files import Files
from callweave.storage.lake.delta import LOG, read_delta
from callweave.storage.lake.iceberg import METADATA_FILE, read_iceberg
from callweave.storage.lake.snapshot import Snapshot, needs_connector
from callweave.storage.paths import File, shown

# Formats that also keep deleted rows: by what their folder holds, or by their files' paths.
OTHER_MARKERS = {".hoodie": "Hudi", "schema/schema-0": "Paimon"}
OTHER_PATHS = {
    r"/((delete_)?delta_\d{7,}_\d{7,}|base_\d{7,})(_\w+)?/[^/]+$": "transactional Hive",
    r"/ducklake-[\w-]+\.parquet$": "DuckLake",
}
TABLE_FILE_ENDINGS = (".parquet", ".orc", ".avro", ".json", ".json.gz", ".puffin", ".bin", ".text")


class TableFolders:
    """Remembers each folder that it has looked at."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._tables: dict[str, Snapshot | None] = {}

    def at(self, folder: str) -> Snapshot | None:
        """The table whose root this is, if any."""
        if folder not in self._tables:
            with reading_table(folder):
                self._tables[folder] = self._opened(folder)
        return self._tables[folder]

    def of_metadata(self, path: str) -> Snapshot | None:
        """The table as of an Iceberg metadata file, if the path names one."""
        root, _, name = path.rpartition("/metadata/")
        if not (root and METADATA_FILE.fullmatch(name)):
            return None
        with reading_table(root):
            return read_iceberg(self._files, root, path)

    def around(self, file: File) -> Snapshot | None:
        """The table in whose folder a file lies, if any."""
        for pattern, name in OTHER_PATHS.items():
            if found := re.search(pattern, file.path):
                raise needs_connector(file.path[: found.start()], f"this is a {name} table")
        folder = file.path if file.path.endswith(TABLE_FILE_ENDINGS) else ""
        while re.search(r":(//[^/]*)?/[^/]|://[^/]+$", folder := folder.rpartition("/")[0]):
            if table := self.at(folder):
                return table
        return None

    def _opened(self, folder: str) -> Snapshot | None:
        if self._has(folder, LOG):
            return read_delta(self._files, folder)
        for marker, name in OTHER_MARKERS.items():
            if self._has(folder, marker):
                raise needs_connector(folder, f"this is a {name} table")
        names = self._files.names(f"{folder}/metadata") if self._has(folder, "metadata") else ()
        if any(map(METADATA_FILE.fullmatch, names)):
            return read_iceberg(self._files, folder)
        return None

    def _has(self, folder: str, name: str) -> bool:
        with suppress(OSError):  # a folder above the input may be closed to us
            return self._files.exists(f"{folder}/{name}")
        return False


@contextmanager
def reading_table(root: str) -> Iterator[None]:
    """Name the table whose log, or delete file, cannot be read."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, EOFError, ImportError) as error:
        cause = (error.strerror or error) if isinstance(error, OSError) else type(error).__name__
        raise InputError(
            f"{shown(root)}: the table's log or delete files cannot be read ({cause}). "
            "Restore them. The data files alone would bring deleted rows back."
        ) from None
