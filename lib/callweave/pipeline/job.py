"""The main job, from the inputs to a finished run folder."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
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
from callweave.ingest.detect.sources import TABLE_PREFIX
from callweave.ingest.key import Key, without_numbers
from callweave.ingest.listings import Listing, open_listing
from callweave.ingest.local_frames import LocalFrame, as_arrow, in_engine
from callweave.ingest.log import CallLog, open_dataframe, open_inputs
from callweave.pipeline.publishing import Schema
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import LISTINGS, NUMBERED
from callweave.pipeline.runner.plan import Plan, carry_out
from callweave.pipeline.runner.resuming import Announce
from callweave.pipeline.stages import stages_for
from callweave.pipeline.stages.budget import holds_under
from callweave.pipeline.stages.context import Context, resolved
from callweave.pipeline.stages.lookup_index import lookup_index
from callweave.pipeline.stages.previous_run import Previous
from callweave.settings.loading import load_settings
from callweave.settings.tree import Settings
from callweave.storage.run_format import Manifest

Location = str | Path
Calls = Location | Sequence[Location] | DataFrame | LocalFrame


@dataclass(frozen=True)
class Series:
    """A run's place among the periods of a refresh."""

    root: str | None = None
    period: str | None = None
    runs: list[Manifest] = field(default_factory=list)  # no id of theirs may be given anew
    stand_in: Previous | None = None  # lends its ids to a run that has no previous one
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    calls: Calls
    out: Location
    settings: Settings
    attributes: Location | None = None
    overwrite: bool = False
    previous: Location | None = None
    series: Series = field(default_factory=Series)
    test: Sequence[str] = ()  # inputs that a prediction is judged by
    subscribers: Location | None = None  # the operator's own numbers
    marked: Location | None = None  # ids of interest, such as last month's leavers

    @property
    def patterns(self) -> list[str]:
        if isinstance(self.calls, str | os.PathLike):
            return [str(self.calls)]
        is_frame = is_dataframe(self.calls) or isinstance(self.calls, pa.Table)
        return [] if is_frame else list(map(str, cast(Iterable, self.calls)))

    @property
    def uses_catalog(self) -> bool:
        named = [*self.patterns, *self.test, *self.listings.values()]
        reads = any(str(name).startswith(TABLE_PREFIX) for name in named)
        return reads or bool(self.settings.publish.to)

    @property
    def listings(self) -> dict[str, Location | None]:
        lists = self.settings.exclude
        return dict(
            zip(
                LISTINGS,
                (self.attributes, lists.list, lists.keep, self.subscribers, self.marked),
                strict=True,
            )
        )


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
) -> Manifest:
    """Write the run folder `out` from paths or a DataFrame of calls, and return its manifest.

    The DataFrame may be Spark's, pandas' or Polars', or an Arrow table.
    `subscribers` is a file or table of the operator's own numbers, and `marked` one of leavers or
    known fraud, for `features`.
    `publish` is a `CATALOG.SCHEMA` that also gets the tables.
    `settings` overrides the TOML file `config`, as in `{"methods": ["spectral"], "scan.mu": 4}`.
    `previous` is a finished run to start from, whose ids are kept.
    A session that is passed or already active is left running, with its settings as they were.
    Without one, `engine` chooses as `--engine` does: `auto`, `embedded` or `spark`.
    """
    chosen = load_settings(
        config, {**(settings or {}), **({"publish.to": publish} if publish else {})}
    )
    request = Request(
        as_arrow(calls),
        out,
        chosen,
        attributes,
        overwrite,
        previous,
        subscribers=subscribers,
        marked=marked,
    )
    session = calls.sparkSession if spark is None and is_dataframe(calls) else spark
    job = partial(execute, request=request, announce=lambda *_: None)
    choice = Choice(engine, session=session)
    return on_engine(choice, request.settings, job, catalog=request.uses_catalog)[0]


def plan_run(
    engine: Engine, request: Request, folder: RunFolder, rule_for_calls: str = "likely"
) -> Plan:
    key, series, previous = Key.of(request.settings.numbers), request.series, None
    if request.previous is not None:
        previous = Previous.open(engine, os.fspath(request.previous), key)
    log = _open_log(engine, request, folder)
    settings = resolved(request.settings, log, rule_for_calls)
    if request.marked and "features" not in settings.methods:
        raise InputError("--marked is used only by `features`. Add that to --methods.")
    listings = {
        name: open_listing(engine, os.fspath(path), settings, key, is_list=name != "attributes")
        for name, path in request.listings.items()
        if path
    }
    inputs = {"job": "run"} | _described(log, listings, key)
    inputs |= {"period": series.period, "previous": previous and previous.identity}
    first_ids = _unused_ids(series.runs + ([previous.manifest] if previous else []))
    namesake = previous or series.stand_in

    def context(work: Tables) -> Context:
        return Context(
            settings, work, log, listings, key, series.period, previous, namesake, first_ids
        )

    stages = stages_for(settings.methods, inherits=namesake is not None)
    stages += [lookup_index] if "spectral" in settings.methods else []
    borrowed = namesake and namesake.identity
    return Plan(
        settings,
        inputs,
        stages,
        context,
        partial(holds_under, settings),
        first_ids,
        borrowed,
        series.notes,
    )


def execute(
    engine: Engine, request: Request, announce: Announce, planner: Planner = plan_run
) -> tuple[Manifest, bool]:
    """The manifest, and whether this call made it."""
    folder = RunFolder(engine, os.fspath(request.out))
    with _hiding_numbers(request.settings):
        plan = planner(engine, request, folder)
        schema = Schema.open(engine, request.settings) if plan.inputs["job"] == "run" else None
        manifest, is_new = carry_out(plan, folder, announce, overwrite=request.overwrite)
    if schema:
        schema.publish(folder.root, manifest, announce)
    return manifest, is_new


@contextmanager
def _hiding_numbers(settings: Settings) -> Iterator[None]:
    """A message may name a file that is called after a subscriber, and end up in a log."""
    try:
        yield
    except InputError as error:
        if settings.numbers.are_hidden:
            error.args = (without_numbers(str(error)),)
        raise


def _described(log: CallLog, listings: Mapping[str, Listing], key: Key | None) -> dict[str, Any]:
    """What was read, in enough detail to tell whether it has changed."""
    return {
        "inputs": log.inputs,
        "formats": sorted({part.layout.format for part in log.parts}),
        # 0.1.0 had neither of these two, so they appear only where they were given.
        **{name: [] for name in LISTINGS if name not in ("subscribers", "marked")},
        **{name: listing.inputs for name, listing in listings.items()},
        "key_id": key and key.id,
    }


def _unused_ids(runs: list[Manifest]) -> dict[str, int]:
    return {
        name: max((run["next_ids"].get(name, 0) for run in runs), default=0) for name in NUMBERED
    }


def _open_log(engine: Engine, request: Request, folder: RunFolder) -> CallLog:
    if is_dataframe(request.calls):
        return open_dataframe(engine, request.calls, request.settings)
    if isinstance(request.calls, pa.Table):
        return open_dataframe(engine, in_engine(engine, request.calls), request.settings)
    outside = request.series.root or folder.root
    return open_inputs(engine, request.patterns, request.settings, outside=outside)
