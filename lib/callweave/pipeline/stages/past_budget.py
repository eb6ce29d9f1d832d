"""What the stages do when the driver cannot hold the matrix."""

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from callweave.graph import coarsening
from callweave.graph.collect import Matrix
from callweave.graph.refinement import reconnected, refined
from callweave.methods.spectral.hierarchy import Path, tidy_paths
from callweave.pipeline.stages.context import Context

# The last three exist only past the budget.
MATRIX_TABLES = ("links", "small", "adjacency", "skeleton", "tight_skeleton")


def coarsen(run: Context, need: float) -> list[str]:
    """Store the skeletons that the methods will see. Returns what the user should know."""
    work, methods = run.work, run.settings.methods
    adjacent = work.write("adjacency", coarsening.adjacency(run.pruned(run.ties()), work))
    scores = {"skeleton": coarsening.by_independent_ties()}
    if "spoken" in methods:
        scores["tight_skeleton"] = coarsening.by_triangles()
    for name, score in scores.items():
        links = run.pruned(work.read("links"))
        work.write(name, coarsening.skeleton(links, adjacent, score, run.budget, work))
    consequences = {
        "spectral": "Communities are found among the busiest subscribers and then refined, "
        "so the smallest may be missed, and bounds on their number and size are approximate.",
        "spoken": "SpokEn searches only those with the most triangles, and misses bipartite cores.",
        "autopart": "AutoPart gives a block only to the busiest.",
        "circles": "Circles are sought in a few communities at a time, so some are cut or missed.",
    }
    cause = (
        f"The matrix needs {need / 2**30:.3g} GB, and driver.memory_gb is "
        f"{run.budget / 2**30:.3g}, so it was coarsened."
    )
    return [" ".join([cause, *(consequences[m] for m in methods if m in consequences)])]


def matrix(run: Context, skeleton: str = "skeleton") -> Matrix:
    """What a method sees. Scraps that coarsening cut off are placed later, with everyone else."""
    if not run.metric("coarsened_to_gb"):
        return run.matrix
    whole = Matrix.of(run.work.to_driver(skeleton), directed=run.settings.ties.directed)
    return whole.without(
        whole.small_components(run.settings.components.min_size)["node"].to_numpy()
    )


def refine(run: Context, paths: list[Path]) -> list[Path]:
    """Replace the skeleton's `labels` by everyone's, and return their communities' paths."""
    work, adjacent = run.work, run.work.read("adjacency")
    labels = refined(work.read("labels"), adjacent, work)
    links = run.pruned(work.read("links"))
    placed = work.write("reconnected", reconnected(labels, links, adjacent, work, run.components))
    keys = ["community", "component"]
    found = work.collect("found", placed.groupBy(keys).count()).sort_by(
        [(k, "ascending") for k in keys]
    )
    roots = 1 + max((path[0] for path in paths), default=-1)
    survivors = [
        (roots + number,) if old is None else paths[old]
        for number, old in enumerate(found["community"].to_pylist())
    ]
    numbers = found.select(keys).append_column("number", pa.array(np.arange(len(found))))
    names = work.from_driver("numbers", numbers)
    names = names.toDF(*(f"its_{key}" for key in keys), "number")
    is_same = [F.col(key).eqNullSafe(F.col(f"its_{key}")) for key in keys]
    work.write(
        "labels", placed.join(names, is_same).select("node", F.col("number").alias("community"))
    )
    return tidy_paths(survivors, found["count"].to_numpy())
