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
from callweave.pipeline.stages import inheritance, levels, over_budget
from callweave.pipeline.stages.context import Context

# Warn if the largest community is an unsplit connected component with at least this many members.
MIN_SIZE_TO_WARN_UNSPLIT = 100


@stage(
    "spectral",
    "Spectral clustering",
    reads=[*over_budget.MATRIX_TABLES, "cores", "earlier_assignments"],
    writes=["labels", "paths", "beliefs"],
)
def spectral(run: Context) -> Findings:
    """Cluster the matrix into communities, warm-starting from the previous run if there is one.

    The stage writes the working tables `labels`, `paths` and `beliefs`. If the matrix is over
    budget, its skeleton is clustered and the result is extended to every node.
    """
    settings, matrix = run.settings, over_budget.matrix_for_method(run)
    wanted, notes = _communities_to_ask_for(run, matrix)
    previous = inheritance.previous_members(run, "assignments")
    executors = run.engine.executors() if settings.driver.share_splits else None
    if settings.driver.share_splits and not executors:
        notes.append("driver.share_splits needs classic Spark, so the driver made every split.")
    with warnings.catch_warnings(record=True) as caught, using_machines(executors):
        warnings.simplefilter("always", UserWarning)
        found = spectral_communities(
            matrix.weights,
            wanted,
            settings.seed,
            start=inheritance.start_labels(run, previous, matrix.nodes),
            start_paths=inheritance.start_paths(run),
            in_core=scan_core_mask(run, matrix) if settings.spectral.set_aside_cores else None,
            threads=settings.driver.threads,
            **dict(settings.spectral),
        )
    labels = found.labels.astype(np.int64)
    run.work.from_driver("labels", pa.table({"node": matrix.nodes, "community": labels}))
    if run.metric("coarsened_to_gb"):
        # The levels and the confidence cover only the skeleton's nodes, so they are dropped.
        paths = over_budget.extend_labels(run, found.paths)
        metrics = levels.write_levels(run, paths, nodes=matrix.nodes[:0], found=None)
    else:
        metrics = levels.write_levels(run, found.paths, matrix.nodes, found)
    notes += [str(w.message) for w in caught if w.category is UserWarning]
    # The largest community comes first, and a path of length 1 is a component that was never split.
    if (
        not wanted
        and found.paths
        and len(found.paths[0]) == 1
        and found.sizes[0] >= MIN_SIZE_TO_WARN_UNSPLIT
    ):
        notes.append(
            "The largest community is a whole connected component, as its ties hold too little "
            "evidence of parts. To cut it all the same: --clusters N"
        )
    return Findings(metrics=metrics, warnings=notes)


def _communities_to_ask_for(run: Context, matrix: Matrix) -> tuple[int | None, list[str]]:
    """Return how many communities to find in the matrix (None to let it decide), and any warning.

    The setting `clusters` includes the small components that become communities, so they are
    subtracted. If that would leave fewer communities than the matrix has components, nothing is
    subtracted, and a warning says that the run has more communities than were asked for.
    """
    wanted, small = run.settings.clusters, run.n_small_communities
    if wanted is None or small == 0:
        return wanted, []
    if wanted - small >= max(connected_components(matrix.weights, directed=False)[0], 1):
        return wanted - small, []
    return wanted, [
        f"{small:,} small components are communities of their own, beside the {wanted:,} asked for."
    ]


def scan_core_mask(run: Context, matrix: Matrix) -> NDArray[np.bool_]:
    """Return, for each row of the matrix, whether its node is a member of a SCAN core.

    Clustering can set these small dense groups aside, so that they do not take up the eigenvectors.
    """
    members = run.work.read("cores").select(node_of("id", run.settings.seed).alias("node"))
    return np.isin(matrix.nodes, run.work.collect("core_nodes", members)["node"].to_numpy())
