"""Open the finished run that this one starts from, and check that the two belong together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from callweave.engines.base import Engine
from callweave.engines.tables import Tables
from callweave.errors import InputError, TryLaterError, explain_os_errors
from callweave.ingest.key import Key
from callweave.storage.inventory import check_tables, stored_tables
from callweave.storage.paths import display_path
from callweave.storage.registry import SUPPORT
from callweave.storage.run_format import Manifest, check_is_main_run, read_manifest


@dataclass(frozen=True)
class PreviousRun:
    """A finished run of the main job, opened so that another can start from it or keep its ids."""

    tables: Tables
    manifest: Manifest

    @classmethod
    def open(
        cls, engine: Engine, path: str, key: Key | None, needed: Iterable[str]
    ) -> "PreviousRun":
        """Open a finished run, and check that another can start from it.

        Args:
            key: The present run's key for pseudonyms, if any.
            needed: The tables that the present run inherits, if this one wrote them.

        Raises:
            InputError: The folder holds no finished run of the main job, is damaged, or was
                written with another key.
        """
        with explain_os_errors(path, "Check the path and your access to it."):
            tables = Tables(engine, path)
            manifest = read_manifest(tables.files, tables.root)
        if manifest is None:
            raise InputError(
                f"{display_path(path)} holds no finished run, so there is nothing to start from. "
                "Give --previous a folder with a manifest.json."
            )
        check_is_main_run(manifest, display_path(path))
        run = cls(tables, manifest)
        inherited = sorted(set(filter(None, map(run.stored_name, needed))))
        check_tables(tables.files, tables.root, manifest, inherited)
        if manifest["key_id"] != (key and key.id):
            raise InputError(
                f"{display_path(path)} does not have this run's key for pseudonyms, so no "
                "subscriber could be recognised. Use the same key, or none in both, "
                "or start a new series."
            )
        return run

    @property
    def name(self) -> str:
        """The run's folder, in the form used in messages."""
        return display_path(self.tables.root)

    @property
    def identity(self) -> dict[str, Any]:
        """The manifest entries that distinguish this run from others, even if it is moved."""
        return {key: self.manifest[key] for key in ("period", "fingerprint", "next_ids")}

    def stored_name(self, table: str) -> str | None:
        """Return the name under which the run has a table: its own, one in `SUPPORT`, or None."""
        stored = stored_tables(self.manifest)
        return next((name for name in (table, f"{SUPPORT}/{table}") if name in stored), None)

    def check_complete(self, present: Mapping[str, Any], least_share: float) -> None:
        """Refuse a period with far fewer calls than the previous one: files may be missing.

        Args:
            present: The `period`, `counts` and `quality` of the run in progress, as in a manifest.
            least_share: The least share of the previous run's calls that is accepted.

        Raises:
            TryLaterError: There are too few calls.
        """
        runs = present, self.manifest
        # Compare month with month if both runs belong to a refresh and their calls have dates.
        if all(run["period"] and run["quality"]["calls_by_day"] for run in runs):
            calls, previous_calls = map(_calls_of_own_month, runs)
        else:
            calls, previous_calls = (run["counts"]["accepted"] for run in runs)
        if calls < least_share * previous_calls:
            raise TryLaterError(
                f"This period has {calls:,} calls, {calls / previous_calls:.0%} of the "
                f"{previous_calls:,} in {self.name}, so it is probably incomplete. "
                "Check that every file has arrived. If it is right, add --force."
            )


def _calls_of_own_month(run: Mapping[str, Any]) -> int:
    """Count the calls in a manifest that fall in the month of its `period`.

    A run may read a window of several months, in which the others would hide missing calls.
    """
    days = run["quality"]["calls_by_day"]
    return sum(calls for day, calls in days.items() if day.startswith(run["period"]))
