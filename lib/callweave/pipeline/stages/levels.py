"""Bring the levels and the confidence from the driver into `communities` and `assignments`."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import nearest
from callweave.methods.spectral.hierarchy import Path
from callweave.methods.spectral.result import Clustering
from callweave.pipeline.stages.context import Context

IDS = pa.list_(pa.int64())


def store(
    run: Context, paths: list[Path], nodes: NDArray, found: Clustering | None
) -> dict[str, Any]:
    """Write `paths`, by community, and `beliefs`, by node. Return the metrics of the levels."""
    levels = found.levels if found else [np.empty(0, np.int32)]
    own = next((at for at, level in enumerate(levels) if found and level is found.labels), 0)
    members = np.unique(levels[own], return_index=True)[1]
    coarser = [[int(level[members[c]]) for level in levels[:own]] for c in range(len(paths))]
    columns = {"path": pa.array(paths, pa.list_(pa.int32())), "coarser": pa.array(coarser, IDS)}
    run.work.from_driver("paths", pa.table(columns))
    confidence = np.round(found.confidence.astype(float), 3) if found else np.empty(0)
    beliefs = {"node": nodes, "finest": levels[-1].astype(np.int64), "belief": confidence}
    run.work.from_driver("beliefs", pa.table(beliefs))
    sizes = [int(level.max(initial=-1)) + 1 for level in levels[:own]] + [len(paths)]
    sizes = [size + run.small_communities for size in sizes]
    sizes += [int(level.max()) + 1 for level in levels[own + 1 :]]
    return {"level_sizes": sizes, "level_of_communities": own}


def of_communities(run: Context, order: NDArray, ids: NDArray) -> pa.Array:
    """Each community's groups, coarsest first, and then its own id. `order` has their drafts.

    A small component is a group of its own at every level.
    """
    coarser = run.work.to_driver("paths")["coarser"].to_pylist()
    first_free = 1 + max((group for groups in coarser for group in groups), default=-1)
    depth = run.metric("level_of_communities")
    coarser += [[first_free + number] * depth for number in range(run.small_communities)]
    pairs = zip(order.tolist(), ids.tolist(), strict=True)
    return pa.array([[*coarser[draft], own] for draft, own in pairs], IDS)


def with_levels_and_confidence(run: Context, placed: DataFrame) -> DataFrame:
    """`placed` has each `node`'s `status`, and its community's `levels` and `share` of everyone."""
    rows, levels = placed.join(run.work.read("beliefs"), "node", "left"), F.col("levels")
    if len(run.metric("level_sizes")) > run.metric("level_of_communities") + 1:
        levels = F.array_append(levels, F.col("finest"))
    # An attached member's calls are evidence only if they are real, and stay in its community.
    # Otherwise it is right by chance.
    metrics = run.finished["ties"].metrics
    evidence = metrics.get("weak_edge_probability", 0.0) * F.col("inside")
    guess = nearest(1000 * (evidence + (1 - evidence) * F.col("share"))) / 1000
    belief = F.col("belief")
    if not run.metric("coarsened_to_gb"):  # a small component has no other community to be in
        belief = F.when(F.col("status") == "clustered", F.coalesce(belief, F.lit(1.0)))
    is_fitted = F.lit("weak_edge_probability" in metrics)
    confidence = F.when((F.col("status") == "attached") & is_fitted, guess).otherwise(belief)
    return rows.withColumns({"levels": levels, "confidence": confidence})
