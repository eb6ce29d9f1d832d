"""The monthly refresh: a root folder with a run for each period, each starting from the last."""

import os
import re
from contextlib import ExitStack, suppress
from dataclasses import replace

from callweave.engines.base import Engine
from callweave.errors import InputError, explained
from callweave.ingest.key import Key
from callweave.pipeline.job import Request, Series, execute
from callweave.pipeline.publishing import Schema
from callweave.pipeline.runner.claim import Claim
from callweave.pipeline.runner.folder import MARKER, RunFolder
from callweave.pipeline.runner.resuming import Announce
from callweave.pipeline.stages.previous_run import Previous
from callweave.settings.months import MONTH, shifted
from callweave.storage.paths import shown
from callweave.storage.run_format import MANIFEST, PERIOD_PREFIX, Manifest

UNWRITABLE = "Choose a --root that you can write to."


def period_folder(root: str, period: str) -> str:
    return f"{root.rstrip('/')}/{PERIOD_PREFIX}{period}"


def refresh(
    engine: Engine, request: Request, period: str, announce: Announce
) -> tuple[Manifest, bool]:
    """As `execute`, where `request.out` is the root and the settings hold the period's window."""
    files, given = engine.files, os.fspath(request.out)
    with explained(given, UNWRITABLE):
        root = files.absolute(given)
        existed = files.exists(root)
        if existed and (not files.is_folder(root) or MARKER in files.names(root)):
            raise InputError(
                f"{given} is a file or a single run, so it cannot hold periods. "
                "Give --root the folder above the period= folders, or a new one."
            )
    out = period_folder(root, period)

    def kept(finished: Manifest) -> tuple[Manifest, bool]:
        """An earlier try may have failed after the run, while it was publishing."""
        if schema := Schema.open(engine, request.settings):
            schema.publish(out, finished, announce)
        return finished, False

    # A lake grows and settings are edited, yet a scheduler's retry must not redo a month.
    if not request.overwrite and (finished := RunFolder(engine, out).finished):
        return kept(finished)
    try:
        with ExitStack() as stack:
            with explained(shown(root), UNWRITABLE):  # two periods at once would give the same ids
                stack.enter_context(Claim(engine, root).held())
            runs = _finished_periods(engine, root, period)
            if period in runs and not request.overwrite:
                return kept(runs[period])
            last = max((name for name in runs if name < period), default=None)
            stand_in = None if last else _stand_in(engine, request, root, list(runs))
            notes = _notes(period, last, list(runs))
            series = Series(root, period, list(runs.values()), stand_in, notes)
            previous = last and period_folder(root, last)
            return execute(
                engine, replace(request, out=out, previous=previous, series=series), announce
            )
    finally:
        if not existed and not files.names(root):
            files.delete(root)


def _finished_periods(engine: Engine, root: str, period: str) -> dict[str, Manifest]:
    runs, files = {}, engine.files
    for name in files.names(root):
        if found := re.fullmatch(f"{PERIOD_PREFIX}({MONTH})", name):
            folder = RunFolder(engine, f"{root}/{name}")
            if folder.is_mid_exchange:
                with folder.claimed():  # which puts back what a killed --overwrite had set aside
                    pass
            if folder.finished:
                runs[found[1]] = folder.finished
            elif found[1] != period and files.exists(f"{folder.root}/{MANIFEST}"):
                raise InputError(
                    f"{shown(folder.root)}/{MANIFEST} is damaged, so the ids of that period are "
                    "not known. Restore it, or refresh that period again."
                )
    return runs


def _stand_in(engine: Engine, request: Request, root: str, finished: list[str]) -> Previous | None:
    """To redo the first period, or to put one before it, must not renumber the series."""
    with suppress(InputError):  # it has other pseudonyms, say, and so no ids to lend
        if finished:
            folder = period_folder(root, min(finished))
            return Previous.open(engine, folder, Key.of(request.settings.numbers))
    return None


def _notes(period: str, last: str | None, finished: list[str]) -> list[str]:
    notes = []
    if last and last != shifted(period, -1):
        notes.append(f"{shifted(period, -1)} has no finished run, so this one starts from {last}.")
    if later := [name for name in finished if name > period]:
        notes.append(
            f"The periods from {min(later)} on were made before this one, and do not descend from "
            "it. To link them, refresh each in order with --overwrite."
        )
    return notes
