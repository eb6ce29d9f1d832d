"""The stage that prepares the matrix for the methods, and coarsens it if it is over budget."""

import numpy as np
from pyspark.sql import functions as F

from callweave.graph.collect import MAX_TIES, bytes_needed, node_ties_of, small_components
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import over_budget
from callweave.pipeline.stages.budget import coarsening_budget_gb
from callweave.pipeline.stages.context import Context


@stage("matrix", "Pruning the matrix", reads=["ties"], writes=over_budget.MATRIX_TABLES)
def matrix(run: Context) -> Findings:
    """Write the ties by node, set small components aside, and check the rest against the budget.

    The stage writes `node_ties` and `small`. If the remaining matrix is over the memory budget, it
    also writes the skeletons, subgraphs that the methods use in its place, and sets the metric
    `coarsened_to_gb`, by which later stages know of it.
    """
    run.work.write("node_ties", node_ties_of(run.ties()))
    is_collected = run.fits_driver(run.metric("ties"), run.metric("subscribers"))
    n_small_components, nodes, ties = (
        _prune_on_driver(run) if is_collected else _prune_on_engine(run)
    )
    found = Findings(
        metrics={"small_components": n_small_components, "matrix_nodes": nodes, "matrix_ties": ties}
    )
    found.metrics["matrix_gb"] = (
        needed_bytes := float(bytes_needed(nodes, min(ties, MAX_TIES)))
    ) / 2**30
    found.metrics["coarsened_to_gb"] = coarsening_budget_gb(found.metrics, run.settings)
    if found.metrics["coarsened_to_gb"]:
        found.warnings = over_budget.coarsen(run, needed_bytes)
    return found


def _prune_on_driver(run: Context) -> tuple[int, int, int]:
    """Find the small components on the driver, write them to `small`, and cache the pruned matrix.

    Return the number of small components, and the numbers of nodes and ties outside them.
    """
    whole = run.whole_matrix
    small = whole.small_components(run.settings.components.min_size)
    run.work.from_driver("small", small)
    run.matrix = whole.without(small["node"].to_numpy())
    return len(np.unique(small["component"])), len(run.matrix.nodes), run.matrix.weights.nnz // 2


def _prune_on_engine(run: Context) -> tuple[int, int, int]:
    """Find the small components without collecting the matrix, and write them to `small`.

    Return the number of small components, and the numbers of nodes and ties outside them.
    """
    node_ties = run.work.read("node_ties")
    components = run.components(node_ties, "components")
    small = run.work.write("small", small_components(components, run.settings.components.min_size))
    left_out, count = small.agg(F.count("*"), F.count_distinct("component")).collect()[0]
    return count, components.count() - left_out, run.without_small_components(node_ties).count()
