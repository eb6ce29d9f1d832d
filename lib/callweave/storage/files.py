"""What the driver needs of a file system."""

import json
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import Any, BinaryIO

import pyarrow as pa

from callweave.storage.paths import File, FolderTest, Report

FILES_AT_ONCE = 16  # an object store answers slowly, but to many at a time


class Files(ABC):
    """List, read, write and move files by path or URI. Whatever is refused is an OSError."""

    @abstractmethod
    def absolute(self, path: str) -> str:
        """The path as a full URI in Hadoop's spelling, such as `file:/data/calls`."""

    @abstractmethod
    def exists(self, path: str) -> bool: ...

    @abstractmethod
    def is_folder(self, path: str) -> bool: ...

    @abstractmethod
    def names(self, folder: str) -> list[str]:
        """What the folder holds, sorted. A folder that does not exist holds nothing."""

    @abstractmethod
    def find(
        self,
        pattern: str,
        is_wanted: FolderTest = lambda _: True,
        on_hidden: Report = lambda _: None,
    ) -> list[File]:
        """The files that a path, folder or glob stands for, less Hadoop's `_` and `.` files."""

    @abstractmethod
    def head(self, file: File, size: int) -> bytes:
        """The first bytes, decompressed if the file's name says that it is compressed."""

    @abstractmethod
    def open(self, file: File) -> BinaryIO:
        """Open a file to read a small part of it, such as its footer."""

    @abstractmethod
    def opened_whole(self, file: File) -> AbstractContextManager[pa.NativeFile]:
        """Open a file to read most of it."""

    @abstractmethod
    def created(self, path: str) -> AbstractContextManager[pa.NativeFile]:
        """Open a large file for writing, and create its folder."""

    @abstractmethod
    def read(self, path: str) -> bytes: ...

    @abstractmethod
    def write(self, path: str, data: bytes) -> None: ...

    @abstractmethod
    def move(self, source: str, target: str) -> None:
        """An object store renames one file at a time, so this also completes a move cut short."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Delete a file or a whole folder, if it exists."""

    def read_json(self, path: str) -> Any:
        """None if the file is absent, or was cut short by a crash."""
        try:
            return json.loads(self.read(path)) if self.exists(path) else None
        except ValueError:
            return None

    def write_json(self, path: str, content: Any) -> None:
        self.write(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode())
