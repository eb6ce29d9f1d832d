"""Notice that the calls of a finished period are no longer those that it was computed from."""

import os
from contextlib import suppress
from typing import Any

from callweave.engines.base import Engine
from callweave.errors import InputError, NeedsSparkError
from callweave.ingest.containers.listing import join_first_few, list_files
from callweave.ingest.detect.sources import TABLE_PREFIX
from callweave.ingest.erased import Erased
from callweave.ingest.key import mask_numbers, mask_path
from callweave.ingest.log import open_inputs
from callweave.ingest.period import Period
from callweave.pipeline.job import Request
from callweave.storage.files import Files
from callweave.storage.run_format import Manifest


def changed_since_finished(
    engine: Engine, request: Request, folder: str, finished: Manifest
) -> list[str]:
    """Return a warning if the request's calls differ from those of its finished period."""
    period, erased = finished["period"], Erased.load(engine.files, folder)
    try:
        root = engine.files.absolute(os.fspath(request.out))
        log = open_inputs(engine, request.patterns, request.settings, outside=root)
    except NeedsSparkError:
        raise
    except InputError as error:
        cause = mask_numbers(str(error)) if finished["key_id"] else erased.masked(str(error))
        return [f"The input could not be compared with the one that {period} had. {cause}"]
    # A table's version rises with every month. Only deletions within files leave no other sign.
    has_deletes = any(file.entry and file.entry.deleted_rows for file in log.files)

    def comparable(entries: list[dict[str, Any]]) -> set[tuple]:
        hide = mask_path if finished["key_id"] else erased.masked
        return {
            (hide(entry["path"]), *sorted(item for item in entry.items() if item[0] != "path"))
            for entry in entries
            if has_deletes or "table_format" not in entry
        }

    changed = sorted({path for path, *_ in comparable(log.inputs) ^ comparable(finished["inputs"])})
    return _warnings(period, changed)


def grown_since(files: Files, request: Request, previous: Manifest) -> list[str]:
    """Return a warning if a file that only the previous period read now has another size."""
    sizes = {entry["path"]: entry["bytes"] for entry in previous["inputs"] if "bytes" in entry}
    patterns = [name for name in request.patterns if not name.startswith(TABLE_PREFIX)]
    changed = []
    # The run itself reports an input that cannot be listed, and old files may have been archived.
    with suppress(InputError, OSError):
        if patterns and not any("table_format" in entry for entry in previous["inputs"]):
            own = {
                file.name for file in list_files(files, patterns, Period.of(request.settings)).files
            }
            for path in sorted(filter(files.exists, sizes.keys() - own)):
                if [file.size for file in files.find(path)] != [sizes[path]]:
                    changed.append(path)
    return _warnings(
        previous["period"], [mask_path(p) if previous["key_id"] else p for p in changed]
    )


def _warnings(period: str, paths: list[str]) -> list[str]:
    warning = (
        f"The input has changed since {period} was finished: {join_first_few(paths)}. To count the "
        f"calls as they are now, refresh {period} and each later period with --overwrite."
    )
    return [warning] if paths else []
