"""The stage that clusters the matrix, on the driver."""

import warnings

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from callweave.graph.collect import Matrix
from callweave.graph.nodes import node_of
from callweave.linalg.threads import using_machines
from callweave.methods.spectral import spectral_communities
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import inheritance, levels, past_budget
from callweave.pipeline.stages.context import Context

WORTH_CUTTING = 100  # members


@stage(
    "spectral",
    "Spectral clustering",
    reads=[*past_budget.MATRIX_TABLES, "cores", "earlier_assignments"],
    writes=["labels", "paths", "beliefs"],
)
def spectral(run: Context) -> Findings:
    settings, matrix = run.settings, past_budget.matrix(run)
    wanted, notes = _communities_to_ask_for(run, matrix)
    earlier = inheritance.earlier_members(run, "assignments")
    elsewhere = run.engine.executors() if settings.driver.share_splits else None
    if settings.driver.share_splits and not elsewhere:
        notes.append("driver.share_splits needs classic Spark, so the driver made every split.")
    with warnings.catch_warnings(record=True) as caught, using_machines(elsewhere):
        warnings.simplefilter("always", UserWarning)
        found = spectral_communities(
            matrix.weights,
            wanted,
            settings.seed,
            start=inheritance.start_labels(run, earlier, matrix.nodes),
            start_paths=inheritance.start_paths(run),
            in_core=in_core(run, matrix) if settings.spectral.set_aside_cores else None,
            threads=settings.driver.threads,
            **dict(settings.spectral),
        )
    labels = found.labels.astype(np.int64)
    run.work.from_driver("labels", pa.table({"node": matrix.nodes, "community": labels}))
    if run.metric("coarsened_to_gb"):  # the skeleton's levels and beliefs are not everyone's
        paths = past_budget.refine(run, found.paths)
        metrics = levels.store(run, paths, matrix.nodes[:0], None)
    else:
        metrics = levels.store(run, found.paths, matrix.nodes, found)
    notes += [str(w.message) for w in caught if w.category is UserWarning]
    if not wanted and found.paths and len(found.paths[0]) == 1 and found.sizes[0] >= WORTH_CUTTING:
        notes.append(
            "The largest community is a whole connected component, as its ties hold too little "
            "evidence of parts. To cut it all the same: --clusters N"
        )
    return Findings(metrics=metrics, warnings=notes)


def _communities_to_ask_for(run: Context, matrix: Matrix) -> tuple[int | None, list[str]]:
    """`clusters` counts the small components too, if that leaves enough for the matrix."""
    wanted, small = run.settings.clusters, run.small_communities
    if wanted is None or small == 0:
        return wanted, []
    if wanted - small >= max(connected_components(matrix.weights, directed=False)[0], 1):
        return wanted - small, []
    return wanted, [
        f"{small:,} small components are communities of their own, beside the {wanted:,} asked for."
    ]


def in_core(run: Context, matrix: Matrix) -> NDArray[np.bool_]:
    members = run.work.read("cores").select(node_of("id", run.settings.seed).alias("node"))
    return np.isin(matrix.nodes, run.work.collect("core_nodes", members)["node"].to_numpy())
