"""Run the stages that have not finished yet, or whose tables can no longer be trusted."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from callweave.ingest.key import mask_numbers
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import Stage, in_dependency_order, with_dependants
from callweave.pipeline.runner.workspace import Workspace, WorkTables

# Reports progress, given a stage's title, its number from 1, and the number of stages.
Announce = Callable[[str, int, int], None]
# Tells from the metrics of a stored stage or run whether its results can be reused.
MetricsTest = Callable[[Mapping[str, Any]], bool]


def run_stages(
    run: Workspace,
    work: WorkTables,
    stages: Sequence[Stage],
    announce: Announce,
    metrics_are_valid: MetricsTest,
) -> None:
    """Run the stages in dependency order, skipping those that an earlier attempt finished.

    A stage counts as finished once its record, a JSON file, is stored after its tables. When a
    stage has to run, the records of all that depend on it are deleted, so that they run too.

    Args:
        run: The object passed to each stage. Its `finished` receives every stage's findings.
        work: The working tables, beside which the records are stored.
        stages: The stages, in any order.
        announce: Called for each stage, to show progress.
        metrics_are_valid: Tells from a finished stage's metrics whether it can be reused.
    """
    ordered = in_dependency_order(stages)
    for number, stage in enumerate(ordered, 1):
        findings = _recorded_findings(work, stage)
        if findings and metrics_are_valid(findings.metrics):
            announce(f"{stage.title} (finished earlier)", number, len(ordered))
        else:
            announce(stage.title, number, len(ordered))
            for stale in reversed(with_dependants(stage, ordered)):
                work.files.delete(_record_path(work, stale))
            findings = _run_stage(stage, run, work, ordered)
        run.finished[stage.name] = findings


def _run_stage(stage: Stage, run: Workspace, work: WorkTables, stages: Sequence[Stage]) -> Findings:
    """Run and time one stage, record it as finished, and return its findings."""

    def attempt() -> Findings:
        """Run the stage from a clean start. The engine may call this again if memory runs out."""
        with work.used_by(stage, stages):
            for name in stage.writes:  # An interrupted attempt may have left some behind.
                work.delete(name)
            return stage.action(run)

    started = time.perf_counter()
    findings = work.engine.run_within_memory(attempt)
    # A warning may name a file that is called after a subscriber's number.
    if run.settings.numbers.uses_pseudonyms:
        findings.warnings = list(map(mask_numbers, findings.warnings))
    findings.seconds = time.perf_counter() - started
    written = list(filter(work.has, stage.writes))
    work.files.write_json(_record_path(work, stage), asdict(findings) | {"written": written})
    return findings


def _recorded_findings(work: WorkTables, stage: Stage) -> Findings | None:
    """Return a stage's stored findings, or None if it has not finished or has lost a table."""
    record = work.files.read_json(_record_path(work, stage))
    # A stage need not write every table that it declares, so check those that it did write.
    if record and all(map(work.has, record.pop("written", stage.writes))):
        return Findings(**record)
    return None


def _record_path(work: WorkTables, stage: Stage) -> str:
    """Return the path of the JSON file that holds a finished stage's findings."""
    return work.path(f"{stage.name}.json")
