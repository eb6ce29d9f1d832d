"""The stages of `compare`, which runs several methods on one graph and tabulates their measures.

A trial is one method with one weighting and one combination of settings. Each trial is a stage,
so an interrupted comparison resumes without repeating those that finished.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from callweave.engines.base import Engine
from callweave.engines.portable.frames import anti_join
from callweave.errors import ConvergenceError, InputError
from callweave.graph.collect import Matrix
from callweave.graph.nodes import as_nodes
from callweave.methods.spectral import spectral_communities
from callweave.pipeline.job import Request, plan_run
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import Stage, stage
from callweave.pipeline.stages import stages_writing
from callweave.pipeline.stages.context import Context, resolve_weighting
from callweave.pipeline.stages.cores import core_mask
from callweave.pipeline.stages.graph import Graph
from callweave.pipeline.stages.ties import build_ties
from callweave.settings.methods import SELF_STOPPING_ALGORITHMS
from callweave.settings.section import Weighting
from callweave.settings.tree import Settings
from callweave.side_jobs.trials import (
    Trial,
    explicit_method_settings,
    measure_partition,
    run_method,
    trials_of,
)

WARM_UP_NODES = 500  # the size of the subgraph on which a method runs before it is timed


def plan_comparison(engine: Engine, request: Request, folder: RunFolder) -> Plan:
    """Plan `compare`: build the graph once, run each trial on it, and gather the table `trials`.

    A trial is one method with one weighting of the ties and one combination of settings.

    Args:
        request: The inputs and settings that the user gave.
    """
    plan = plan_run(engine, request, folder)
    trials = trials_of(plan.settings)
    names = [f"trial_{number}" for number in range(len(trials))]
    stages = [
        *stages_writing("cores", "small"),
        _prepare_trials,
        *map(_weighting_stage, plan.settings.compare.weights),
        *map(_trial_stage, names, trials),
        replace(_tabulate_trials.with_arguments(names=names), reads=names),
    ]
    inputs = plan.inputs | {"job": "compare", "chosen": explicit_method_settings(plan.settings)}
    return replace(
        plan,
        inputs=inputs,
        stages=stages,
        workspace=lambda work: ComparisonContext(**vars(plan.workspace(work))),
    )


class ComparisonContext(Context):
    """The context of `compare`, which has one more early check."""

    def check(self) -> None:
        """Raise an `InputError` early if the log lacks a column that a weighting needs."""
        super().check()
        for weight in self.settings.compare.weights:
            resolve_weighting(weight, self.log, self.settings.ties.rule)


@dataclass(frozen=True)
class Ground:
    """What all the trials are run and measured on.

    Attributes:
        matrix: The run's own matrix.
        in_core: For each row, whether the node belongs to a SCAN core.
        attributes: For each categorical attribute, the rows with a value, and the values' codes.
    """

    settings: Settings
    matrix: Matrix
    in_core: NDArray[np.bool_]
    attributes: dict[str, tuple[NDArray, NDArray]]

    @cached_property
    def default_count(self) -> int:
        """The number of communities that the default method finds.

        Methods that cannot choose a number are asked for this many, since most measures depend
        on the number of communities.
        """
        seed, threads = self.settings.seed, self.settings.driver.threads
        return len(spectral_communities(self.matrix.adjacency, seed=seed, threads=threads).paths)


def _load_ground(run: Context, found: Findings, graph: Graph) -> Ground:
    matrix, attributes = graph.matrix(), {}
    if run.attributes:
        cells = run.work.to_driver("cells")
        cells = cells.filter(pc.is_in(cells["node"], pa.array(matrix.nodes))).sort_by("node")
        for name in sorted(cells["attribute"].unique().to_pylist()):
            column = cells.filter(pc.field("attribute") == name)
            codes = column["value"].combine_chunks().dictionary_encode().indices.to_numpy()
            attributes[name] = matrix.rows_of(column["node"]), codes
    return Ground(run.settings, matrix, core_mask(run, matrix), attributes)


@stage(
    "ground", "Preparing the trials", reads=["cores_by_node"], writes=["cells"], gives=_load_ground
)
def _prepare_trials(run: Context, graph: Graph) -> Findings:
    """Refuse a matrix that is empty or over the budget, and store the attributes by node."""
    graph.whole("compare", "compare on a part of the log")
    if not graph.matrix().weights.nnz:
        raise InputError(
            f"compare needs a matrix that is not empty, but {run.log.name} gives 0 ties. "
            "Check ties.rule and components.min_size."
        )
    if run.attributes:
        run.work.write("cells", as_nodes(run.attributes.categories[1], run.settings.seed))
    return Findings()


def _weighting_stage(weight: Weighting) -> Stage:
    action = partial(_store_weighting, weight=weight)
    name = _weighting_table(weight)
    return Stage(name, f"Weighting ties: {weight}", action, reads=["small"], writes=[name])


def _trial_stage(name: str, trial: Trial) -> Stage:
    """Return the stage that runs one trial and stores its row of results as the table `name`."""
    action = partial(_run_trial, trial=trial, name=name)
    return Stage(name, trial.title, action, reads=[_weighting_table(trial.weight)], writes=[name])


def _weighting_table(weight: Weighting) -> str:
    return f"links_by_{weight}"


def _store_weighting(run: Context, graph: Graph, *, weight: Weighting) -> Findings:
    """Reweight the ties for the trials and store them, unless the run uses that weighting."""
    resolved = resolve_weighting(weight, run.log, run.settings.ties.rule)
    if resolved != run.settings.ties.weight:
        settings = run.settings.ties.model_copy(update={"weight": resolved})
        ties, _ = build_ties(run, graph.subscribers, settings)
        small = run.work.read("small").select("node")
        run.work.write(_weighting_table(weight), anti_join(ties, "u", small))
    return Findings()


def _run_trial(run: Context, ground: Ground, *, trial: Trial, name: str) -> Findings:
    """Run and measure one trial, and store its row of results as the table `name`.

    Every trial is measured on the run's own matrix, whichever weighting it clustered. If the
    method fails, the row has no measures and a warning is returned.
    """
    weight = resolve_weighting(trial.weight, run.log, run.settings.ties.rule)
    table, findings = _weighting_table(trial.weight), Findings()
    matrix = (Matrix.read(run.work, table) if run.work.has(table) else ground.matrix).weights
    row: dict[str, Any] = {"method": trial.method, "weight": weight, "settings": trial.varied}
    count = trial.settings.clusters
    if trial.settings.spectral.algorithm not in SELF_STOPPING_ALGORITHMS:
        count = count or ground.default_count
    try:
        _warm_up(trial, matrix, ground.in_core)
        labels, seconds = run_method(trial, matrix, ground.in_core, count)
    except (ConvergenceError, InputError) as error:
        findings.warnings.append(f"{trial.title}: {error}")
    else:
        row["seconds"] = seconds
        row |= measure_partition(labels, ground.matrix.weights, ground.attributes)
    run.work.from_driver(name, pa.Table.from_pylist([row]))
    return findings


def _warm_up(trial: Trial, matrix: csr_array, in_core: NDArray[np.bool_]) -> None:
    """Run the trial on a small subgraph, so that loading or compiling kernels is not timed."""
    nearby = np.sort(breadth_first_order(matrix, 0, return_predecessors=False)[:WARM_UP_NODES])
    with suppress(ConvergenceError):
        run_method(trial, matrix[nearby][:, nearby], in_core[nearby], count=4)


@stage("trials", "Tabulating the trials")
def _tabulate_trials(run: Context, *, names: list[str]) -> Findings:
    """Gather the one-row tables of the trials, which `names` lists, into the table `trials`."""
    rows = [row for name in names for row in run.work.to_driver(name).to_pylist()]
    # A failed trial has no measures, so the longest row supplies the column names.
    columns = {name: [row.get(name) for row in rows] for name in max(rows, key=len)}
    run.work.from_driver("trials", pa.table(columns))
    findings = Findings(metrics={"trials": rows})
    if "attributes" in run.listings and not any(name.startswith("nmi_") for name in columns):
        findings.warnings.append(
            "No subscriber in the matrix has a categorical attribute to go by."
        )
    return findings
