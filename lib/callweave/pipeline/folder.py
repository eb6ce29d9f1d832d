"""The run folder: whether it may be written, where work is kept, and how a run is published.

Stages write under `_work/<fingerprint>/`. Only when all have finished do the tables move up, and
the manifest is written last. A killed run therefore resumes, and leaves an earlier run whole.
"""

import json
from collections.abc import Collection
from typing import Any

from pyspark.sql import SparkSession

from callweave.errors import InputError, explained
from callweave.pipeline.manifest import FORMAT_VERSION, TABLES, Manifest
from callweave.storage.files import Files
from callweave.storage.paths import shown
from callweave.storage.tables import Tables

MANIFEST = "manifest.json"
MARKER = "_callweave"
WORK = "_work"
UNWRITABLE = "Choose an --out that you can write to."


class RunFolder:
    def __init__(self, spark: SparkSession, path: str) -> None:
        self._spark = spark
        self._files = Files(spark)
        with explained(path, UNWRITABLE):
            self.root = self._files.absolute(path)
            self._existed = self._files.exists(self.root)
            is_file = self._existed and not self._files.is_folder(self.root)
            self._found = self._files.names(self.root)
        self.finished = None if is_file else self._finished_run()
        if is_file or (self._found and MARKER not in self._found and not self.finished):
            raise InputError(
                f"{shown(self.root)} exists and is not a callweave run, so it will not be written "
                "over. Choose a new or empty folder for --out."
            )

    def begin(self, fingerprint: str) -> Tables:
        """The work folder of this run. That of any other unfinished run is stale, and goes."""
        with explained(shown(self.root), UNWRITABLE):
            if MARKER not in self._found:
                self._files.write(f"{self.root}/{MARKER}", b"This folder is a callweave run.\n")
            for name in self._files.names(f"{self.root}/{WORK}"):
                if name != fingerprint:
                    self._files.delete(f"{self.root}/{WORK}/{name}")
        return Tables(self._spark, f"{self.root}/{WORK}/{fingerprint}")

    def publish(self, work: Tables, manifest: Manifest) -> None:
        """Safe to repeat after a crash at any point."""
        draft = work.path(MANIFEST)
        write_json(self._files, draft, manifest)
        self._files.delete(f"{self.root}/{MANIFEST}")
        self._replace_tables(work, manifest["tables"])
        self._files.move(draft, f"{self.root}/{MANIFEST}")
        self._files.delete(f"{self.root}/{WORK}")

    def abandon(self) -> None:
        """Leave the place as it was found."""
        self._files.delete(f"{self.root}/{WORK}")
        if MARKER not in self._found:
            self._files.delete(f"{self.root}/{MARKER}")
        if not self._existed and not self._files.names(self.root):
            self._files.delete(self.root)

    def _replace_tables(self, work: Tables, wanted: Collection[str]) -> None:
        for table in TABLES:
            is_waiting = table in wanted and self._files.exists(work.path(table))
            if is_waiting or table not in wanted:
                self._files.delete(f"{self.root}/{table}")
            if is_waiting:
                self._files.move(work.path(table), f"{self.root}/{table}")

    def _finished_run(self) -> Manifest | None:
        manifest = read_json(self._files, f"{self.root}/{MANIFEST}")
        if not isinstance(manifest, dict) or "callweave_version" not in manifest:
            return None
        if manifest.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(
                f"{shown(self.root)} was written by callweave {manifest['callweave_version']}, in "
                "a newer format. Upgrade callweave, or choose another --out."
            )
        return manifest


def read_json(files: Files, path: str) -> Any:
    """None if the file is absent, or was cut short by a crash."""
    try:
        return json.loads(files.read(path)) if files.exists(path) else None
    except ValueError:
        return None


def write_json(files: Files, path: str, content: Any) -> None:
    files.write(path, (json.dumps(content, indent=2, allow_nan=False) + "\n").encode())
