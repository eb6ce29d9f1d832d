"""The finished run that this one starts from, and whether the two belong together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from callweave.engines.base import Engine
from callweave.engines.tables import Tables
from callweave.errors import InputError, TryLaterError, explained
from callweave.ingest.key import Key
from callweave.storage.paths import shown
from callweave.storage.run_format import MANIFEST, MEMORY, Manifest, as_manifest, check_is_main_run

INHERITED = (
    "assignments",
    "communities",
    "ties",
    "spokes",
    "blocks",
    "circles",
    "circle_groups",
    "edges",
    "excluded",
)


@dataclass(frozen=True)
class Previous:
    tables: Tables
    manifest: Manifest

    @classmethod
    def open(cls, engine: Engine, path: str, key: Key | None) -> "Previous":
        with explained(path, "Check the path and your access to it."):
            tables = Tables(engine, path)
            manifest = as_manifest(tables.files.read_json(tables.path(MANIFEST)), path)
        if manifest is None:
            raise InputError(
                f"{shown(path)} holds no finished run, so there is nothing to start from. "
                "Give --previous a folder with a manifest.json."
            )
        check_is_main_run(manifest, shown(path))
        held = [*manifest["tables"], *[MEMORY] * manifest["metrics"].get("has_memory", False)]
        for table in (*INHERITED, MEMORY):
            if table in held and not tables.files.find(tables.path(table)):
                raise InputError(f"{shown(path)} has lost its table {table}. Restore it.")
        if manifest["key_id"] != (key and key.id):
            raise InputError(
                f"{shown(path)} does not have this run's key for pseudonyms, so no subscriber "
                "could be recognised. Use the same key, or none in both, or start a new series."
            )
        return cls(tables, manifest)

    @property
    def name(self) -> str:
        return shown(self.tables.root)

    @property
    def identity(self) -> dict[str, Any]:
        """Enough to tell it from any other run, wherever its folder is moved."""
        return {key: self.manifest[key] for key in ("period", "fingerprint", "next_ids")}

    def has(self, table: str) -> bool:
        return table in self.manifest["tables"]

    def check_complete(self, present: Mapping[str, Any], least_share: float) -> None:
        """`present` has this run's `period`, `counts` and `quality`."""
        runs = present, self.manifest
        if all(run["period"] and run["quality"]["calls_by_day"] for run in runs):
            calls, before = map(_calls_of_own_month, runs)
        else:
            calls, before = (run["counts"]["accepted"] for run in runs)
        if calls < least_share * before:
            raise TryLaterError(
                f"This period has {calls:,} calls, {calls / before:.0%} of the {before:,} in "
                f"{self.name}, so it is probably incomplete. Check that every file has arrived. "
                "If it is right, add --force."
            )


def _calls_of_own_month(run: Mapping[str, Any]) -> int:
    """In a window of several months, the others would hide a gap."""
    days = run["quality"]["calls_by_day"]
    return sum(calls for day, calls in days.items() if day.startswith(run["period"]))
