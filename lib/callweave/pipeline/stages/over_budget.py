"""What the stages do when the matrix is over the driver's memory budget.

The methods then run on a skeleton: the subgraph of as many of the busiest nodes as fit. The
communities found there are extended to all other nodes on the engine.
"""

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from callweave.graph import coarsening
from callweave.graph.collect import Matrix
from callweave.graph.refinement import connect_communities, propagate_labels
from callweave.methods.spectral.hierarchy import Path, renumber_paths
from callweave.pipeline.stages.context import Context

# The tables of the stage `matrix`. The last three exist only if the matrix is over budget.
MATRIX_TABLES = ("node_ties", "small", "adjacency", "skeleton", "tight_skeleton")


def coarsen(run: Context, need: float) -> list[str]:
    """Write the skeletons that the methods use in place of a matrix that is over budget.

    `skeleton` has the ties among the busiest nodes. For SpokEn, `tight_skeleton` has those among
    the nodes with the most triangles. `adjacency` has every tie from both of its ends.

    Args:
        run: The run's context.
        need: The bytes that the whole matrix would need.

    Returns:
        One warning, which says what coarsening means for each of the run's methods.
    """
    work, methods = run.work, run.settings.methods
    adjacent = work.write(
        "adjacency", coarsening.weighted_adjacency(run.without_small_components(run.ties()), work)
    )
    scores = {"skeleton": coarsening.discounted_strength_score()}
    if "spoken" in methods:
        scores["tight_skeleton"] = coarsening.triangle_score()
    for name, score in scores.items():
        node_ties = run.without_small_components(work.read("node_ties"))
        work.write(name, coarsening.select_skeleton(node_ties, adjacent, score, run.budget, work))
    consequences = {
        "spectral": "Communities are found among the busiest subscribers and then refined, "
        "so the smallest may be missed, and bounds on their number and size are approximate.",
        "spoken": "SpokEn searches only the subscribers with the most triangles, "
        "and misses bipartite groups.",
        "autopart": "AutoPart gives a block only to the busiest.",
        "circles": "Circles are sought in a few communities at a time, so some are cut or missed.",
    }
    cause = (
        f"The matrix needs {need / 2**30:.3g} GB, and driver.memory_gb is "
        f"{run.budget / 2**30:.3g}, so it was coarsened."
    )
    return [" ".join([cause, *(consequences[m] for m in methods if m in consequences)])]


def matrix_for_method(run: Context, skeleton: str = "skeleton") -> Matrix:
    """Return the matrix that a method should run on: all the ties, or a subgraph if over budget.

    `skeleton` names the working table that holds the subgraph. Small components are left out in
    either case. Spectral clustering places a subgraph's small components later, together with the
    nodes outside the subgraph.
    """
    if not run.metric("coarsened_to_gb"):
        return run.matrix
    whole = Matrix.of(run.work.to_driver(skeleton), directed=run.settings.ties.directed)
    return whole.without(
        whole.small_components(run.settings.components.min_size)["node"].to_numpy()
    )


def extend_labels(run: Context, paths: list[Path]) -> list[Path]:
    """Extend the communities found in the skeleton to every node, and overwrite `labels`.

    The skeleton is the subgraph that was clustered because the whole matrix is over budget.
    Each community is made connected, and the communities are renumbered. A component that no
    community reaches becomes a community of its own.

    Args:
        run: The run's context.
        paths: The path in the hierarchy of each of the skeleton's communities.

    Returns:
        The path of each community, by its number in the rewritten `labels`.
    """
    work, adjacent = run.work, run.work.read("adjacency")
    labels = propagate_labels(work.read("labels"), adjacent, work)
    node_ties = run.without_small_components(work.read("node_ties"))
    placed = work.write(
        "reconnected", connect_communities(labels, node_ties, adjacent, work, run.components)
    )
    keys = ["community", "component"]
    parts = work.collect("found", placed.groupBy(keys).count()).sort_by(
        [(k, "ascending") for k in keys]
    )
    first_free_root = 1 + max((path[0] for path in paths), default=-1)
    new_paths = [
        (first_free_root + number,) if community is None else paths[community]
        for number, community in enumerate(parts["community"].to_pylist())
    ]
    numbers = parts.select(keys).append_column("number", pa.array(np.arange(len(parts))))
    numbering = work.from_driver("numbers", numbers)
    numbering = numbering.toDF(*(f"its_{key}" for key in keys), "number")
    # A component that no community reached has a null `community`, so nulls must match.
    is_same = [F.col(key).eqNullSafe(F.col(f"its_{key}")) for key in keys]
    work.write(
        "labels", placed.join(numbering, is_same).select("node", F.col("number").alias("community"))
    )
    return renumber_paths(new_paths, parts["count"].to_numpy())
