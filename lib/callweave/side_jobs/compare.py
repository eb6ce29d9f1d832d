"""The stages of `compare`."""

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
from callweave.graph.collect import Matrix, links_of
from callweave.graph.nodes import node_of, with_nodes
from callweave.methods.spectral import spectral_communities
from callweave.pipeline.job import Request, plan_run
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.plan import Plan
from callweave.pipeline.runner.stage import Stage
from callweave.pipeline.stages import stages_writing
from callweave.pipeline.stages.context import Context, resolved_weighting
from callweave.pipeline.stages.spectral import in_core
from callweave.pipeline.stages.ties import weighted
from callweave.settings.section import Weighting
from callweave.settings.tree import SELF_STOPPING
from callweave.side_jobs.trials import Trial, attempt, chosen_settings, measured, trials_of

WARM_UP_NODES = 500


def plan_comparison(engine: Engine, request: Request, folder: RunFolder) -> Plan:
    plan = plan_run(engine, request, folder)
    trials = trials_of(plan.settings)
    names = [f"trial_{number}" for number in range(len(trials))]
    summary = partial(_side_by_side, names=names)
    stages = [
        *stages_writing("cores", "links"),
        *map(_weighting_stage, plan.settings.compare.weights),
        *map(_trial_stage, names, trials),
        Stage("trials", "Setting them side by side", summary, tuple(names), ("trials",)),
    ]
    inputs = plan.inputs | {"job": "compare", "chosen": chosen_settings(plan.settings)}
    return replace(
        plan,
        inputs=inputs,
        stages=stages,
        workspace=lambda work: Arena(**vars(plan.workspace(work))),
    )


def _weighting_stage(weight: Weighting) -> Stage:
    action, name = partial(Arena.reweigh, weight=weight), _links_by(weight)
    return Stage(
        name, f"Weighting ties: {weight}", action, ("edges", "excluded", "nodes", "small"), (name,)
    )


def _trial_stage(name: str, trial: Trial) -> Stage:
    reads = ("links", "small", "cores", _links_by(trial.weight))
    return Stage(name, trial.title, partial(Arena.judge, trial=trial, name=name), reads, (name,))


def _links_by(weight: Weighting) -> str:
    return f"links_by_{weight}"


class Arena(Context):
    """Holds what the trials share."""

    def check(self) -> None:
        super().check()
        for weight in self.settings.compare.weights:
            resolved_weighting(weight, self.log, self.settings.ties.rule)

    def reweigh(self, weight: Weighting) -> Findings:
        """Store the matrix's links under another weighting than the run's own."""
        if (
            resolved := resolved_weighting(weight, self.log, self.settings.ties.rule)
        ) != self.settings.ties.weight:
            ties, _ = weighted(self, self.settings.ties.model_copy(update={"weight": resolved}))
            links = self.pruned(links_of(with_nodes(ties, self.settings.seed)))
            self.work.write(_links_by(weight), links)
        return Findings()

    def judge(self, trial: Trial, name: str) -> Findings:
        """Run one trial, and store its row as the table `name`."""
        if self.metric("coarsened_to_gb") or not self.metric("matrix_ties"):
            raise InputError(
                "compare needs a matrix that fits the driver's budget and is not empty, but "
                f"{self.log.name} gives {self.metric('matrix_ties'):,} ties. "
                "Check driver.memory_gb, ties.rule and components.min_size."
            )
        weight = resolved_weighting(trial.weight, self.log, self.settings.ties.rule)
        row: dict[str, Any]
        matrix, row = self._weighted(trial.weight), {"method": trial.method, "weight": weight}
        row["settings"], found = trial.varied, Findings()
        count = trial.settings.clusters
        if trial.settings.spectral.algorithm not in SELF_STOPPING:
            count = count or self._default_count
        try:
            self._warm_up(trial, matrix)
            labels, seconds = attempt(trial, matrix, self._in_core, count)
        except (ConvergenceError, InputError) as error:
            found.warnings.append(f"{trial.title}: {error}")
        else:
            row |= {"seconds": seconds} | measured(labels, self.matrix.weights, self._attributes)
        self.work.from_driver(name, pa.Table.from_pylist([row]))
        return found

    def _warm_up(self, trial: Trial, matrix: csr_array) -> None:
        """Loading or compiling kernels is not the method's time."""
        some = np.sort(breadth_first_order(matrix, 0, return_predecessors=False)[:WARM_UP_NODES])
        with suppress(ConvergenceError):
            attempt(trial, matrix[some][:, some], self._in_core[some], 4)

    def _weighted(self, weight: Weighting) -> csr_array:
        if not self.work.has(_links_by(weight)):
            return self.matrix.weights
        return Matrix.of(self.work.to_driver(_links_by(weight)), directed=False).weights

    @cached_property
    def _default_count(self) -> int:
        """Rivals are asked for this many, since most measures depend on the number."""
        seed, threads = self.settings.seed, self.settings.driver.threads
        return len(spectral_communities(self.matrix.weights, seed=seed, threads=threads).paths)

    @cached_property
    def _in_core(self) -> NDArray[np.bool_]:
        return in_core(self, self.matrix)

    @cached_property
    def _attributes(self) -> dict[str, tuple[NDArray, NDArray]]:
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
                np.searchsorted(self.matrix.nodes, own["node"].to_numpy()),
                own["value"].combine_chunks().dictionary_encode().indices.to_numpy(),
            )
            for name, own in columns.items()
            if own.num_rows
        }


def _side_by_side(run: Context, names: list[str]) -> Findings:
    rows = [row for name in names for row in run.work.to_driver(name).to_pylist()]
    columns = {name: [row.get(name) for row in rows] for name in max(rows, key=len)}
    run.work.from_driver("trials", pa.table(columns))
    found = Findings(["trials"], {"trials": rows})
    if "attributes" in run.listings and not any(name.startswith("nmi_") for name in columns):
        found.warnings.append("No subscriber in the matrix has a categorical attribute to go by.")
    return found
