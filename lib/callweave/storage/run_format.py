"""The names of the files in a run folder, and checks on its manifest. `registry` has its tables."""

from typing import Any

from callweave.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
REPORT = "report.html"
PERIOD_PREFIX = "period="  # a refresh names each month's run folder like `period=2026-02`
# The columns of `communities` that count the changes of members since the previous run.
TURNOVER_COLUMNS = ("members_joined", "members_left", "members_silent")
Manifest = dict[str, Any]


def as_manifest(content: Any, place: str) -> Manifest | None:
    """Check the parsed content of a `manifest.json`, and return it as a run's manifest.

    Args:
        content: The parsed JSON, or None if the file could not be read.
        place: The run folder, to name in an error.

    Returns:
        The manifest, with `job` defaulting to `run`, or None if callweave did not write the file.

    Raises:
        InputError: The run is in a newer format than this version reads.
    """
    if not isinstance(content, dict) or "callweave_version" not in content:
        return None
    if content.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{place} was written by callweave {content['callweave_version']}, in a newer format "
            f"({content['format_version']}; this version reads {FORMAT_VERSION}). "
            "Upgrade callweave."
        )
    return {"job": "run"} | content


def check_is_main_run(manifest: Manifest, place: str) -> None:
    """Raise `InputError` unless a manifest comes from `callweave run`, which finds communities.

    Other commands, such as `describe`, write a manifest too. `place` is the run folder, to name in
    the error.
    """
    if manifest["job"] != "run":
        raise InputError(
            f"{place} was written by `callweave {manifest['job']}`, and holds no communities. "
            "Name a folder from `callweave run`."
        )
