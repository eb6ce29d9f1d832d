"""The monthly refresh: a folder with a run for each month, each starting from the previous."""

import os
from calendar import monthrange
from contextlib import ExitStack, suppress
from dataclasses import replace

from callweave.engines.base import Engine
from callweave.errors import InputError, explain_os_errors
from callweave.ingest.erased import Erased
from callweave.ingest.key import Key
from callweave.pipeline.changed_inputs import changed_since_finished, grown_since
from callweave.pipeline.job import Request, Series, execute
from callweave.pipeline.publishing import Schema
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.resuming import Announce
from callweave.pipeline.stages import INHERITED
from callweave.pipeline.stages.previous_run import PreviousRun
from callweave.settings.months import shift_month
from callweave.settings.tree import Settings
from callweave.storage.claim import Claim
from callweave.storage.exchange import has_lost_its_manifest, tidy
from callweave.storage.inventory import check_tables, stored_tables
from callweave.storage.paths import display_path
from callweave.storage.run_format import MANIFEST, MARKER, PERIOD_PREFIX, Manifest, period_folders

UNWRITABLE_REMEDY = "Choose a --root that you can write to."
# Until a series shows otherwise, a month may end with a weekend and a holiday without calls.
QUIET_DAYS = 3


def period_folder(root: str, period: str) -> str:
    """Return the path of a period's run folder, such as `root/period=2026-02`."""
    return f"{root.rstrip('/')}/{PERIOD_PREFIX}{period}"


def refresh(
    engine: Engine, request: Request, period: str, announce: Announce
) -> tuple[Manifest, bool]:
    """Run the main job for one month of a series, starting from the latest finished month before.

    A month that is already finished is not computed again unless `request.overwrite` is set, even
    if its inputs or settings have changed. The manifest that is returned then warns of the former.

    Args:
        request: The inputs and settings. `out` is the root of the series, and the settings must
            already restrict the calls to the period's window.
        period: The month, such as `2026-02`.
        announce: Shows each stage while it runs.

    Returns:
        The manifest, and whether this call computed the run (False if it was already finished).

    Raises:
        InputError: The root cannot hold periods or is in use, another period is damaged, or the
            run itself refuses its inputs.
        TryLaterError: The month's calls are missing or too few.
    """
    files, root_as_given = engine.files, os.fspath(request.out)
    with explain_os_errors(root_as_given, UNWRITABLE_REMEDY):
        root = files.absolute(root_as_given)
        existed = files.exists(root)
        if existed and (not files.is_folder(root) or MARKER in files.names(root)):
            raise InputError(
                f"{root_as_given} is a file or a single run, so it cannot hold periods. "
                "Give --root the folder above the period= folders, or a new one."
            )
    out = period_folder(root, period)

    def keep_finished(finished: Manifest) -> tuple[Manifest, bool]:
        """Return a finished month without redoing it, but publish it if that is still to be done.

        An earlier attempt may have failed after the run, while it was publishing.
        """
        check_tables(files, out, finished, stored_tables(finished))
        notes = changed_since_finished(engine, request, out, finished)
        if schema := Schema.open(engine, request.settings):
            schema.publish(out, finished, announce)
        tidy(files, out, discard_work=True)
        return finished | {"warnings": finished["warnings"] + notes}, False

    with explain_os_errors(root_as_given, UNWRITABLE_REMEDY):
        for folder in period_folders(files, root):
            tidy(files, folder)
    # A scheduler's retry must not redo a finished month, even if files have since been added to
    # the inputs or the settings have been edited.
    if not request.overwrite and (finished := RunFolder(engine, out).finished):
        return keep_finished(finished)
    try:
        with ExitStack() as stack:
            # Claim the whole root: two periods that ran at once would hand out the same new ids.
            with explain_os_errors(display_path(root), UNWRITABLE_REMEDY):
                stack.enter_context(Claim(files, root, engine.process_ids).held())
            runs = _finished_periods(engine, root, period)
            if period in runs and not request.overwrite:
                return keep_finished(runs[period])
            previous_period = max((name for name in runs if name < period), default=None)
            fallback = (
                None if previous_period else _fallback_id_source(engine, request, root, list(runs))
            )
            notes = _gap_warnings(period, previous_period, list(runs))
            if previous_period:
                notes += grown_since(files, request, runs[previous_period])
            erased = Erased.load(files, root)
            notes += [
                f"{month} may still hold erased numbers. Repeat `callweave erase`."
                for month in runs
                if month != period and erased.is_newer_than(runs[month])
            ]
            series = Series(
                root, period, runs=list(runs.values()), fallback_id_source=fallback, notes=notes
            )
            previous = previous_period and period_folder(root, previous_period)
            settings = _with_empty_days(request.settings, period, runs)
            request = replace(request, out=out, settings=settings, previous=previous, series=series)
            return execute(engine, request, announce)
    finally:
        if not existed and not files.names(root):  # Leave no empty root after a failure.
            files.delete(root)


def _finished_periods(engine: Engine, root: str, period: str) -> dict[str, Manifest]:
    """Return the manifest of each finished period under the root, by its month.

    A damaged manifest raises InputError, because its period's group ids are then unknown.
    Only the manifest of `period` may be damaged, since that month is about to be computed.
    """
    runs, files = {}, engine.files
    for path in period_folders(files, root):
        folder, month = RunFolder(engine, path), path.rpartition(PERIOD_PREFIX)[2]
        if folder.is_unsettled:
            # Claiming the folder restores the run that a killed --overwrite had set aside.
            with folder.claimed():
                pass
        if folder.finished:
            runs[month] = folder.finished
        elif month != period and has_lost_its_manifest(files, path):
            raise InputError(
                f"{display_path(path)}/{MANIFEST} is damaged or missing, so the ids of that "
                "period are not known. Restore it, or refresh that period again."
            )
    return runs


def _with_empty_days(settings: Settings, period: str, runs: dict[str, Manifest]) -> Settings:
    """Fill in `refresh.max_empty_days`, from the last date on which earlier months had calls."""
    if settings.refresh.max_empty_days is not None:
        return settings
    days = (day for m, run in runs.items() if m < period for day in run["quality"]["calls_by_day"])
    last_seen = max((int(day[-2:]) for day in days), default=0)
    length = monthrange(*map(int, period.split("-")))[1]
    allowed = {"max_empty_days": min(max(length - last_seen, 0), QUIET_DAYS)}
    return settings.model_copy(update={"refresh": settings.refresh.model_copy(update=allowed)})


def _fallback_id_source(
    engine: Engine, request: Request, root: str, finished: list[str]
) -> PreviousRun | None:
    """Open the earliest usable month, to supply group ids to a run with no month before it.

    Without those ids, redoing the first month or adding one before it would renumber the series.
    Return None if each is damaged or has another key for pseudonyms. `finished` lists
    the finished months under `root`.
    """
    for month in sorted(finished):
        with suppress(InputError):
            folder = period_folder(root, month)
            return PreviousRun.open(engine, folder, Key.of(request.settings.numbers), INHERITED)
    return None


def _gap_warnings(period: str, previous_period: str | None, finished: list[str]) -> list[str]:
    notes = []
    if previous_period and previous_period != shift_month(period, -1):
        notes.append(
            f"{shift_month(period, -1)} has no finished run, "
            f"so this one starts from {previous_period}."
        )
    if later := [name for name in finished if name > period]:
        notes.append(
            f"The periods from {min(later)} on were made before this one, and do not descend from "
            "it. To link them, refresh each in order with --overwrite."
        )
    return notes
