"""Carry spectral clustering's nested levels and confidence into `communities` and `assignments`."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.arithmetic import round_half_up
from callweave.methods.spectral.hierarchy import Path
from callweave.methods.spectral.result import Clustering
from callweave.pipeline.stages.context import Context

ID_LIST = pa.list_(pa.int64())


def write_levels(
    run: Context, paths: list[Path], nodes: NDArray, found: Clustering | None
) -> dict[str, Any]:
    """Store the clustering's hierarchy and confidence, for the stage that writes `assignments`.

    The working table `paths` has each community's `path`, and its groups at the `coarser` levels.
    `beliefs` has each `node`'s group at the `finest` level, and its confidence as `belief`.

    Args:
        run: The run's context.
        paths: Each community's path in the hierarchy.
        nodes: The node of each row that was clustered. Empty if `found` is None.
        found: The clustering, or None if it covered only a skeleton. There is then a single level,
            and no confidence.

    Returns:
        The metrics `level_sizes`, the number of groups at each level, and `level_of_communities`,
        the index of the level that is the communities.
    """
    levels = found.levels if found else [np.empty(0, np.int32)]
    # The levels are nested partitions, coarsest first. Find the one that is the communities.
    community_level = next(
        (depth for depth, level in enumerate(levels) if found and level is found.labels), 0
    )
    # Take each community's first row. All of its rows share their group at every coarser level.
    first_rows = np.unique(levels[community_level], return_index=True)[1]
    coarser = [
        [int(level[first_rows[community]]) for level in levels[:community_level]]
        for community in range(len(paths))
    ]
    columns = {"path": pa.array(paths, pa.list_(pa.int32())), "coarser": pa.array(coarser, ID_LIST)}
    run.work.from_driver("paths", pa.table(columns))
    confidence = np.round(found.confidence.astype(float), 3) if found else np.empty(0)
    beliefs = {"node": nodes, "finest": levels[-1].astype(np.int64), "belief": confidence}
    run.work.from_driver("beliefs", pa.table(beliefs))
    group_counts = [int(level.max(initial=-1)) + 1 for level in levels[:community_level]] + [
        len(paths)
    ]
    # A small component is one more group at each level down to the communities.
    group_counts = [size + run.n_small_communities for size in group_counts]
    group_counts += [int(level.max()) + 1 for level in levels[community_level + 1 :]]
    return {"level_sizes": group_counts, "level_of_communities": community_level}


def community_levels(run: Context, order: NDArray, ids: NDArray) -> pa.Array:
    """Return the column `levels` of `communities`, which places each community in the hierarchy.

    Each entry lists the larger groups that contain the community, coarsest first, and then its own
    id. A small component is a group of its own at every level.

    Args:
        run: The run's context.
        order: The draft number (its temporary label) of the community in each row.
        ids: The id of the community in each row.
    """
    coarser = run.work.to_driver("paths")["coarser"].to_pylist()
    first_free = 1 + max((group for groups in coarser for group in groups), default=-1)
    depth = run.metric("level_of_communities")
    coarser += [[first_free + number] * depth for number in range(run.n_small_communities)]
    pairs = zip(order.tolist(), ids.tolist(), strict=True)
    return pa.array([[*coarser[draft], community] for draft, community in pairs], ID_LIST)


def with_levels_and_confidence(run: Context, placed: DataFrame) -> DataFrame:
    """Add each member's `confidence`, and complete its `levels`, the nested groups that it is in.

    If the hierarchy has a level finer than the communities, the member's group there is appended.

    A clustered member's confidence comes from the clustering. An attached member's is estimated
    here if the probabilities of ties were fitted, and is otherwise null.

    Args:
        run: The run's context.
        placed: Each member's `node` and `status`, with its community's `levels`, `share` of all
            members, and `inside`, the share of the community's ties that stay within it.
    """
    rows, levels = placed.join(run.work.read("beliefs"), "node", "left"), F.col("levels")
    if len(run.metric("level_sizes")) > run.metric("level_of_communities") + 1:
        levels = F.array_append(levels, F.col("finest"))
    # An attached member is placed rightly if its calls are real ties that stay within the
    # community. Failing that, it is right by chance, in proportion to the community's size.
    metrics = run.finished["ties"].metrics
    evidence = metrics.get("weak_edge_probability", 0.0) * F.col("inside")
    guess = round_half_up(1000 * (evidence + (1 - evidence) * F.col("share"))) / 1000
    belief = F.col("belief")
    if not run.metric("coarsened_to_gb"):  # Over the memory budget, no node has a belief.
        # A clustered node with no belief is in a small component, whose community is certain.
        belief = F.when(F.col("status") == "clustered", F.coalesce(belief, F.lit(1.0)))
    is_fitted = F.lit("weak_edge_probability" in metrics)
    confidence = F.when((F.col("status") == "attached") & is_fitted, guess).otherwise(belief)
    return rows.withColumns({"levels": levels, "confidence": confidence})
