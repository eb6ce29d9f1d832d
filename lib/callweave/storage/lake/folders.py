"""Find out which files of a folder are live, from the log of whatever table they belong to."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TypeVar

import pyarrow as pa

from callweave.errors import OUTAGE_PATTERN, InputError, TryLaterError
from callweave.storage.files import Files
from callweave.storage.lake.commit_markers import STREAM_LOG, committed_by_markers, streamed_names
from callweave.storage.lake.delta import LOG_FOLDER, read_delta
from callweave.storage.lake.iceberg import read_iceberg, read_iceberg_folder
from callweave.storage.lake.iceberg_history import METADATA_FILE, REMEDY, Metadata
from callweave.storage.lake.snapshot import (
    FIELD_ID_KEYS,
    WRITTEN_BY_A_TABLE,
    Snapshot,
    connector_required_error,
)
from callweave.storage.parquet import open_parquet
from callweave.storage.paths import File, base_name, display_path

T = TypeVar("T")
# Other table formats also keep deleted rows, so their folders must not be read as plain files. They
# are recognised by an entry in the table's folder, or by the paths of their data files.
UNSUPPORTED_MARKERS = {".hoodie": "Hudi", "schema/schema-0": "Paimon"}
UNSUPPORTED_PATHS = {
    r"/((delete_)?delta_\d{7,}_\d{7,}|base_\d{7,})(_\w+)?/[^/]+$": "transactional Hive",
    r"/ducklake-[\w-]+\.parquet$": "DuckLake",
}
# No table keeps its rows in such a file. Any other may be a table's, even one with no ending.
NEVER_IN_A_TABLE = re.compile(r"(?i)\.([ct]sv|txt|jsonl|gml|xls[xbm]?|ods)(\.\w+)?$")
ACCESS_DENIED = re.compile(r"(?i)denied|forbidden|not authori[sz]ed|(code|status):? 403")


class TableFolders:
    """Finds the log that says whether a file is live, examining each folder only once.

    Its methods raise `InputError` wherever they cannot tell: for a damaged log, a folder that does
    not answer, or a table format such as Hudi whose deleted rows callweave could not leave out.

    Attributes:
        closed: The folders above the input that the user may not look into.
    """

    def __init__(self, files: Files) -> None:
        self._files = files
        self.closed: set[str] = set()
        self._tables: dict[str, Snapshot | None] = {}
        self._streamed, self._marked = cache(self._read_stream_log), cache(self._read_markers)
        self._without_tables: set[str] = set()

    def at(self, folder: str) -> Snapshot | None:
        """Return the latest version of the table whose root is `folder`, if there is one."""
        if folder not in self._tables:
            with explain_table_errors(folder):
                self._tables[folder] = self._open_table(folder)
        return self._tables[folder]

    def of_log(self, path: str) -> Snapshot | None:
        """Return the table that an Iceberg metadata file or a `_delta_log` describes, or None."""
        folder, _, name = path.rpartition("/")
        with explain_table_errors(folder.removesuffix("/metadata")):
            if name == LOG_FOLDER:
                return read_delta(self._files, folder)
            if METADATA_FILE.fullmatch(name):
                return read_iceberg(self._files, Metadata.read(self._files, path))
        return None

    def containing(self, file: File) -> Snapshot | None:
        """Return the Delta or Iceberg table whose root is a folder above a file, or None."""
        for pattern, name in UNSUPPORTED_PATHS.items():
            if found := re.search(pattern, file.path):
                raise connector_required_error(
                    file.path[: found.start()], f"this is a {name} table"
                )
        if NEVER_IN_A_TABLE.search(file.path):
            return None
        if table := next(filter(None, map(self.at, _folders_above(file))), None):
            return table
        self._refuse_if_parted_from_its_log(file)
        return None

    def is_committed(self, file: File) -> bool:
        """Tell whether a file outside any table counts, going by the markers of its writer."""
        folder, _, name = file.path.rpartition("/")
        for above in _folders_above(file):
            if (streamed := self._streamed(above)) is not None:
                return name in streamed
        with explain_table_errors(folder):
            return self._marked(folder)(name)

    def _open_table(self, folder: str) -> Snapshot | None:
        """Read the Delta or Iceberg log in a folder, or return None. Refuse other table formats."""
        delta = read_delta(self._files, folder) if self._has(folder, LOG_FOLDER) else None
        for marker, name in UNSUPPORTED_MARKERS.items():
            if self._has(folder, marker) and not (delta and delta.mirrored_at):
                raise connector_required_error(folder, f"this is a {name} table")
        names = self._files.names(f"{folder}/metadata") if self._has(folder, "metadata") else ()
        is_iceberg = any(map(METADATA_FILE.fullmatch, names))
        if not delta:
            return read_iceberg_folder(self._files, folder) if is_iceberg else None
        if is_iceberg and not self._is_mirror(delta):
            raise InputError(
                f"{display_path(folder)}: the folder has a Delta log and Iceberg metadata, and "
                f"they differ. For Delta, give {display_path(folder)}/{LOG_FOLDER} as the input. "
                f"For Iceberg: {REMEDY}"
            )
        return delta

    def _is_mirror(self, delta: Snapshot) -> bool:
        """Tell whether a Delta table's Iceberg metadata has the same rows, or only lags behind."""
        written = max(file.modified for file in self._files.find(f"{delta.root}/metadata"))
        if delta.mirrored_at and written <= delta.mirrored_at:
            return True
        with suppress(InputError):
            return _rows_of(delta) == _rows_of(read_iceberg_folder(self._files, delta.root))
        return False

    def _refuse_if_parted_from_its_log(self, file: File) -> None:
        """Raise `InputError` if a file was written for a table whose log is somewhere else.

        Such a file is named with a UUID, and numbers its columns. One in each folder is examined.
        """
        folder, _, name = file.path.rpartition("/")
        if folder in self._without_tables or not WRITTEN_BY_A_TABLE.fullmatch(name):
            return
        self._without_tables.add(folder)
        from pyarrow.orc import ORCFile

        # A damaged file is reported when it is sampled.
        with suppress(OSError, pa.ArrowException), self._files.open(file) as stream:
            is_orc = name.endswith(".orc")
            schema = ORCFile(stream).schema if is_orc else open_parquet(stream).schema_arrow
            if all(set(FIELD_ID_KEYS) & set(field.metadata or ()) for field in schema):
                raise InputError(
                    f"{file.name}: this is a data file of an Iceberg or Delta table whose log is "
                    f"not above it, so its rows may have been deleted. {REMEDY} If the files are "
                    "copies in which every row counts, rename them."
                )

    def _read_stream_log(self, folder: str) -> set[str] | None:
        with explain_table_errors(folder):
            return streamed_names(self._files, folder) if self._has(folder, STREAM_LOG) else None

    def _read_markers(self, folder: str) -> Callable[[str], bool]:
        names = self._look_into(folder, lambda: self._files.names(folder))
        return committed_by_markers(self._files, folder, names or ())

    def _has(self, folder: str, name: str) -> bool:
        return bool(self._look_into(folder, lambda: self._files.exists(f"{folder}/{name}")))

    def _look_into(self, folder: str, question: Callable[[], T]) -> T | None:
        """Ask about a folder's entries. Only a denial of access is taken for "none", and noted."""
        try:
            return question()
        except OSError as error:
            if not ACCESS_DENIED.search(str(error)):
                raise TryLaterError(
                    f"{display_path(folder)} could not be searched for a table's log ({error}), "
                    "so it is not known which files count. Try again."
                ) from None
            self.closed.add(folder)
            return None


def _folders_above(file: File) -> Iterator[str]:
    """Yield a file's folder and each above it, up to the top one of the file system or bucket."""
    folder = file.path.rpartition("/")[0]
    while re.search(r":(//[^/]*)?/[^/]|://[^/]+$", folder):
        yield folder
        folder = folder.rpartition("/")[0]


def _rows_of(table: Snapshot) -> dict[str, object]:
    """Return the deleted rows of each live file, by its name. Together they fix the live rows."""
    readers = {base_name(file.path): file.entry and file.entry.deleted_rows for file in table.files}
    return {name: (read and read()) or None for name, read in readers.items()}


@contextmanager
def explain_table_errors(root: str) -> Iterator[None]:
    """Turn a failure to read a table's log or delete files into an `InputError` that names it."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, ImportError) as error:
        cause = (error.strerror or error) if isinstance(error, OSError) else type(error).__name__
        kind = TryLaterError if OUTAGE_PATTERN.search(str(cause)) else InputError
        raise kind(
            f"{display_path(root)}: the table's log or delete files cannot be read ({cause}). "
            "Restore them. The data files alone would bring deleted rows back."
        ) from None
