"""Open a run folder."""

import re
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.compute import Expression

from callweave.engines.places import files_at, on_default_file_system
from callweave.errors import InputError, explained
from callweave.storage.arrow_files import ArrowFiles
from callweave.storage.files import Files
from callweave.storage.paths import File, place_of, scheme_of
from callweave.storage.run_format import (
    LOOKUP_INDEX,
    MANIFEST,
    PERIOD_PREFIX,
    Manifest,
    as_manifest,
)

PERIOD_FOLDER = rf"{PERIOD_PREFIX}\d{{4}}-\d\d"


class Run(Mapping[str, pa.Table]):
    """A finished run's tables by name. Each is read when it is asked for."""

    def __init__(self, folder: Path | str, manifest: Manifest, files: Files | None = None) -> None:
        """`folder` is a `Path` on this machine, and a URI elsewhere."""
        self.folder, self.manifest, self._files = folder, manifest, files or ArrowFiles()

    def read(
        self, name: str, columns: list[str] | None = None, where: Expression | None = None
    ) -> pa.Table:
        """Part of a table, as in `read("assignments", ["id"], pc.field("community") == 3)`.

        Only those columns are fetched, and only the row groups whose statistics allow a match.
        """
        if name not in self and not name.startswith(LOOKUP_INDEX):
            raise InputError(f"{self.folder} has no table {name}. It has: {', '.join(self)}.")
        folder = f"{self.folder}/{name}"
        with explained(f"{folder} cannot be read", "Restore it, or run the job again."):
            found = self._files.find(folder) if self._files.exists(folder) else []
            if not (parts := [file for file in found if file.path.endswith(".parquet")]):
                raise OSError("its files are missing")
            try:
                tables = [self._read_file(file, columns, where) for file in parts]
            except pa.ArrowInvalid as error:
                raise OSError(str(error).splitlines()[0]) from None
        return pa.concat_tables(tables, promote_options="default")

    def _read_file(
        self, file: File, columns: list[str] | None, where: Expression | None
    ) -> pa.Table:
        with self._files.open(file) as stream:
            return pq.read_table(stream, columns=columns, filters=where)

    def __getitem__(self, name: str) -> pa.Table:
        if name not in self:
            raise KeyError(name)
        return self.read(name)

    def __contains__(self, name: object) -> bool:
        return name in self.manifest["tables"]

    def __iter__(self) -> Iterator[str]:
        return iter(self.manifest["tables"])

    def __len__(self) -> int:
        return len(self.manifest["tables"])

    def __repr__(self) -> str:
        return f"<callweave run in {self.folder}: {', '.join(self)}>"


def open_run(folder: str | PathLike[str]) -> Run:
    """The finished run in a folder, or the latest period in a refresh's root.

    The folder may be any that a run can write to, such as `s3://lake/runs` or `hdfs:///runs`.
    """
    given = on_default_file_system(place_of(folder))
    with explained(given, "Check the path and your access to it."):
        files = files_at(given)
        periods = [name for name in files.names(given) if re.fullmatch(PERIOD_FOLDER, name)]
        candidates = (given, *(f"{given}/{name}" for name in reversed(periods)))
        found = next((path for path in candidates if files.exists(f"{path}/{MANIFEST}")), None)
        manifest = found and as_manifest(files.read_json(f"{found}/{MANIFEST}"), found)
    if not (found and manifest):
        raise InputError(
            f"{given} holds no finished run: it has no readable {MANIFEST}. "
            "Check the path, or let the run finish."
        )
    return Run(Path(found) if scheme_of(found) == "file" else found, manifest, files)
