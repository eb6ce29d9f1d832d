"""The main job, from the inputs to a finished run folder."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from callweave.errors import DiskFullError, InputError
from callweave.ingest.detect.sources import TABLE_PREFIX
from callweave.ingest.key import Key
from callweave.ingest.listings import Listing, open_listing
from callweave.ingest.log import CallLog, open_dataframe, open_inputs
from callweave.pipeline.context import Context, holds_under, resolved
from callweave.pipeline.folder import RunFolder
from callweave.pipeline.manifest import LISTINGS, NUMBERED, build_manifest, fingerprint
from callweave.pipeline.previous import Previous
from callweave.pipeline.stages import Announce, run_stages
from callweave.report import render
from callweave.settings.loading import load_settings
from callweave.settings.tree import Settings
from callweave.spark.session import run_conf, spark_session
from callweave.storage.paths import shown
from callweave.storage.run_format import REPORT, Manifest

Location = str | Path
Calls = Location | Sequence[Location] | DataFrame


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

    @property
    def patterns(self) -> list[str]:
        if isinstance(self.calls, DataFrame):
            return []
        if isinstance(self.calls, str | os.PathLike):
            return [str(self.calls)]
        return list(map(str, self.calls))

    @property
    def reads_catalog(self) -> bool:
        return any(pattern.startswith(TABLE_PREFIX) for pattern in self.patterns)

    @property
    def listings(self) -> dict[str, Location | None]:
        lists = self.settings.exclude
        return dict(zip(LISTINGS, (self.attributes, lists.list, lists.keep), strict=True))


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
) -> Manifest:
    """Write the run folder `out` from paths or a DataFrame of calls, and return its manifest.

    `settings` overrides the TOML file `config`, as in `{"methods": ["spectral"], "scan.mu": 4}`.
    `previous` is a finished run to start from, whose ids are kept.
    A session that is passed or already active is left running, with its settings as they were.
    """
    request = Request(calls, out, load_settings(config, settings), attributes, overwrite, previous)
    if spark is None and isinstance(calls, DataFrame):
        spark = calls.sparkSession
    with nullcontext(spark) if spark else spark_session(catalog=request.reads_catalog) as session:
        return execute(session, request, lambda *_: None)[0]


def execute(spark: SparkSession, request: Request, announce: Announce) -> tuple[Manifest, bool]:
    """The manifest, and whether this call made it: asking again for a finished run does nothing."""
    key = Key.of(request.settings.numbers)
    with run_conf(spark, request.settings.log_zone):
        folder = RunFolder(spark, os.fspath(request.out))
        previous = None
        if request.previous is not None:
            previous = Previous.open(spark, os.fspath(request.previous), key)
        log = _open_log(spark, request, folder)
        settings = resolved(request.settings, log)
        listings = {
            name: open_listing(spark, os.fspath(path), settings, key, is_list=name != "attributes")
            for name, path in request.listings.items()
            if path
        }
        series = request.series
        inputs = _described(log, listings, key)
        inputs |= {"period": series.period, "previous": previous and previous.identity}
        identity = fingerprint(settings, inputs)
        if not folder.is_mid_exchange and (earlier := _same_run(folder, identity, request)):
            return earlier, False
        with _naming_a_full_disk(folder), folder.claimed():
            if earlier := _same_run(folder, identity, request):  # it may have ended meanwhile
                return earlier, False
            first_ids = _unused_ids(series.runs + ([previous.manifest] if previous else []))
            namesake = previous or series.stand_in
            # Stages that finished before another period took further ids are stale.
            work = folder.begin(
                fingerprint(settings, inputs | {"ids": [first_ids, namesake and namesake.identity]})
            )
            context = Context(
                settings, log, listings, key, work, series.period, previous, namesake, first_ids
            )
            _fill(folder, context, announce)
            manifest = build_manifest(settings, inputs, context.finished, first_ids)
            manifest["warnings"] += series.notes
            page = render(manifest, work.to_driver, show_ids=settings.report.ids)
            work.files.write(work.path(REPORT), page.encode())
            folder.publish(context.work, manifest)
        return manifest, True


def _described(log: CallLog, listings: Mapping[str, Listing], key: Key | None) -> dict[str, Any]:
    """What was read, in enough detail to tell whether it has changed."""
    return {
        "inputs": log.inputs,
        "formats": sorted({part.layout.format for part in log.parts}),
        **{name: listings[name].inputs if name in listings else [] for name in LISTINGS},
        "key_id": key and key.id,
    }


def _unused_ids(runs: list[Manifest]) -> dict[str, int]:
    return {name: max((run["next_ids"][name] for run in runs), default=0) for name in NUMBERED}


def _same_run(folder: RunFolder, identity: str, request: Request) -> Manifest | None:
    """The finished run, if it is the one asked for. Any other needs leave to be replaced."""
    found = folder.finished
    if (
        found
        and found.get("fingerprint") == identity
        and holds_under(found["metrics"], request.settings)
    ):
        return found
    if found and not request.overwrite:
        raise InputError(
            f"{shown(folder.root)} holds a finished run of other inputs or settings. "
            "Choose another --out, or replace it with --overwrite."
        )
    return None


def _fill(folder: RunFolder, context: Context, announce: Announce) -> None:
    def if_still_ours(title: str, number: int, total: int) -> None:
        folder.claim.check()
        announce(title, number, total)

    try:
        if "attributes" in context.listings:
            _ = context.categories  # a fault in them should not wait for the last stage
        run_stages(context, if_still_ours)
    except InputError:
        folder.claim.check()
        if not context.finished:  # the log itself is at fault, so there is nothing to resume
            folder.abandon()
        raise


@contextmanager
def _naming_a_full_disk(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not any(sign in str(error) for sign in ("No space left on device", "uota exceeded")):
            raise
        raise DiskFullError(
            f"The disk of {shown(folder.root)} or of Spark's temporary files is full. Make room, "
            "and run the same command to resume. An earlier run in that folder is untouched."
        ) from None


def _open_log(spark: SparkSession, request: Request, folder: RunFolder) -> CallLog:
    if isinstance(request.calls, DataFrame):
        return open_dataframe(request.calls, request.settings)
    outside = request.series.root or folder.root
    return open_inputs(spark, request.patterns, request.settings, outside=outside)
