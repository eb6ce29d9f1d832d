"""Find which of an Iceberg table's metadata files is the current one, without its catalog.

Only the catalog knows for certain. The numbers in the files' names prove nothing, since they start
again when a table is registered anew. But each file lists its forerunners, with their times, in
`metadata-log`. The newest file is current if its history accounts for every other one.
"""

import gzip
import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from callweave.errors import InputError
from callweave.storage.files import Files
from callweave.storage.paths import File, base_name, display_path

METADATA_FILE = re.compile(r".+\.metadata\.json(\.gz)?")
REMEDY = "Give the table's current metadata file as the input, or use table:DB.NAME."


class Metadata(NamedTuple):
    """One metadata file of an Iceberg table: its path, and its parsed content."""

    path: str
    content: Any

    @classmethod
    def read(cls, files: Files, path: str) -> "Metadata":
        """Parse a metadata file, which may be compressed with gzip."""
        data = files.read(path)
        return cls(path, json.loads(gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data))

    @property
    def time(self) -> int:
        """When the file was made, in milliseconds since 1970. Copying it does not change this."""
        return self.content["last-updated-ms"]

    @property
    def earlier_times(self) -> list[int]:
        """The `time` of each forerunner that it still lists, oldest first."""
        return [entry["timestamp-ms"] for entry in self.content.get("metadata-log") or ()]

    @property
    def earlier_names(self) -> set[str]:
        """The names of those forerunners."""
        return {base_name(e["metadata-file"]) for e in self.content.get("metadata-log") or ()}

    @property
    def location(self) -> str:
        """The table's folder when the file was written."""
        return self.content["location"].rstrip("/")

    def folder_for(self, kind: str) -> str:
        """Return where writers put the table's next `data` or `metadata` files."""
        properties = self.content.get("properties") or {}
        return properties.get(f"write.{kind}.path", f"{self.location}/{kind}").rstrip("/")

    def present_root(self, files: Files) -> str:
        """Return the table's folder, which is not its `location` if it was moved or copied."""
        inner = self.folder_for("metadata").removeprefix(self.location)
        folder = self.path.rpartition("/")[0]
        is_inside = self.folder_for("metadata").startswith(f"{self.location}/")
        if is_inside and folder.endswith(inner):
            return folder.removesuffix(inner)
        return files.absolute(self.location)


def current_metadata(files: Files, root: str, in_folder: list[File]) -> Metadata:
    """Return the metadata file that holds the present state of the table in a folder.

    Args:
        in_folder: All the files below it.

    Raises:
        InputError: Two files may each be the current one.
    """
    newest, *others = _without_successor(files, in_folder)
    elsewhere = newest.folder_for("metadata")
    if not elsewhere.startswith(f"{newest.location}/"):
        newest, *others = _without_successor(files, {*in_folder, *files.find(elsewhere)})
    if rival := next((other for other in others if not _is_superseded(other, newest)), None):
        raise InputError(
            f"{display_path(root)}: either of {display_path(newest.path)} and "
            f"{display_path(rival.path)} may be the Iceberg table's current state. {REMEDY}"
        )
    return newest


def _without_successor(files: Files, candidates: Iterable[File]) -> list[Metadata]:
    """Return the metadata files that no other names as a forerunner, newest first.

    A table may have thousands. Each that is read names up to a hundred, which are then not read.
    """
    opened: list[Metadata] = []
    superseded: set[str] = set()
    for file in sorted(candidates, key=lambda file: (file.modified, file.path), reverse=True):
        name = base_name(file.path)
        if METADATA_FILE.fullmatch(name) and name not in superseded:
            opened.append(Metadata.read(files, file.path))
            superseded |= opened[-1].earlier_names
    tips = [metadata for metadata in opened if base_name(metadata.path) not in superseded]
    return sorted(tips, key=lambda tip: (tip.time, len(tip.earlier_times)), reverse=True)


def _is_superseded(other: Metadata, newest: Metadata) -> bool:
    """Tell whether the history of the newest metadata file shows that another is not current."""
    history = newest.earlier_times
    if not history or other.content.get("table-uuid") != newest.content.get("table-uuid"):
        return False
    is_copy_of_forerunner, is_before_history = other.time in history, other.time < history[0]
    # Of two commits on one parent, the one that a later commit built on has won.
    has_lost_a_race = any(parent in history[:-1] for parent in other.earlier_times[-1:])
    return is_copy_of_forerunner or is_before_history or has_lost_a_race
