"""The stages of `compare`, which runs several methods on one graph and tabulates their measures.

A trial is one method with one weighting and one combination of settings. Each trial is a stage,
so an interrupted comparison resumes without repeating those that finished.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from callweave.engines.base import Engine
from callweave.errors import ConvergenceError, InputError
from callweave.graph.collect import Matrix, node_ties_of
from callweave.graph.nodes import node_of, with_nodes
from callweave.methods.spectral import spectral_communities
from callweave.pipeline.job import Request, plan_run
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import Stage
from callweave.pipeline.stages import stages_writing
from callweave.pipeline.stages.context import Context, resolve_weighting
from callweave.pipeline.stages.spectral import scan_core_mask
from callweave.pipeline.stages.ties import build_ties
from callweave.settings.methods import SELF_STOPPING_ALGORITHMS
from callweave.settings.section import Weighting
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
        engine: The engine that runs the stages.
        request: The inputs and settings that the user gave.
        folder: The run folder to write to.
    """
    plan = plan_run(engine, request, folder)
    trials = trials_of(plan.settings)
    names = [f"trial_{number}" for number in range(len(trials))]
    tabulate = partial(_tabulate_trials, names=names)
    stages = [
        *stages_writing("cores", "node_ties"),
        *map(_weighting_stage, plan.settings.compare.weights),
        *map(_trial_stage, names, trials),
        Stage("trials", "Tabulating the trials", tabulate, reads=tuple(names), writes=("trials",)),
    ]
    inputs = plan.inputs | {"job": "compare", "chosen": explicit_method_settings(plan.settings)}
    return replace(
        plan,
        inputs=inputs,
        stages=stages,
        workspace=lambda work: ComparisonContext(**vars(plan.workspace(work))),
    )


def _weighting_stage(weight: Weighting) -> Stage:
    """Return the stage that prepares the matrix's ties under one of the weightings compared."""
    action, name = (
        partial(ComparisonContext.store_weighting, weight=weight),
        _weighting_table(weight),
    )
    return Stage(
        name,
        f"Weighting ties: {weight}",
        action,
        reads=("edges", "excluded", "nodes", "small"),
        writes=(name,),
    )


def _trial_stage(name: str, trial: Trial) -> Stage:
    """Return the stage that runs one trial and stores its row of results as the table `name`."""
    reads = ("node_ties", "small", "cores", _weighting_table(trial.weight))
    return Stage(
        name,
        trial.title,
        partial(ComparisonContext.run_trial, trial=trial, name=name),
        reads=reads,
        writes=(name,),
    )


def _weighting_table(weight: Weighting) -> str:
    """Return the name of the working table that holds the ties under this weighting."""
    return f"links_by_{weight}"


class ComparisonContext(Context):
    """The workspace of `compare`, which runs the trials and caches what they share."""

    def check(self) -> None:
        """Raise an `InputError` early if the log lacks a column that a weighting needs."""
        super().check()
        for weight in self.settings.compare.weights:
            resolve_weighting(weight, self.log, self.settings.ties.rule)

    def store_weighting(self, weight: Weighting) -> Findings:
        """Reweight the ties for the trials and store them, unless the run uses that weighting."""
        resolved = resolve_weighting(weight, self.log, self.settings.ties.rule)
        if resolved != self.settings.ties.weight:
            ties, _ = build_ties(self, self.settings.ties.model_copy(update={"weight": resolved}))
            pairs = self.without_small_components(
                node_ties_of(with_nodes(ties, self.settings.seed))
            )
            self.work.write(_weighting_table(weight), pairs)
        return Findings()

    def run_trial(self, trial: Trial, name: str) -> Findings:
        """Run and measure one trial, and store its row of results as the table `name`.

        Every trial is measured on the run's own matrix, whichever weighting it clustered. If the
        method fails, the row has no measures and a warning is returned.

        Raises:
            InputError: The matrix is empty or over the driver's budget.
        """
        # `coarsened_to_gb` is set only if the matrix is over the budget.
        if self.metric("coarsened_to_gb") or not self.metric("matrix_ties"):
            raise InputError(
                "compare needs a matrix that fits the driver's budget and is not empty, but "
                f"{self.log.name} gives {self.metric('matrix_ties'):,} ties. "
                "Check driver.memory_gb, ties.rule and components.min_size."
            )
        weight = resolve_weighting(trial.weight, self.log, self.settings.ties.rule)
        matrix, findings = self._matrix_for(trial.weight), Findings()
        row: dict[str, Any] = {"method": trial.method, "weight": weight, "settings": trial.varied}
        count = trial.settings.clusters
        if trial.settings.spectral.algorithm not in SELF_STOPPING_ALGORITHMS:
            count = count or self._default_count
        try:
            self._warm_up(trial, matrix)
            labels, seconds = run_method(trial, matrix, self._in_core, count)
        except (ConvergenceError, InputError) as error:
            findings.warnings.append(f"{trial.title}: {error}")
        else:
            row |= {"seconds": seconds} | measure_partition(
                labels, self.matrix.weights, self._attributes
            )
        self.work.from_driver(name, pa.Table.from_pylist([row]))
        return findings

    def _warm_up(self, trial: Trial, matrix: csr_array) -> None:
        """Run the trial on a small subgraph, so that loading or compiling kernels is not timed."""
        nearby = np.sort(
            breadth_first_order(matrix, i_start=0, return_predecessors=False)[:WARM_UP_NODES]
        )
        with suppress(ConvergenceError):
            run_method(trial, matrix[nearby][:, nearby], self._in_core[nearby], count=4)

    def _matrix_for(self, weight: Weighting) -> csr_array:
        """Return the matrix under a weighting: the stored one, or else the run's own."""
        if not self.work.has(_weighting_table(weight)):
            return self.matrix.weights
        return Matrix.of(self.work.to_driver(_weighting_table(weight)), directed=False).weights

    @cached_property
    def _default_count(self) -> int:
        """The number of communities that the default method finds.

        Methods that cannot choose a number are asked for this many, since most measures depend
        on the number of communities.
        """
        seed, threads = self.settings.seed, self.settings.driver.threads
        return len(spectral_communities(self.matrix.weights, seed=seed, threads=threads).paths)

    @cached_property
    def _in_core(self) -> NDArray[np.bool_]:
        """For each row of the matrix, whether the node belongs to a SCAN core."""
        return scan_core_mask(self, self.matrix)

    @cached_property
    def _attributes(self) -> dict[str, tuple[NDArray, NDArray]]:
        """For each categorical attribute, the matrix rows with a value, and the values' codes."""
        if "attributes" not in self.listings:
            return {}
        names, cells = self.categories
        by_node = cells.select(
            node_of("id", self.settings.seed).alias("node"), "attribute", "value"
        )
        table = self.work.collect("cells", by_node)
        table = table.filter(pc.is_in(table["node"], pa.array(self.matrix.nodes))).sort_by("node")
        columns = {name: table.filter(pc.field("attribute") == name) for name in names}
        return {
            name: (
                np.searchsorted(self.matrix.nodes, column["node"].to_numpy()),
                column["value"].combine_chunks().dictionary_encode().indices.to_numpy(),
            )
            for name, column in columns.items()
            if column.num_rows
        }


def _tabulate_trials(run: Context, names: list[str]) -> Findings:
    """Gather the one-row tables of the trials, which `names` lists, into the table `trials`."""
    rows = [row for name in names for row in run.work.to_driver(name).to_pylist()]
    # A failed trial has no measures, so the longest row supplies the column names.
    columns = {name: [row.get(name) for row in rows] for name in max(rows, key=len)}
    run.work.from_driver("trials", pa.table(columns))
    findings = Findings(tables=["trials"], metrics={"trials": rows})
    if "attributes" in run.listings and not any(name.startswith("nmi_") for name in columns):
        findings.warnings.append(
            "No subscriber in the matrix has a categorical attribute to go by."
        )
    return findings
