"""The stage that runs SpokEn (Prakash et al., 2010) on the matrix, and writes its tables."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.methods.spoken import Spokes, spoken
from callweave.methods.spoken.groups import ties_among
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import inheritance
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.graph import Graph
from callweave.pipeline.stages.spectral import Partition

# The share of a spoke's members that must remain for its id to be passed on. It is higher than for
# communities, because spokes can overlap by chance.
MIN_SHARE_TO_KEEP_ID = 0.5
MAX_PATTERN_MEMBERS = 64  # The most members of a spoke whose adjacency matrix is stored.
PLOTTED_EXTREMES = 500  # For each eigenvector, this many nodes furthest from 0 are plotted.
PLOTTED_SAMPLE = 2000  # This many random nodes are plotted too.


@stage("spoken", "SpokEn: tight groups", reads=["nodes"], inherits=["spokes"])
def spokes(run: Context, graph: Graph, partition: Partition) -> Findings:
    """Find tight groups with SpokEn, and write `spokes`, `spoke_groups` and `spoke_vectors`.

    If there is a previous run, the search starts from its spokes, and continuing ones keep their
    ids.
    """
    settings, matrix = run.settings, graph.matrix(for_tight_groups=True)
    previous = inheritance.previous_members(run, graph, "spokes", "spoke")
    found = spoken(
        matrix.adjacency,
        settings.seed,
        start=inheritance.start_groups(run, previous, matrix.nodes),
        threads=settings.driver.threads,
        communities=partition.labels[graph.subscribers.index.rows(matrix.nodes)] + 1,
        **dict(settings.spoken),
    )
    groups = _spoke_groups_table(found, matrix.weights)
    # One entry for each membership: the member's row of the matrix, and the number of its spoke.
    rows = _concatenate(found.groups, np.int64)
    spoke_numbers = np.repeat(np.arange(len(groups)), groups["size"])
    ids, next_id = inheritance.assign_ids(
        previous, (matrix.nodes[rows], spoke_numbers), run.first_ids["spoke"], MIN_SHARE_TO_KEEP_ID
    )
    run.work.from_driver("spoke_groups", groups.add_column(0, "spoke", pa.array(ids)))
    members = {
        "node": matrix.nodes[rows],
        "spoke": ids[spoke_numbers],
        "score": _concatenate(found.scores, np.float64),
        "kind": groups["kind"].take(spoke_numbers),
        "side": _concatenate(found.sides, np.int32),
    }
    run.write_with_ids("spokes", pa.table(members))
    run.write_with_ids(
        "spoke_vectors", _plot_points(found.vectors, matrix.nodes, rows, ids[spoke_numbers])
    )
    warnings = inheritance.all_new_warnings(run, "spokes", "spoke")
    return Findings(metrics={"spokes": len(ids)}, warnings=warnings, next_ids={"spoke": next_id})


def _spoke_groups_table(found: Spokes, matrix: csr_array) -> pa.Table:
    """Return the `spoke_groups` table, with a row of measures for each spoke (tight group).

    The caller adds the column of ids.
    """
    patterns = [
        _adjacency_pattern(matrix, *group) for group in zip(found.groups, found.sides, strict=True)
    ]
    return pa.table(
        {
            "kind": pa.array(found.kinds, pa.string()),
            "size": np.array([len(group) for group in found.groups], np.int64),
            "density": np.array(found.densities, float),
            "conductance": np.array(found.conductances, float),
            "pattern": pa.array(patterns, pa.string()),
            "surprise": np.round(np.array(found.surprises, float), 3),
        }
    )


def _adjacency_pattern(matrix: csr_array, members: NDArray, sides: NDArray) -> str:
    """Return the adjacency matrix of a spoke (a tight group) as rows of 0 and 1, between spaces.

    Members are ordered by their side in a bipartite group, and then by falling degree within the
    spoke. Of a large spoke, `MAX_PATTERN_MEMBERS` evenly spaced members are shown.
    """
    inner = ties_among(matrix, members).astype(np.uint8)
    order = np.lexsort((-inner.sum(axis=1, dtype=int), sides))
    count = min(len(order), MAX_PATTERN_MEMBERS)
    shown = order[np.arange(count) * len(order) // count]
    # Build the text as ASCII codes. The extra column holds the space after each row.
    lines = np.full((count, count + 1), ord(" "), np.uint8)
    lines[:, :-1] = inner[shown][:, shown] + ord("0")
    return lines.tobytes()[:-1].decode()


def _plot_points(vectors: NDArray, nodes: NDArray, members: NDArray, spokes: NDArray) -> pa.Table:
    """Choose the nodes for the report's plots of one eigenvector against another.

    They are the nodes furthest from 0 in each eigenvector, where spokes (tight groups) show, and a
    random sample. The rows are in order of hash, so the first rows are such a sample.

    Args:
        vectors: The eigenvectors, as columns.
        nodes: The node of each row.
        members: The row of each membership in a spoke.
        spokes: The spoke id of each membership.

    Returns:
        Each chosen `node`, its `vector` of entries, and its `spoke` or null.
    """
    extremes = [
        np.argsort(-np.abs(vector), kind="stable")[:PLOTTED_EXTREMES] for vector in vectors.T
    ]
    rows = np.unique(
        _concatenate([np.arange(min(PLOTTED_SAMPLE, len(vectors))), *extremes], np.int64)
    )
    spoke = np.full(len(nodes), -1)
    in_any, first = np.unique(members, return_index=True)  # A node gets its first spoke.
    spoke[in_any] = spokes[first]
    return pa.table(
        {
            "node": nodes[rows],
            "vector": pa.array(vectors[rows].tolist(), pa.list_(pa.float32())),
            "spoke": pa.array(spoke[rows], mask=spoke[rows] < 0),
        }
    )


def _concatenate(arrays: list[NDArray], dtype: Any) -> NDArray:
    """Concatenate the arrays. An empty list gives an empty array of `dtype`."""
    return np.concatenate([np.empty(0, dtype), *arrays])
