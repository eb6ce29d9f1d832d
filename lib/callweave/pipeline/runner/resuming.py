"""Run the stages that have not finished yet, or whose tables can no longer be trusted."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

from callweave.engines.tables import Tables
from callweave.ingest.key import mask_numbers
from callweave.linalg.memory import release_free_memory
from callweave.pipeline.runner.lanes import Lanes
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import (
    Stage,
    in_dependency_order,
    positional_types,
    with_dependants,
)
from callweave.pipeline.runner.workspace import Workspace

T = TypeVar("T")
# Shows a step for as long as its `with` block lasts, given its title, its number from 1, and the
# number of steps. Several steps may be open at once, each on a thread of its own.
Announce = Callable[[str, int, int], AbstractContextManager[Any]]
# Tells from the metrics of a stored stage or run whether its results can be reused.
MetricsTest = Callable[[Mapping[str, Any]], bool]


def unannounced(title: str, number: int, total: int) -> AbstractContextManager[None]:
    """Show nothing of a step, as suits a call from Python."""
    return nullcontext()


def run_stages(
    run: Workspace, stages: Sequence[Stage], announce: Announce, metrics_are_valid: MetricsTest
) -> Iterator[tuple[str, Findings]]:
    """Run the stages in dependency order, skipping those that an earlier attempt finished.

    A stage counts as finished once its record, a JSON file, is stored after its tables. When a
    stage has to run, the records of all that depend on it are deleted, so that they run too.

    Args:
        run: The workspace, of which each stage is given its own view.
        stages: The stages, in any order.
        announce: Shows each stage while it runs.
        metrics_are_valid: Tells from a finished stage's metrics whether it can be reused.

    Yields:
        The name and the findings of each stage, in the same order whichever of them overlap.
    """
    ordered = in_dependency_order(stages)
    work = run.work
    results = dict[type, Any]()
    metrics: dict[str, Any] = {}

    def complete(stage: Stage, number: int) -> Findings:
        view = run.for_stage(stage, ordered)
        findings = _recorded_findings(work, stage)
        findings = findings if findings and metrics_are_valid(findings.metrics) else None
        title = f"{stage.title} (finished earlier)" if findings else stage.title
        with announce(title, number, len(ordered)):
            findings = findings or _run_stage(stage, view, results)
            if stage.gives and stage.result:
                started = time.perf_counter()
                results[stage.result] = _call(stage.gives, results, view, findings)
                findings.seconds += time.perf_counter() - started
        release_free_memory()
        return findings

    lanes = Lanes(ordered, complete, partial(run.stages_at_once, metrics), work.engine)
    for stage, findings in lanes.run():
        metrics |= findings.metrics
        yield stage.name, findings


def _run_stage(stage: Stage, run: Workspace, results: Mapping[type, Any]) -> Findings:
    def attempt() -> Findings:
        """Run the stage from a clean start. The engine may call this again if memory runs out."""
        for name in stage.writes:  # An interrupted attempt may have left some behind.
            work.delete(name)
        return _call(stage.action, results, run)

    work, started = run.work, time.perf_counter()
    for stale in reversed(with_dependants(stage, run.stages)):
        work.files.delete(_record_path(work, stale))
    with work.engine.describing(f"callweave: {stage.name}"):
        findings = work.engine.run_within_memory(attempt)
    # A warning may name a file that is called after a subscriber's number.
    if run.settings.numbers.uses_pseudonyms:
        findings.warnings = list(map(mask_numbers, findings.warnings))
    findings.seconds = time.perf_counter() - started
    findings.written = list(filter(work.has, stage.writes))
    work.files.write_json(_record_path(work, stage), asdict(findings))
    return findings


def _call(function: Callable[..., T], results: Mapping[type, Any], *first: Any) -> T:
    """Call a function with the `first` arguments, and then with the results that it asks for."""
    return function(*first, *(results[kind] for kind in positional_types(function)[len(first) :]))


def _recorded_findings(work: Tables, stage: Stage) -> Findings | None:
    """Return a stage's stored findings, or None if it has not finished or has lost a table."""
    record = work.files.read_json(_record_path(work, stage))
    return Findings(**record) if record and all(map(work.has, record["written"])) else None


def _record_path(work: Tables, stage: Stage) -> str:
    return work.path(f"{stage.name}.json")
