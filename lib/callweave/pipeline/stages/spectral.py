"""The stage that clusters the matrix, on the driver."""

import warnings
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import functions as F
from scipy.sparse.csgraph import connected_components

from callweave.graph.collect import Matrix
from callweave.linalg.threads import using_machines
from callweave.methods.labels import UNPLACED
from callweave.methods.lineage import Ints
from callweave.methods.spectral import spectral_communities
from callweave.pipeline.runner.manifest import Findings, Manifest
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import inheritance
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.cores import core_mask
from callweave.pipeline.stages.graph import Graph
from callweave.pipeline.stages.subscribers import Subscribers

# Warn if the largest community is an unsplit connected component with at least this many members.
MIN_SIZE_TO_WARN_UNSPLIT = 100


@dataclass(frozen=True)
class Partition:
    """The communities of the clustered subscribers, by draft numbers that are not yet their ids.

    Attributes:
        labels: The community of each subscriber's row, or `UNPLACED`.
        paths: Each community's path in the tree of splits.
        coarser: For each level above the communities, coarsest first, each community's group.
        finer: For each level below them, each row's group, or `UNPLACED`.
        confidence: The chance that each row's label is right, or NaN if it has none.
    """

    labels: NDArray
    paths: list[list[int]]
    coarser: list[NDArray]
    finer: list[NDArray]
    confidence: NDArray


def _load(run: Context, found: Findings, everyone: Subscribers) -> Partition:
    members, (paths, *coarser) = run.work.to_driver("labels"), run.work.to_driver("paths").columns
    nodes = members["node"]
    labels, confidence, *finer = (column.to_numpy() for column in members.columns[1:])
    return Partition(
        everyone.spread(nodes, labels, UNPLACED),
        paths.to_pylist(),
        [level.to_numpy() for level in coarser],
        [everyone.spread(nodes, level, UNPLACED) for level in finer],
        everyone.spread(nodes, confidence, np.nan),
    )


@stage(
    "spectral",
    "Spectral clustering",
    reads=["cores_by_node"],
    writes=["labels", "paths", "earlier_assignments"],
    inherits=["assignments", "communities"],
    gives=_load,
    may_overlap=True,
)
def spectral(run: Context, graph: Graph) -> Findings:
    """Cluster the matrix into communities, warm-starting from the previous run if there is one.

    Circles and SpokEn use the communities too. The stage therefore runs for them, without
    reporting anything, even if `spectral` was not asked for.
    """
    settings, matrix = run.settings, graph.matrix()
    wanted, notes = _communities_to_ask_for(settings.clusters, graph.n_small_communities, matrix)
    notes = inheritance.all_new_warnings(run, "assignments", "community") + notes
    executors = run.engine.executors() if settings.driver.share_splits else None
    if executors:
        notes.append("driver.share_splits is deprecated, as it is slower. Leave it unset.")
    elif settings.driver.share_splits:
        notes.append("driver.share_splits needs classic Spark, so the driver made every split.")
    start = inheritance.start_labels(run, _previous_members(run), matrix)
    if run.previous and _level_of(run.previous.manifest) != settings.spectral.level:
        start = None  # A warm start would keep the previous level.
        notes.append("spectral.level differs from the previous run's, so the search began afresh.")
    with warnings.catch_warnings(record=True) as caught, using_machines(executors):
        warnings.simplefilter("always", UserWarning)
        found = spectral_communities(
            matrix.adjacency,
            wanted,
            settings.seed,
            start=start,
            start_paths=_previous_paths(run),
            in_core=core_mask(run, matrix) if settings.spectral.set_aside_cores else None,
            threads=settings.driver.threads,
            **dict(settings.spectral),
        )
    hierarchy = graph.extend(found, matrix.nodes)
    run.work.from_driver("labels", hierarchy.members)
    paths = {"path": pa.array(hierarchy.paths, pa.list_(pa.int32()))}
    run.work.from_driver(
        "paths",
        pa.table(paths | {f"level_{n}": level for n, level in enumerate(hierarchy.coarser)}),
    )
    if "spectral" not in settings.methods:
        return Findings()
    # A small component is one more group at each level down to the communities.
    sizes = [*(int(level.max()) + 1 for level in hierarchy.coarser), len(hierarchy.paths)]
    sizes = [size + graph.n_small_communities for size in sizes]
    sizes += [len(level.unique()) for level in hierarchy.members.columns[3:]]
    metrics = {"level_sizes": sizes, "level_of_communities": len(hierarchy.coarser)}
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


def _communities_to_ask_for(
    wanted: int | None, small: int, matrix: Matrix
) -> tuple[int | None, list[str]]:
    """Return how many communities to find in the matrix (None to let it decide), and any warning.

    The setting `clusters` includes the `small` components that become communities, so they are
    subtracted. If that would leave fewer communities than the matrix has components, nothing is
    subtracted, and a warning says that the run has more communities than were asked for.
    """
    if wanted is None or small == 0:
        return wanted, []
    if wanted - small >= max(connected_components(matrix.weights, directed=False)[0], 1):
        return wanted - small, []
    return wanted, [
        f"{small:,} small components are communities of their own, beside the {wanted:,} asked for."
    ]


def _level_of(manifest: Manifest) -> int:
    return int(manifest["settings"]["spectral"].get("level", 0))


def _previous_members(run: Context) -> tuple[Ints, Ints]:
    """Return the nodes that the earlier run clustered, and their communities.

    All of its members go to `earlier_assignments`, with `was_tied` for those not merely attached.
    """
    if not run.inherits("assignments"):
        return inheritance.NO_MEMBERS
    members = run.earlier("assignments").where(F.col("community").isNotNull())
    was_tied = (F.col("status") == "clustered").alias("was_tied")
    own = ["on_net"] if "on_net" in members.columns else []  # Release 0.1.0 did not have it.
    kept = members.select("node", "community", was_tied, *own)
    rows = run.work.collect("earlier_assignments", kept)
    rows = rows.filter(rows["was_tied"])
    return rows["node"].to_numpy(), rows["community"].to_numpy()


def _previous_paths(run: Context) -> dict[int, list[int]] | None:
    """Return each previous community's path in the hierarchy, by its id, for a warm start."""
    if not (run.previous and run.inherits("communities")):
        return None
    return {
        row[0]: row[1] for row in run.earlier("communities").select("community", "path").collect()
    }
