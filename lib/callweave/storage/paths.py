"""The record that describes an input file, and functions on the text of paths and URIs."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from pyroaring import BitMap64

from callweave.errors import InputError

# The endings by which Hadoop chooses a decompressor, and Arrow's names for them.
COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}


# The range of a file's times: the earliest, and a moment after the latest. Times without a zone are
# in the time zone of the call log.
TimeSpan = tuple[datetime, datetime]
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"  # how a partition folder's name spells null


class TableColumn(NamedTuple):
    """A column of a Delta or Iceberg table, and how to find it in the table's data files.

    Attributes:
        name: The column's present name in the table.
        names_in_files: The names that it may have in a data file, such as one from before a rename.
        field_id: Its numeric id, which is used instead of the names if the file has ids.
        default: Its value in the files that were written before it was added, if it has one.
    """

    name: str
    names_in_files: tuple[str, ...]
    field_id: int | None = None
    default: str | None = None


class TableEntry(NamedTuple):
    """What the log of a Delta or Iceberg table records about one of its data files.

    Attributes:
        columns: The table's present columns.
        partition: The columns that have one value for the whole file, with that value.
        span_of: Given the name of a column of times, returns the range of its values in the file,
            or None if the log does not record it.
        deleted_rows: Returns the positions, from 0, of the file's deleted rows. It is None if no
            deletion applies to the file.
    """

    root: str
    columns: tuple[TableColumn, ...]
    partition: Mapping[str, str | None]
    span_of: Callable[[str], TimeSpan | None]
    deleted_rows: Callable[[], BitMap64] | None


@dataclass(frozen=True, order=True)
class File:
    """A file that a listing found.

    Attributes:
        path: Its full URI.
        size: Its size in bytes.
        modified: The time of its last change, in milliseconds since 1970.
        entry: What the table's log records about it, if it belongs to a Delta or Iceberg table.
    """

    path: str
    size: int
    modified: int
    entry: TableEntry | None = field(default=None, compare=False, repr=False)

    @property
    def name(self) -> str:
        """The path as messages show it: without `file:` if it is local."""
        return display_path(self.path)

    @property
    def compression(self) -> str | None:
        """Arrow's name for the compression that the file's ending implies, or None."""
        return COMPRESSIONS.get(Path(self.path).suffix)

    @property
    def partition(self) -> Mapping[str, str | None]:
        """The values of the columns that the file itself may lack.

        They come from folders like `direction=in/`, or from its table's partitions and defaults.
        """
        if self.entry:
            defaults = {c.name: c.default for c in self.entry.columns if c.default is not None}
            return defaults | dict(self.entry.partition)
        folders = (unquote(name).partition("=") for name in self.path.split("/")[:-1])
        return {
            column: None if value == NULL_PARTITION else value
            for column, equals, value in folders
            if column and equals
        }


FolderFilter = Callable[[str], bool]  # takes a folder's path, and returns whether to search it
SkipCallback = Callable[[str], None]  # takes the path of a file or folder that was skipped


def base_name(path: str) -> str:
    """Return the part of a path after its last slash."""
    return path.rpartition("/")[2]


def without_links(path: str) -> str:
    """Return a local file's URI with its symbolic links resolved, and any other as it is."""
    return (
        f"file:{Path(display_path(path)).resolve().as_posix()}"
        if path.startswith("file:")
        else path
    )


def display_path(path: str) -> str:
    """Remove the `file:` prefix from a local URI, giving the path as a user would write it."""
    return re.sub(r"^file:/+", "/", path)


def normalize_location(given: str | PathLike[str]) -> str:
    """Return a user's path or URI as text, without a final slash or a `file:` prefix.

    `pathlib.Path` turns `s3://lake` into `s3:/lake`, so the second slash is restored.

    >>> normalize_location(Path("s3://lake/runs/"))
    's3://lake/runs'
    >>> normalize_location("hdfs:///runs/"), normalize_location("file:///runs")
    ('hdfs:///runs', '/runs')
    """
    text = os.fspath(given)
    if scheme_of(text) == "file":
        return str(Path(display_path(text)))
    return re.sub(r"^(s3[an]?|gs|abfss?):/(?!/)", r"\1://", text).rstrip("/")


def require_local_path(given: str | PathLike[str], option: str) -> Path:
    """Return the value of an option as a local `Path`, refusing the URI of any other file system.

    Without this check, `hdfs://a` would be taken for a local folder named `hdfs:`.

    Args:
        given: The option's value.
        option: What to call the option in the error.

    Raises:
        InputError: The value is not on this machine.
    """
    if (scheme := scheme_of(os.fspath(given))) != "file":
        raise InputError(
            f"{option} must be on this machine, and not on {scheme}. Give a local path."
        )
    return Path(display_path(os.fspath(given)))


def escape_glob(path: str) -> str:
    """Escape the wildcards in a path such as `calls[1].csv`, as Spark takes any path for a glob."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def is_absolute(path: str) -> bool:
    """Return whether a path starts with a slash or with the scheme of a URI."""
    return re.match(r"/|[A-Za-z][\w+.-]+:/", path) is not None


def is_hidden(name: str) -> bool:
    """Return whether Hadoop would skip a file or folder of this name, as it does `_SUCCESS`."""
    return name.startswith(("_", "."))


def scheme_of(path: str) -> str:
    """Return the scheme of a URI in lower case, or `file` for a path on this machine.

    >>> scheme_of("s3a://lake/calls"), scheme_of("calls 10:00.csv"), scheme_of("C:/calls")
    ('s3a', 'file', 'file')
    """
    found = re.match(r"([A-Za-z][\w+.-]+):/", path)
    return found[1].lower() if found else "file"
