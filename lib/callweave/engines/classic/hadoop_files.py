"""List, read, write and move files from the driver, through Hadoop's file systems."""

import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark import SparkConf, SparkContext
from pyspark.errors import IllegalArgumentException
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from callweave.engines.classic.java import java_problem
from callweave.engines.classic.session import QUIET_LOGS, java_of_our_own
from callweave.engines.machine import is_submitted
from callweave.storage.files import Files
from callweave.storage.paths import File, FolderTest, Report, is_hidden, shown

BUFFER_BYTES = 64 * 1024


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (Py4JJavaError, IllegalArgumentException) as error:
        cause = error.java_exception.toString() if isinstance(error, Py4JJavaError) else str(error)
        if "Relative path in absolute URI" in cause:
            raise OSError("Hadoop cannot read a name with a colon, so rename that file") from None
        raise OSError(
            re.sub(r"^([\w.$]+(Exception|Error): )+", "", cause.splitlines()[0])
        ) from None


class HadoopFiles(Files):
    def __init__(self, jvm: Any, conf: Any) -> None:
        self._conf = conf
        hadoop = jvm.org.apache.hadoop
        self._path_class, self._file_util = hadoop.fs.Path, hadoop.fs.FileUtil
        # Decompressors' own classes are closed to reflection; this wrapper is not.
        self._buffered = jvm.java.io.BufferedInputStream
        self._codecs = hadoop.io.compress.CompressionCodecFactory(self._conf)

    @_as_os_error()
    def absolute(self, path: str) -> str:
        system, place = self._locate(path)
        return system.makeQualified(place).toString()

    @_as_os_error()
    def exists(self, path: str) -> bool:
        system, place = self._locate(path)
        return system.exists(place)

    @_as_os_error()
    def is_folder(self, path: str) -> bool:
        system, place = self._locate(path)
        return system.isDirectory(place)

    @_as_os_error()
    def names(self, folder: str) -> list[str]:
        system, place = self._locate(folder)
        if not system.exists(place):
            return []
        return sorted(status.getPath().getName() for status in system.listStatus(place))

    @_as_os_error()
    def find(
        self,
        pattern: str,
        is_wanted: FolderTest = lambda _: True,
        on_hidden: Report = lambda _: None,
    ) -> list[File]:
        system, place = self._locate(pattern)
        if system.exists(place):
            return sorted(self._walk(system, system.getFileStatus(place), is_wanted, on_hidden))
        return sorted(self._visible(system, system.globStatus(place) or [], is_wanted, on_hidden))

    @_as_os_error()
    def head(self, file: File, size: int) -> bytes:
        if file.compression == "zstd":  # Hadoop's own codec needs a native library
            with self.open(file) as packed, pa.CompressedInputStream(packed, "zstd") as stream:
                return stream.read(size)
        system, place = self._locate(file.path)
        codec = self._codecs.getCodec(place)
        with closing(system.open(place)) as stream:
            plain = codec.createInputStream(stream) if codec else stream
            return bytes(self._buffered(plain).readNBytes(size))

    def open(self, file: File) -> BinaryIO:
        return io.BufferedReader(_Ranges(self, file), BUFFER_BYTES)

    @_as_os_error()
    def read(self, path: str, start: int = 0, size: int = 2**30) -> bytes:
        system, place = self._locate(path)
        with closing(system.open(place)) as stream:
            stream.seek(start)
            return bytes(self._buffered(stream).readNBytes(size))

    @_as_os_error()
    def write(self, path: str, data: bytes) -> None:
        system, place = self._locate(path)
        with closing(system.create(place, True)) as stream:
            stream.write(bytearray(data))

    @contextmanager
    def created(self, path: str) -> Iterator[pa.NativeFile]:
        with tempfile.TemporaryDirectory(prefix="callweave-") as folder:
            draft = Path(folder, "draft")
            with pa.OSFile(str(draft), "wb") as stream:
                yield stream
            self._copy(f"file:{draft.as_posix()}", path)

    @contextmanager
    def opened_whole(self, file: File) -> Iterator[pa.NativeFile]:
        """Java copies the file to this machine, which is faster than passing it through py4j."""
        with tempfile.TemporaryDirectory(prefix="callweave-") as folder:
            copy = Path(folder, "copy")
            self._copy(file.path, f"file:{copy.as_posix()}")
            with pa.OSFile(str(copy)) as stream:
                yield stream

    @_as_os_error()
    def move(self, source: str, target: str) -> None:
        system, place = self._locate(source)
        destination = self._path_class(target)
        if system.isDirectory(destination):
            for name in self.names(source):
                self.move(f"{source}/{name}", f"{target}/{name}")
            self.delete(source)
            return
        self.delete(target)
        system.mkdirs(destination.getParent())
        if not system.rename(place, destination):
            raise OSError(f"could not move {shown(source)} to {shown(target)}")

    @_as_os_error()
    def delete(self, path: str) -> None:
        system, place = self._locate(path)
        if not system.delete(place, True) and system.exists(place):
            raise OSError(f"could not delete {shown(path)}")

    def _locate(self, path: str) -> tuple[Any, Any]:
        place = self._path_class(path)
        system = place.getFileSystem(self._conf)
        if system.getUri().getScheme() != "file":
            return system, place
        if not place.isAbsolute():  # Java does not follow os.chdir
            place = self._path_class(f"file:{Path.cwd().as_posix()}", place)
        # The checksummed local system would litter `.crc` files and refuse hand-edited ones.
        return system.getRawFileSystem(), place

    @_as_os_error()
    def _copy(self, source: str, target: str) -> None:
        self._file_util.copy(*self._locate(source), *self._locate(target), False, self._conf)

    def _visible(
        self, system: Any, statuses: Any, is_wanted: FolderTest, on_hidden: Report
    ) -> Iterator[File]:
        for status in statuses:
            if is_hidden(status.getPath().getName()):
                on_hidden(status.getPath().toString())
            else:
                yield from self._walk(system, status, is_wanted, on_hidden)

    def _walk(
        self, system: Any, status: Any, is_wanted: FolderTest, on_hidden: Report
    ) -> Iterator[File]:
        path = status.getPath().toString()
        if not status.isDirectory():
            yield File(path, status.getLen(), status.getModificationTime())
        elif is_wanted(path):
            yield from self._visible(
                system, system.listStatus(status.getPath()), is_wanted, on_hidden
            )


def of_session(spark: SparkSession) -> HadoopFiles:
    return HadoopFiles(spark._jvm, spark._jsparkSession.sessionState().newHadoopConf())


def without_a_session() -> HadoopFiles:
    """Use the caller's session if there is one. Starting one would fix the caller's settings."""
    if SparkContext._active_spark_context and (spark := SparkSession._instantiatedSession):
        return of_session(spark)
    jvm = _bare_java().jvm
    deploy = jvm.org.apache.spark.deploy
    return HadoopFiles(jvm, deploy.SparkHadoopUtil.get().newConfiguration(jvm.SparkConf()))


@cache
def _bare_java() -> Any:
    """A Java with Spark's class path and site settings, but no context. It ends with Python."""
    if is_submitted():
        return launch_gateway()
    if problem := java_problem():
        raise OSError(f"only Hadoop reaches this place. {problem.rstrip('.')}")
    conf = SparkConf(loadDefaults=False).set("spark.driver.defaultJavaOptions", QUIET_LOGS)
    with java_of_our_own():
        return launch_gateway(conf.set("spark.app.name", "callweave").setMaster("local"))


class _Ranges(io.RawIOBase):
    """A seekable file, so that a library can read a footer without fetching the rest."""

    def __init__(self, files: HadoopFiles, file: File) -> None:
        self._files, self._file, self._position = files, file, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        size = min(len(buffer), self._file.size - self._position)
        data = self._files.read(self._file.path, self._position, size) if size > 0 else b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
