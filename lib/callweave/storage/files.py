"""List, read, write and move files from the driver."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import IllegalArgumentException
from pyspark.sql import SparkSession

from callweave.errors import InputError


@dataclass(frozen=True, order=True)
class File:
    path: str
    size: int
    modified: int  # milliseconds since the epoch

    @property
    def name(self) -> str:
        return shown(self.path)


def shown(path: str) -> str:
    """A local path as its user would write it."""
    return re.sub(r"^file:/+", "/", path)


def literal(path: str) -> str:
    """Spark's readers take every path for a glob, so `calls[1].csv` needs escaping."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


@contextmanager
def explained(path: str, remedy: str) -> Iterator[None]:
    """Turn a file system's refusal into a message that names the path."""
    try:
        yield
    except (Py4JJavaError, IllegalArgumentException) as error:
        cause = error.java_exception.toString() if isinstance(error, Py4JJavaError) else str(error)
        cause = re.sub(r"^([\w.]+(Exception|Error): )+", "", cause.splitlines()[0])
        raise InputError(f"{shown(path)}: {cause}. {remedy}") from None


class Files:
    def __init__(self, spark: SparkSession) -> None:
        jvm: Any = spark._jvm
        self._jvm = jvm
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()
        hadoop = self._jvm.org.apache.hadoop
        self._path_class = hadoop.fs.Path
        self._codecs = hadoop.io.compress.CompressionCodecFactory(self._conf)

    def absolute(self, path: str) -> str:
        system, place = self._locate(path)
        return system.makeQualified(place).toString()

    def exists(self, path: str) -> bool:
        system, place = self._locate(path)
        return system.exists(place)

    def is_folder(self, path: str) -> bool:
        system, place = self._locate(path)
        return system.isDirectory(place)

    def names(self, folder: str) -> list[str]:
        system, place = self._locate(folder)
        if not system.exists(place):
            return []
        return sorted(status.getPath().getName() for status in system.listStatus(place))

    def find(self, pattern: str) -> list[File]:
        """The files that a path, folder or glob stands for, less Hadoop's `_` and `.` files."""
        system, place = self._locate(pattern)
        if system.exists(place):
            return sorted(self._walk(system, system.getFileStatus(place)))
        return sorted(self._visible(system, system.globStatus(place) or []))

    def head(self, path: str, size: int) -> bytes:
        """The first bytes, decompressed as Spark would."""
        system, place = self._locate(path)
        codec = self._codecs.getCodec(place)
        with closing(system.open(place)) as stream:
            return self._take(codec.createInputStream(stream) if codec else stream, size)

    def read(self, path: str, start: int = 0, size: int = 2**30) -> bytes:
        system, place = self._locate(path)
        with closing(system.open(place)) as stream:
            stream.seek(start)
            return self._take(stream, size)

    def write(self, path: str, data: bytes) -> None:
        system, place = self._locate(path)
        with closing(system.create(place, True)) as stream:
            stream.write(bytearray(data))

    def upload(self, source: Path, path: str) -> None:
        self._copy(source.as_posix(), path, source_is_local=True)

    def download(self, path: str, target: Path) -> None:
        self._copy(path, target.as_posix(), source_is_local=False)

    def move(self, source: str, target: str) -> None:
        """Rename to a place that must be free."""
        system, place = self._locate(source)
        destination = self._path_class(target)
        system.mkdirs(destination.getParent())
        if system.exists(destination) or not system.rename(place, destination):
            raise OSError(f"could not move {shown(source)} to {shown(target)}")

    def delete(self, path: str) -> None:
        system, place = self._locate(path)
        if not system.delete(place, True) and system.exists(place):
            raise OSError(f"could not delete {shown(path)}")

    def _locate(self, path: str) -> tuple[Any, Any]:
        place = self._path_class(path)
        system = place.getFileSystem(self._conf)
        # The checksummed local system would litter `.crc` files and refuse hand-edited ones.
        return system.getRawFileSystem() if system.getUri().getScheme() == "file" else system, place

    def _copy(self, source: str, target: str, *, source_is_local: bool) -> None:
        origin = self._locate(f"file:{source}" if source_is_local else source)
        destination = self._locate(target if source_is_local else f"file:{target}")
        self._jvm.org.apache.hadoop.fs.FileUtil.copy(*origin, *destination, False, self._conf)

    def _take(self, stream: Any, size: int) -> bytes:
        # Decompressors' own classes are closed to reflection; this wrapper is not.
        return bytes(self._jvm.java.io.BufferedInputStream(stream).readNBytes(size))

    def _visible(self, system: Any, statuses: Any) -> Iterator[File]:
        for status in statuses:
            if not status.getPath().getName().startswith(("_", ".")):
                yield from self._walk(system, status)

    def _walk(self, system: Any, status: Any) -> Iterator[File]:
        if status.isDirectory():
            yield from self._visible(system, system.listStatus(status.getPath()))
        else:
            yield File(status.getPath().toString(), status.getLen(), status.getModificationTime())
