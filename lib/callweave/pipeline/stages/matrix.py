"""The stage that leaves small components out of the matrix, and coarsens it if it must."""

import numpy as np
from pyspark.sql import functions as F

from callweave.graph.collect import MOST_TIES, bytes_needed, links_of, small_components
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import past_budget
from callweave.pipeline.stages.budget import coarsened_to
from callweave.pipeline.stages.context import Context


@stage("matrix", "Pruning the matrix", reads=["ties"], writes=past_budget.MATRIX_TABLES)
def matrix(run: Context) -> Findings:
    run.work.write("links", links_of(run.ties()))
    is_collected = run.fits_driver(run.metric("ties"), run.metric("subscribers"))
    small, nodes, ties = _prune_on_driver(run) if is_collected else _prune_on_engine(run)
    found = Findings(
        metrics={"small_components": small, "matrix_nodes": nodes, "matrix_ties": ties}
    )
    found.metrics["matrix_gb"] = (need := float(bytes_needed(nodes, min(ties, MOST_TIES)))) / 2**30
    found.metrics["coarsened_to_gb"] = coarsened_to(found.metrics, run.settings)
    if found.metrics["coarsened_to_gb"]:
        found.warnings = past_budget.coarsen(run, need)
    return found


def _prune_on_driver(run: Context) -> tuple[int, int, int]:
    """The small components, and the nodes and ties left. The matrix is kept for the methods."""
    whole = run.whole_matrix
    small = whole.small_components(run.settings.components.min_size)
    run.work.from_driver("small", small)
    run.matrix = whole.without(small["node"].to_numpy())
    return len(np.unique(small["component"])), len(run.matrix.nodes), run.matrix.weights.nnz // 2


def _prune_on_engine(run: Context) -> tuple[int, int, int]:
    links = run.work.read("links")
    components = run.components(links, "components")
    small = run.work.write("small", small_components(components, run.settings.components.min_size))
    left_out, count = small.agg(F.count("*"), F.count_distinct("component")).collect()[0]
    return count, components.count() - left_out, run.pruned(links).count()
