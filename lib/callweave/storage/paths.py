"""Files as readers see them, and the local disk for commands that run without Spark."""

import glob
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

import pyarrow as pa

# The endings by which Hadoop chooses a decompressor, and Arrow's names for them.
COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}


@dataclass(frozen=True, order=True)
class File:
    path: str
    size: int
    modified: int  # milliseconds since the epoch

    @property
    def name(self) -> str:
        return shown(self.path)

    @property
    def compression(self) -> str | None:
        return COMPRESSIONS.get(Path(self.path).suffix)


FolderTest = Callable[[str], bool]


class Readable(Protocol):
    """A file system. What it refuses is an OSError."""

    def exists(self, path: str) -> bool: ...

    def find(self, pattern: str, is_wanted: FolderTest = ...) -> list[File]:
        """The files that a path, folder or glob stands for, less Hadoop's `_` and `.` files."""

    def head(self, file: File, size: int) -> bytes:
        """The first bytes, decompressed as Spark would."""

    def open(self, file: File) -> BinaryIO:
        """The bytes as they are stored."""


def shown(path: str) -> str:
    """A local path as its user would write it."""
    return re.sub(r"^file:/+", "/", path)


def literal(path: str) -> str:
    """Spark's readers take every path for a glob, so `calls[1].csv` needs escaping."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def is_hidden(name: str) -> bool:
    return name.startswith(("_", "."))


def is_on_local_disk(pattern: str) -> bool:
    """Whether `LocalFiles` finds it. Braces are Hadoop's kind of glob."""
    path = shown(pattern)
    return not re.match(r"[\w+.-]{2,}:", path) and bool(Path(path).exists() or "{" not in path)


class LocalFiles:
    def exists(self, path: str) -> bool:
        return Path(shown(path)).exists()

    def find(self, pattern: str, is_wanted: FolderTest = lambda _: True) -> list[File]:
        if self.exists(pattern):
            return sorted(self._walk(Path(shown(pattern)).absolute(), is_wanted))
        matches = (Path(match).absolute() for match in glob.glob(shown(pattern)))  # noqa: PTH207
        return sorted(self._visible(matches, is_wanted))

    def head(self, file: File, size: int) -> bytes:
        with pa.input_stream(file.name, file.compression) as stream:
            return stream.read(size)

    def open(self, file: File) -> BinaryIO:
        return Path(file.name).open("rb")

    def _visible(self, paths: Iterator[Path], is_wanted: FolderTest) -> Iterator[File]:
        for path in paths:
            if not is_hidden(path.name):
                yield from self._walk(path, is_wanted)

    def _walk(self, path: Path, is_wanted: FolderTest) -> Iterator[File]:
        if not path.is_dir():
            status = path.stat()
            yield File(f"file:{path}", status.st_size, status.st_mtime_ns // 10**6)
        elif is_wanted(str(path)):
            yield from self._visible(path.iterdir(), is_wanted)
