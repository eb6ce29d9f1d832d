"""Run the stages that have not finished yet, or whose tables can no longer be trusted."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from callweave.ingest.key import without_numbers
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import Stage, depending_on, in_order
from callweave.pipeline.runner.workspace import Workspace, WorkTables

Announce = Callable[[str, int, int], None]  # a stage's title, its number, and how many there are
MetricsTest = Callable[[Mapping[str, Any]], bool]


def run_stages(
    run: Workspace,
    work: WorkTables,
    stages: Sequence[Stage],
    announce: Announce,
    still_hold: MetricsTest,
) -> None:
    """Fill `run.finished`. A stage's record is stored after its tables, and marks it as done."""
    ordered = in_order(stages)
    for number, stage in enumerate(ordered, 1):
        found = _recorded(work, stage)
        if found and still_hold(found.metrics):
            announce(f"{stage.title} (finished earlier)", number, len(ordered))
        else:
            announce(stage.title, number, len(ordered))
            for stale in reversed(depending_on(stage, ordered)):
                work.files.delete(_record(work, stale))
            found = _run(stage, run, work, ordered)
        run.finished[stage.name] = found


def _run(stage: Stage, run: Workspace, work: WorkTables, stages: Sequence[Stage]) -> Findings:
    def attempt() -> Findings:
        with work.used_by(stage, stages):
            for name in stage.writes:  # an attempt that was cut short may have left some
                work.delete(name)
            return stage.action(run)

    started = time.perf_counter()
    found = work.engine.within_memory(attempt)
    if run.settings.numbers.are_hidden:  # a warning may name a file that is called after someone
        found.warnings = list(map(without_numbers, found.warnings))
    found.seconds = time.perf_counter() - started
    written = list(filter(work.has, stage.writes))
    work.files.write_json(_record(work, stage), asdict(found) | {"written": written})
    return found


def _recorded(work: WorkTables, stage: Stage) -> Findings | None:
    """What the stage found earlier, if it finished and its tables are still there."""
    record = work.files.read_json(_record(work, stage))
    if record and all(map(work.has, record.pop("written", stage.writes))):
        return Findings(**record)
    return None


def _record(work: WorkTables, stage: Stage) -> str:
    return work.path(f"{stage.name}.json")
