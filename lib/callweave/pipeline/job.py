"""The main job: open the inputs, plan the stages, and run them to a finished run folder."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from callweave.engines.base import Engine
from callweave.engines.choice import Choice, on_engine
from callweave.engines.portable.frames import is_dataframe
from callweave.engines.tables import Tables
from callweave.errors import InputError
from callweave.ingest.attributes import Attributes
from callweave.ingest.cells import Cells
from callweave.ingest.detect.sources import TABLE_PREFIX
from callweave.ingest.erased import Erased
from callweave.ingest.key import Key, mask_numbers
from callweave.ingest.listings import Listing, open_listing
from callweave.ingest.local_frames import LocalFrame, as_arrow, copy_to_engine
from callweave.ingest.log import CallLog, open_dataframe, open_inputs
from callweave.ingest.period import Period
from callweave.pipeline.publishing import Schema
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import ID_KINDS
from callweave.pipeline.runner.plan import Plan, execute_plan
from callweave.pipeline.runner.resuming import Announce, unannounced
from callweave.pipeline.stages import INHERITED, stages_for
from callweave.pipeline.stages.budget import matches_budget
from callweave.pipeline.stages.context import Context, resolve_settings
from callweave.pipeline.stages.previous_run import PreviousRun
from callweave.pipeline.stages.totals import day_words_for
from callweave.settings.loading import load_settings
from callweave.settings.tree import Settings
from callweave.storage.run_format import LISTINGS, Manifest, period_folders

Location = str | Path
Calls = Location | Sequence[Location] | DataFrame | LocalFrame


@dataclass(frozen=True)
class Series:
    """What a run of the monthly refresh needs to know of the other months. Empty for a lone run.

    Attributes:
        root: The folder that holds a run for each period.
        period: This run's month, such as `2026-02`.
        runs: The manifests of all finished periods. A new group must not get an id that any of
            them has used.
        fallback_id_source: The run whose group ids are kept if there is no previous period.
        notes: Warnings about the series, to be added to the manifest.
    """

    root: str | None = None
    period: str | None = None
    runs: list[Manifest] = field(default_factory=list)
    fallback_id_source: PreviousRun | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """What the user asked a job to do: its inputs, output folder and settings.

    Attributes:
        calls: Paths or `table:` names of the logs, a Spark DataFrame or an Arrow table.
        out: The run folder to write.
        settings: The settings, in which `auto` values are not yet resolved.
        attributes: A file or table of subscribers' attributes.
        overwrite: Whether a different finished run in `out` may be replaced.
        previous: The folder of a finished run to start from.
        series: The other periods, in a monthly refresh.
        test: The inputs against which a prediction is evaluated.
        subscribers: A list of the operator's own numbers.
        marked: A list of ids of interest, such as last month's leavers.
        cells: A file or table of the operator's cells.
    """

    calls: Calls
    out: Location
    settings: Settings
    attributes: Location | None = None
    overwrite: bool = False
    previous: Location | None = None
    series: Series = field(default_factory=Series)
    test: Sequence[str] = ()
    subscribers: Location | None = None
    marked: Location | None = None
    cells: Location | None = None

    @property
    def patterns(self) -> list[str]:
        """The paths, globs and `table:` names of the calls. Empty if the calls are a DataFrame."""
        if isinstance(self.calls, str | os.PathLike):
            return [str(self.calls)]
        is_frame = is_dataframe(self.calls) or isinstance(self.calls, pa.Table)
        return [] if is_frame else list(map(str, cast(Iterable, self.calls)))

    @property
    def uses_catalog(self) -> bool:
        """Whether the job reads a `table:` input or publishes, and so needs Spark's catalog."""
        named = [*self.patterns, *self.test, *self.listings.values(), self.cells]
        reads = any(str(name).startswith(TABLE_PREFIX) for name in named)
        return reads or bool(self.settings.publish.to)

    @property
    def listings(self) -> dict[str, Location | None]:
        """The locations of the attributes and the lists of ids, by manifest key. None if absent."""
        lists = self.settings.exclude
        return dict(
            zip(
                LISTINGS,
                (self.attributes, lists.list, lists.keep, self.subscribers, self.marked),
                strict=True,
            )
        )


# Opens a request's inputs and chooses the stages to run. Each command has its own planner.
Planner = Callable[[Engine, Request, RunFolder], Plan]


def run(
    calls: Calls,
    out: Location,
    *,
    spark: SparkSession | None = None,
    attributes: Location | None = None,
    previous: Location | None = None,
    config: Location | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    engine: str = "auto",
    publish: str | None = None,
    subscribers: Location | None = None,
    marked: Location | None = None,
    cells: Location | None = None,
) -> Manifest:
    """Find the communities and other groups in a call log, and write them to a run folder.

    An interrupted run resumes when it is called again. If `out` already holds a finished run of
    the same inputs and settings, nothing is computed and its manifest is returned. Read the tables
    with `callweave.open_run`.

    Args:
        calls: The call log or edge list: a path or `table:` name, a list of them, a DataFrame of
            Spark, pandas or Polars, or an Arrow table.
        out: The run folder to write.
        spark: A session to run on, classic or Connect. By default it is that of `calls`, if that
            is a Spark DataFrame. A session that is passed or already active is left running with
            its settings as they were; only the GraphFrames jars stay added.
        attributes: A file or table with an id column and attributes of subscribers, such as their
            town. Each community's composition and purity are measured against them.
        previous: The folder of a finished run to start from. Groups that continue keep their ids.
        config: A TOML file of settings.
        settings: Settings that override `config`, as in `{"methods": ["spectral"], "scan.mu": 4}`.
        overwrite: Whether to replace a damaged run in `out`, or one of other inputs or settings.
            That run stays until every table of this one is complete.
        engine: `auto`, `embedded` or `spark`. Without a session, it chooses the engine as
            `--engine` does: `auto` takes the embedded one unless the input, a setting or the
            environment calls for Spark.
        publish: A `CATALOG.SCHEMA` of Spark's catalog, to which the tables are also written.
        subscribers: A file or table of the operator's own numbers, which fills the columns
            `on_net`.
        marked: A file or table of ids of interest, such as leavers or known fraud. The method
            `features` measures how close everyone is to them, and `suspects` learns from them.
        cells: A file or table of the operator's cells, with `cell`, `lat` and `lon`. It gives the
            table `places`, puts communities on the map, and helps to find households.

    Returns:
        The manifest: the content of `manifest.json` as a dictionary. It includes the `tables`
        written, the `counts` of rows, the `metrics` and the `warnings`.

    Raises:
        InputError: An input or setting is wrong, `out` is in use or is not a run folder, or `out`
            holds another finished run and `overwrite` is false.
        ConvergenceError: An iterative solver did not reach its tolerance.
        OSError: The disk is full. Finished stages are kept, so the same call resumes.

    Examples:
        Two groups of five people, in each of which everyone has called everyone else:

        >>> import itertools, tempfile
        >>> import pyarrow as pa
        >>> import callweave
        >>> pairs = [*itertools.permutations("abcde", 2), *itertools.permutations("vwxyz", 2)]
        >>> calls = pa.Table.from_pylist([{"caller": a, "callee": b} for a, b in pairs])
        >>> with tempfile.TemporaryDirectory() as out:
        ...     manifest = callweave.run(calls, out, settings={"methods": ["spectral"]})
        ...     sizes = callweave.open_run(out)["communities"]["size"].to_pylist()
        >>> manifest["counts"]["accepted"], sizes
        (40, [5, 5])
    """
    loaded_settings = load_settings(
        config, {**(settings or {}), **({"publish.to": publish} if publish else {})}
    )
    request = Request(
        as_arrow(calls),
        out,
        loaded_settings,
        attributes=attributes,
        overwrite=overwrite,
        previous=previous,
        subscribers=subscribers,
        marked=marked,
        cells=cells,
    )
    session = calls.sparkSession if spark is None and is_dataframe(calls) else spark
    job = partial(execute, request=request, announce=unannounced)
    choice = Choice(engine, session=session)
    # The job also returns whether the run is new, which only the command line reports.
    return on_engine(choice, request.settings, job, catalog=request.uses_catalog)[0]


def plan_run(
    engine: Engine, request: Request, folder: RunFolder, rule_for_calls: str = "likely"
) -> Plan:
    """Open the inputs of the main job, and choose its stages.

    Other commands that read a call log start from this plan, and replace its stages.

    Args:
        folder: The run folder, which is kept out of the inputs.
        rule_for_calls: The tie rule that `ties.rule=auto` stands for in a call log.

    Returns:
        The plan, with the settings resolved against the log.

    Raises:
        InputError: An input or the previous run cannot be used, or the settings do not suit them.
    """
    key = Key.of(request.settings.numbers)
    series = request.series
    previous = None
    if request.previous is not None:
        previous = PreviousRun.open(engine, os.fspath(request.previous), key, INHERITED)
    log = _open_log(engine, request, folder)
    settings = resolve_settings(request.settings, log, rule_for_calls)
    if request.marked and not {"features", "suspects"} & set(settings.methods):
        raise InputError("--marked is used only by `features` or `suspects`. Add one to --methods.")
    has_period = (
        series.period
        or settings.publish.period
        or (settings.period.since and settings.period.before)
    )
    if settings.publish.to and not (has_period or log.has("start")):
        raise InputError(
            f"{log.name}: the calls have no times, so the run would have no period to be published "
            "under. Add --set publish.period=2026-02, for example."
        )
    listings = {
        name: open_listing(engine, os.fspath(path), settings, key, is_list=name != "attributes")
        for name, path in request.listings.items()
        if path
    }
    inputs = {"job": "run"} | _describe_inputs(log, listings, key)
    inputs |= {"period": series.period, "previous": previous and previous.identity}
    cells = Cells.open(os.fspath(request.cells), log) if request.cells else None
    inputs |= {"cells": cells.inputs} if cells else {}
    first_ids = _first_unused_ids(series.runs + ([previous.manifest] if previous else []))
    id_source = previous or series.fallback_id_source
    attributes = Attributes(listings["attributes"]) if "attributes" in listings else None
    erased = _erased_so_far(engine, folder, series, previous)

    def context(work: Tables) -> Context:
        given = log, listings, attributes, key
        earlier = series.period, previous, id_source, first_ids
        day_words = day_words_for(Period.of(settings))
        return Context(settings, work, *given, *earlier, cells, day_words, erased)

    plan = Plan(
        settings,
        inputs,
        stages_for(settings.methods, has_cells=bool(cells)),
        workspace=context,
        metrics_are_valid=partial(matches_budget, settings),
        notes=series.notes,
        erased=erased,
        rows=max(log.estimated_rows, previous.manifest["counts"]["read"] if previous else 0),
    )
    if (old := folder.finished) and "first_ids" in old and plan.would_give(old):
        # This is a repair. It numbers its groups as before, since later periods refer to them.
        first_ids, id_source = old["first_ids"], previous
    return replace(plan, first_ids=first_ids, id_source_identity=id_source and id_source.identity)


def execute(
    engine: Engine, request: Request, announce: Announce, planner: Planner = plan_run
) -> tuple[Manifest, bool]:
    """Plan a job, run its stages in the run folder, and publish it if the settings ask for that.

    Args:
        announce: Shows each stage while it runs.
        planner: Chooses the stages. By default they are the main job's, which alone is published.

    Returns:
        The manifest, and whether this call computed the run (False if it was already finished).

    Raises:
        InputError: The inputs, settings, run folder or catalog cannot be used.
        DiskFullError: There was no room for a table.
    """
    folder = RunFolder(engine, os.fspath(request.out))
    with _hiding_numbers(request.settings):
        plan = planner(engine, request, folder)
        schema = Schema.open(engine, request.settings) if plan.inputs["job"] == "run" else None
        manifest, is_new = execute_plan(plan, folder, announce, overwrite=request.overwrite)
    if schema:
        schema.publish(folder.root, manifest, announce)
    return manifest, is_new


@contextmanager
def _hiding_numbers(settings: Settings) -> Iterator[None]:
    """Mask phone numbers in any InputError raised in the block, if the run uses pseudonyms.

    A message may name a file that is called after a subscriber, and end up in a log.
    """
    try:
        yield
    except InputError as error:
        if settings.numbers.uses_pseudonyms:
            error.args = (mask_numbers(str(error)),)
        raise


def _describe_inputs(
    log: CallLog, listings: Mapping[str, Listing], key: Key | None
) -> dict[str, Any]:
    """Return the manifest's entries on the inputs, in enough detail to detect a change in them."""
    return {
        "inputs": log.inputs,
        "formats": sorted({part.layout.format for part in log.parts}),
        # Release 0.1.0 had no `subscribers` or `marked`, so those keys appear only if given.
        **{name: [] for name in LISTINGS if name not in ("subscribers", "marked")},
        **{name: listing.inputs for name, listing in listings.items()},
        "key_id": key and key.id,
    }


def _erased_so_far(
    engine: Engine, folder: RunFolder, series: Series, previous: PreviousRun | None
) -> Erased:
    """Return the ids that were erased from the run folder, its series or the previous run."""
    runs = {folder.root: folder.finished}
    runs |= {previous.tables.root: previous.manifest} if previous else {}
    of_series = [series.root, *period_folders(engine.files, series.root)] if series.root else []
    erased = Erased.load(engine.files, *runs, *of_series)
    for place, manifest in runs.items():
        erased.check_covers(manifest or {}, place)
    return erased


def _first_unused_ids(runs: list[Manifest]) -> dict[str, int]:
    """Return, for each kind of group (community, circle, ...), the first id above these runs' ids.

    New groups are numbered from there, so that no id is reused within a series.
    """
    return {
        name: max((run["next_ids"].get(name, 0) for run in runs), default=0) for name in ID_KINDS
    }


def _open_log(engine: Engine, request: Request, folder: RunFolder) -> CallLog:
    """Open the request's calls, whether they are a Spark DataFrame, an Arrow table or paths.

    The run folder, or the root of a refresh, is kept out of the input files.
    """
    if is_dataframe(request.calls):
        return open_dataframe(engine, request.calls, request.settings)
    if isinstance(request.calls, pa.Table):
        return open_dataframe(engine, copy_to_engine(engine, request.calls), request.settings)
    outside = request.series.root or folder.root
    return open_inputs(engine, request.patterns, request.settings, outside=outside)
