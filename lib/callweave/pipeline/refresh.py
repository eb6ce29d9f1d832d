"""The monthly refresh: a root folder with a run for each period, each starting from the last."""

import os
import re
from contextlib import ExitStack
from dataclasses import replace

from pyspark.sql import SparkSession

from callweave.errors import InputError, explained
from callweave.pipeline.claim import Claim
from callweave.pipeline.folder import MARKER, RunFolder
from callweave.pipeline.job import Request, Series, execute
from callweave.pipeline.stages import Announce
from callweave.settings.months import MONTH, shifted
from callweave.storage.files import Files
from callweave.storage.paths import shown
from callweave.storage.run_format import PERIOD_PREFIX, Manifest

UNWRITABLE = "Choose a --root that you can write to."


def period_folder(root: str, period: str) -> str:
    return f"{root.rstrip('/')}/{PERIOD_PREFIX}{period}"


def refresh(
    spark: SparkSession, request: Request, period: str, announce: Announce
) -> tuple[Manifest, bool]:
    """As `execute`, where `request.out` is the root and the settings hold the period's window."""
    files, given = Files(spark), os.fspath(request.out)
    with explained(given, UNWRITABLE):
        root = files.absolute(given)
        existed = files.exists(root)
        if existed and (not files.is_folder(root) or MARKER in files.names(root)):
            raise InputError(
                f"{given} is a file or a single run, so it cannot hold periods. "
                "Give --root the folder above the period= folders, or a new one."
            )
    out = period_folder(root, period)
    # A lake grows and settings are edited, yet a scheduler's retry must not redo a month.
    if not request.overwrite and (finished := RunFolder(spark, out).finished):
        return finished, False
    try:
        with ExitStack() as stack:
            with explained(shown(root), UNWRITABLE):  # two periods at once would give the same ids
                stack.enter_context(Claim(files, root).held())
            runs = _finished_periods(spark, files.names(root), root)
            if period in runs and not request.overwrite:
                return runs[period], False
            last = max((name for name in runs if name < period), default=None)
            series = Series(root, period, list(runs.values()), _notes(period, last, list(runs)))
            previous = last and period_folder(root, last)
            return execute(
                spark, replace(request, out=out, previous=previous, series=series), announce
            )
    finally:
        if not existed and not files.names(root):
            files.delete(root)


def _finished_periods(spark: SparkSession, names: list[str], root: str) -> dict[str, Manifest]:
    runs = {}
    for name in names:
        if found := re.fullmatch(f"{PERIOD_PREFIX}({MONTH})", name):
            folder = RunFolder(spark, f"{root}/{name}")
            if folder.is_mid_exchange:
                with folder.claimed():  # which puts back what a killed --overwrite had set aside
                    pass
            if folder.finished:
                runs[found[1]] = folder.finished
    return runs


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
