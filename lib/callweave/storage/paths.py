"""A file as the readers see it, and the spelling of paths."""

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


# The first time in a file, and one after its last. Times without a zone are on the log's clock.
Span = tuple[datetime, datetime]
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class TableColumn(NamedTuple):
    name: str
    names_in_files: tuple[str, ...]
    field_id: int | None = None  # outranks the names, in a file that has ids


class TableEntry(NamedTuple):
    """What the log of a Delta or Iceberg table says of one of its files."""

    root: str
    columns: tuple[TableColumn, ...]
    partition: Mapping[str, str | None]  # columns with one value for the whole file
    span_of: Callable[[str], Span | None]  # for a column of times, if the log knows it
    deleted_rows: Callable[[], BitMap64] | None  # by their positions, from 0


@dataclass(frozen=True, order=True)
class File:
    path: str
    size: int
    modified: int  # milliseconds since the epoch
    entry: TableEntry | None = field(default=None, compare=False, repr=False)

    @property
    def name(self) -> str:
        return shown(self.path)

    @property
    def compression(self) -> str | None:
        return COMPRESSIONS.get(Path(self.path).suffix)

    @property
    def partition(self) -> Mapping[str, str | None]:
        """The columns that the table's log or the file's folders give, as in `direction=in/`."""
        if self.entry:
            return self.entry.partition
        folders = (unquote(name).partition("=") for name in self.path.split("/")[:-1])
        return {k: None if v == NULL_PARTITION else v for k, equals, v in folders if k and equals}


FolderTest = Callable[[str], bool]
Report = Callable[[str], None]  # takes the path of something that was passed over


def shown(path: str) -> str:
    """A local path as its user would write it."""
    return re.sub(r"^file:/+", "/", path)


def place_of(given: str | PathLike[str]) -> str:
    """A user's path or URI, tidied. `Path` has made one slash of the two in a URI.

    >>> place_of(Path("s3://lake/runs/")), place_of("hdfs:///runs/"), place_of("file:///runs")
    ('s3://lake/runs', 'hdfs:///runs', '/runs')
    """
    text = os.fspath(given)
    if scheme_of(text) == "file":
        return str(Path(shown(text)))
    return re.sub(r"^(s3[an]?|gs|abfss?):/(?!/)", r"\1://", text).rstrip("/")


def on_this_machine(given: str | PathLike[str], option: str) -> Path:
    """For an option that takes no URI. As a path, `hdfs://a` would be a folder named `hdfs:`."""
    if (scheme := scheme_of(os.fspath(given))) != "file":
        raise InputError(
            f"{option} must be on this machine, and not on {scheme}. Give a local path."
        )
    return Path(shown(os.fspath(given)))


def literal(path: str) -> str:
    """Spark's readers take every path for a glob, so `calls[1].csv` needs escaping."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def is_absolute(path: str) -> bool:
    return re.match(r"/|[A-Za-z][\w+.-]+:/", path) is not None


def is_hidden(name: str) -> bool:
    return name.startswith(("_", "."))


def scheme_of(path: str) -> str:
    """`file` for a path on this machine.

    >>> scheme_of("s3a://lake/calls"), scheme_of("calls 10:00.csv"), scheme_of("C:/calls")
    ('s3a', 'file', 'file')
    """
    found = re.match(r"([A-Za-z][\w+.-]+):/", path)
    return found[1].lower() if found else "file"
