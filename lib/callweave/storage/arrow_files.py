"""Access to the local disk, object stores and HDFS through pyarrow's file systems."""

import os
import posixpath
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
from pyarrow import fs

from callweave.storage import globs
from callweave.storage.files import Files
from callweave.storage.paths import (
    File,
    FolderFilter,
    SkipCallback,
    display_path,
    is_hidden,
    scheme_of,
)

S3_SCHEMES = ("s3", "s3a", "s3n")
LOCAL = fs.LocalFileSystem()


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Raise pyarrow's errors as short `OSError`s, as the `Files` interface promises.

    The path is dropped from a system error's message, because the caller adds it.
    """
    try:
        yield
    except OSError as error:
        if not error.errno:
            raise
        raise OSError(error.errno, os.strerror(error.errno)) from None
    except pa.ArrowException as error:
        raise OSError(str(error).splitlines()[0]) from None


class ArrowFiles(Files):
    """The implementation of `Files` that uses pyarrow, and so needs no Spark session."""

    def __init__(self) -> None:
        self._systems: dict[tuple[str, str], tuple[fs.FileSystem, str]] = {}

    def absolute(self, path: str) -> str:
        """Return a local path as an absolute `file:` URI, and other URIs without a final slash."""
        if scheme_of(path) == "file":
            return f"file:{Path(os.path.normpath(Path(display_path(path)).absolute())).as_posix()}"
        return path.rstrip("/")

    def exists(self, path: str) -> bool:
        """Return whether there is a file or folder at the path."""
        return self._info(path).type != fs.FileType.NotFound

    def is_folder(self, path: str) -> bool:
        """Return whether there is a folder at the path."""
        return self._info(path).type == fs.FileType.Directory

    def names(self, folder: str) -> list[str]:
        """Return the sorted names of a folder's entries, or none if the folder does not exist."""
        return sorted(info.base_name for info in self._children(folder))

    def find(
        self,
        pattern: str,
        is_wanted: FolderFilter = lambda _: True,
        on_hidden: SkipCallback = lambda _: None,
    ) -> list[File]:
        """List the files that a path, folder or glob stands for, as `Files.find` describes.

        A path that exists is taken literally, even if it looks like a glob, as `log[1].csv` does.
        """
        path = self.absolute(pattern)
        if self.exists(path):
            return sorted(self._walk(path, self._info(path), is_wanted, on_hidden))
        matches = {match for glob in globs.expand_braces(path) for match in self._expand_glob(glob)}
        found = ((match, self._info(match)) for match in matches)
        return sorted(self._walk_visible(found, is_wanted, on_hidden))

    @_as_os_error()
    def head(self, file: File, size: int) -> bytes:
        """Return up to `size` bytes from the start of a file, decompressed if its name says so."""
        system, inner_path = self._locate(file.path)
        with system.open_input_stream(inner_path, file.compression) as stream:
            return stream.read(size)

    @_as_os_error()
    def open(self, file: File) -> BinaryIO:
        """Open a file for reading at any position."""
        system, inner_path = self._locate(file.path)
        return system.open_input_file(inner_path)

    open_for_scan = open

    @contextmanager
    def open_for_writing(self, path: str) -> Iterator[pa.NativeFile]:
        """Open a file for writing as a stream, creating its folder if necessary."""
        with _as_os_error():
            system, inner_path = self._locate(path)
            _create_parent(system, inner_path)
            with system.open_output_stream(inner_path, compression=None) as stream:
                yield stream

    @_as_os_error()
    def read(self, path: str) -> bytes:
        """Return the whole content of a file, without decompressing it."""
        system, inner_path = self._locate(path)
        with system.open_input_stream(inner_path, compression=None) as stream:
            return stream.read()

    def write(self, path: str, data: bytes) -> None:
        """Create or replace a file with the given content."""
        with self.open_for_writing(path) as stream:
            stream.write(data)

    @_as_os_error()
    def move(self, source: str, target: str) -> None:
        """Move a file or folder, replacing any file at the target.

        A folder is moved entry by entry if it is in an object store, which cannot rename folders,
        or if the target folder exists, as it does after an interrupted move.
        """
        system, inner_path = self._locate(source)
        if self.is_folder(source) and (self.is_folder(target) or not _has_folders(system)):
            self._move_entries(source, target)
            return
        # On a local disk one file replaces another in a single step, so a reader misses neither.
        if system is not LOCAL or self.is_folder(source) or self.is_folder(target):
            self.delete(target)
        destination = self._locate(target)[1]
        _create_parent(system, destination)
        try:
            system.move(inner_path, destination)
        except pa.ArrowNotImplementedError:  # Azure without a hierarchical namespace
            if self.is_folder(source):
                self._move_entries(source, target)
            else:
                system.copy_file(inner_path, destination)
                system.delete_file(inner_path)

    @_as_os_error()
    def delete(self, path: str) -> None:
        """Delete a file or a whole folder, if it exists."""
        system, inner_path = self._locate(path)
        with suppress(FileNotFoundError):
            if self.is_folder(path):
                system.delete_dir(inner_path)
            elif self.exists(path):
                system.delete_file(inner_path)

    def _move_entries(self, source: str, target: str) -> None:
        for name in self.names(source):
            self.move(f"{source}/{name}", f"{target}/{name}")
        self.delete(source)

    def _locate(self, path: str) -> tuple[fs.FileSystem, str]:
        """Return the pyarrow file system for a path or URI, and the path within it."""
        path = self.absolute(path)
        if scheme_of(path) == "file":
            return LOCAL, display_path(path)
        scheme, _, rest = path.partition("://")
        authority, _, inner = rest.partition("/")
        if (scheme, authority) not in self._systems:
            self._systems[scheme, authority] = _file_system(scheme, authority)
        system, root = self._systems[scheme, authority]
        return system, posixpath.join(root, inner)

    @_as_os_error()
    def _info(self, path: str) -> fs.FileInfo:
        system, inner_path = self._locate(path)
        return system.get_file_info(inner_path)

    @_as_os_error()
    def _children(self, folder: str) -> list[fs.FileInfo]:
        """Return the entries directly inside a folder, or none if the path is not a folder."""
        system, inner_path = self._locate(folder)
        if not self.is_folder(folder):
            return []
        return system.get_file_info(fs.FileSelector(inner_path, allow_not_found=True))

    def _expand_glob(self, glob: str) -> list[str]:
        """Return the existing paths that match a glob without braces, level by level."""
        parent, _, last = glob.rpartition("/")
        if not globs.has_wildcard(glob):
            return [glob] if self.exists(glob) else []
        return [
            f"{folder}/{name}"
            for folder in self._expand_glob(parent)
            for name in self.names(folder)
            if globs.matches(name, last)
        ]

    def _walk_visible(
        self,
        found: Iterable[tuple[str, fs.FileInfo]],
        is_wanted: FolderFilter,
        on_hidden: SkipCallback,
    ) -> Iterator[File]:
        """Yield the files at or below each path in `found`. Pass hidden paths to `on_hidden`."""
        for path, info in found:
            if is_hidden(info.base_name):
                on_hidden(path)
            else:
                yield from self._walk(path, info, is_wanted, on_hidden)

    def _walk(
        self, path: str, info: fs.FileInfo, is_wanted: FolderFilter, on_hidden: SkipCallback
    ) -> Iterator[File]:
        """Yield the file at a path or, for a wanted folder, the visible files below it."""
        if info.type == fs.FileType.File:
            yield File(path, info.size, modified=(info.mtime_ns or 0) // 10**6)  # in milliseconds
        elif info.type != fs.FileType.Directory:
            raise OSError(f"{display_path(path)} is a pipe or a device, which cannot be read twice")
        elif is_wanted(path):
            children = ((f"{path}/{child.base_name}", child) for child in self._children(path))
            yield from self._walk_visible(children, is_wanted, on_hidden)


def _file_system(scheme: str, authority: str) -> tuple[fs.FileSystem, str]:
    """Connect to the file system of a URI, and return it with the path of its bucket or root."""
    try:
        if scheme in S3_SCHEMES:
            return _s3(authority), authority
        return fs.FileSystem.from_uri(f"{scheme}://{authority}/")
    except (OSError, pa.ArrowException) as error:
        raise OSError(
            f"Python cannot open this {scheme}: path ({str(error).splitlines()[0]}). Classic Spark "
            "(--master, or spark-submit) reaches whatever Hadoop does"
        ) from None


def _s3(bucket: str) -> fs.FileSystem:
    """Connect to S3, or to the compatible store that the usual `AWS_` variables name.

    AWS is asked for the bucket's region only if those variables give neither region nor endpoint.
    """
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    region = region or ("us-east-1" if endpoint else fs.resolve_s3_region(bucket))
    return fs.S3FileSystem(region=region, endpoint_override=endpoint)


def _has_folders(system: fs.FileSystem) -> bool:
    """Return whether a file system has real folders. In an object store, they are only prefixes."""
    return system.type_name not in ("s3", "gcs")


def _create_parent(system: fs.FileSystem, inner_path: str) -> None:
    """Create the folder that will hold a file, unless the file system has no real folders."""
    if _has_folders(system):
        system.create_dir(posixpath.dirname(inner_path))
