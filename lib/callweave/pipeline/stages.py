"""The stages in order, and running those that have not yet finished."""

import time
from collections.abc import Callable
from dataclasses import asdict
from typing import NamedTuple

from callweave.pipeline import (
    block_stage,
    community_stage,
    graph_stages,
    inheritance,
    log_stages,
    spectral_stage,
    spoke_stage,
)
from callweave.pipeline.context import Context, holds_under
from callweave.pipeline.manifest import Findings
from callweave.settings.tree import Method

Announce = Callable[[str, int, int], None]  # a stage's title, its number, and how many there are


class Stage(NamedTuple):
    name: str
    title: str
    action: Callable[[Context], Findings]
    method: Method | None = None  # it runs only when this method does
    needs_previous: bool = False


STAGES = (
    Stage("edges", "Summing calls into edges", log_stages.edges),
    Stage("subscribers", "Looking for service numbers", log_stages.subscribers),
    Stage("ties", "Weighting ties", graph_stages.ties),
    Stage("cores", "Finding SCAN cores", graph_stages.cores),
    Stage("matrix", "Pruning the matrix", graph_stages.matrix),
    Stage("previous", "Reading the previous run", inheritance.starts, needs_previous=True),
    Stage("spectral", "Spectral clustering", spectral_stage.spectral, "spectral"),
    Stage("assignments", "Placing every subscriber", community_stage.communities, "spectral"),
    Stage("spoken", "SpokEn: tight groups", spoke_stage.spokes, "spoken"),
    Stage("autopart", "AutoPart: blocks and outliers", block_stage.blocks, "autopart"),
)


def run_stages(run: Context, announce: Announce) -> None:
    """A stage's findings are stored after its tables, so they mark it as finished."""
    stages = [stage for stage in STAGES if stage.method in (None, *run.settings.methods)]
    stages = [stage for stage in stages if run.namesake or not stage.needs_previous]
    files, records = run.work.files, [run.work.path(f"{stage.name}.json") for stage in stages]
    for number, (stage, record) in enumerate(zip(stages, records, strict=True), 1):
        stored = files.read_json(record)
        if stored and holds_under(stored["metrics"], run.settings):
            announce(f"{stage.title} (finished earlier)", number, len(stages))
            run.finished[stage.name] = Findings(**stored)
            continue
        announce(stage.title, number, len(stages))
        for stale in reversed(records[number - 1 :]):
            files.delete(stale)
        started = time.perf_counter()
        found = stage.action(run)
        found.seconds = time.perf_counter() - started
        files.write_json(record, asdict(found))
        run.finished[stage.name] = found
