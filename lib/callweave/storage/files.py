"""The interface through which the driver reaches a file system."""

import json
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any, BinaryIO

import pyarrow as pa

from callweave.storage.paths import File, FolderFilter, SkipCallback

# The number of files that threads read at once. An object store is slow to answer each request,
# but serves many in parallel.
MAX_CONCURRENT_FILES = 16


class Files(ABC):
    """List, read, write and move files by path or URI. Every failure is raised as an `OSError`."""

    @abstractmethod
    def absolute(self, path: str) -> str:
        """Return the path as a full URI as Hadoop writes it, such as `file:/data/calls`."""

    @abstractmethod
    def exists(self, path: str) -> bool:
        """Return whether there is a file or folder at the path."""
        ...

    @abstractmethod
    def is_folder(self, path: str) -> bool:
        """Return whether there is a folder at the path."""
        ...

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """Return the sorted names of a folder's entries, or none if the folder does not exist."""

    @abstractmethod
    def find(
        self,
        pattern: str,
        is_wanted: FolderFilter = lambda _: True,
        on_hidden: SkipCallback = lambda _: None,
    ) -> list[File]:
        """List the files that a path, folder or glob stands for, searching folders to any depth.

        As in Hadoop, names that start with `_` or `.` are hidden, and are skipped.

        Args:
            pattern: A file, a folder, or a glob in Hadoop's syntax.
            is_wanted: Called with each folder's path. If it returns False, the folder is skipped.
            on_hidden: Called with the path of each hidden file or folder that is skipped.

        Returns:
            The files, sorted by path.
        """

    @abstractmethod
    def head(self, file: File, size: int) -> bytes:
        """Return up to `size` bytes from the start of a file, decompressed if its name says so."""

    @abstractmethod
    def open(self, file: File) -> BinaryIO:
        """Open a file to read a small part of it, such as its footer."""

    @abstractmethod
    def open_for_scan(self, file: File) -> AbstractContextManager[pa.NativeFile]:
        """Open a file to read most of it. To read only a small part, use `open`."""

    @abstractmethod
    def open_for_writing(self, path: str) -> AbstractContextManager[pa.NativeFile]:
        """Open a large file for writing as a stream, creating its folder if necessary."""

    @abstractmethod
    def read(self, path: str) -> bytes:
        """Return the whole content of a file."""
        ...

    @abstractmethod
    def write(self, path: str, data: bytes) -> None:
        """Create or replace a file with the given content."""
        ...

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """Move a file or folder.

        An object store moves a folder one file at a time, so a move can be interrupted half-way.
        Calling this again completes it.
        """

    @abstractmethod
    def delete(self, path: str) -> None:
        """Delete a file or a whole folder, if it exists."""

    def read_json(self, path: str) -> Any:
        """Return a JSON file's content, or None if it is absent or was cut short by a crash."""
        try:
            return json.loads(self.read(path)) if self.exists(path) else None
        except ValueError:
            return None

    def write_json(self, path: str, content: Any) -> None:
        """Write a value as indented JSON. NaN and infinity raise `ValueError`."""
        self.write(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode())
