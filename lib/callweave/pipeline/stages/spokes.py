"""The stage that runs SpokEn (Prakash et al., 2010) on the matrix, and writes its tables."""

from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.ordering import inverse, lowest
from callweave.linalg.threads import in_parallel
from callweave.methods.spoken import Spokes, spoken
from callweave.methods.spoken.candidates import Candidates, SearchedGraph, bounds_of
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


@stage(
    "spoken",
    "SpokEn: spokes",
    reads=["nodes"],
    writes=["spokes_by_node"],
    inherits=["spokes"],
    may_overlap=True,
)
def spokes(run: Context, graph: Graph, partition: Partition) -> Findings:
    """Find spokes with SpokEn, and write `spokes`, `spoke_groups` and `spoke_vectors`.

    If there is a previous run, the search starts from its spokes, and continuing ones keep their
    ids.
    """
    settings, matrix = run.settings, graph.matrix(for_spokes=True)
    previous = inheritance.previous_members(run, graph, "spokes", "spoke")
    found = spoken(
        matrix.adjacency,
        settings.seed,
        start=inheritance.start_groups(run, previous, matrix),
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
    """Return the `spoke_groups` table, with a row of measures for each spoke.

    The caller adds the column of ids.
    """
    graph, sets = SearchedGraph.of(matrix), Candidates.of(found.groups)
    batches = sets._replace(sides=_concatenate(found.sides, np.int8)).batches()
    patterns = chain.from_iterable(in_parallel(partial(_adjacency_patterns, graph), batches))
    return pa.table(
        {
            "kind": pa.array(found.kinds, pa.string()),
            "size": np.array([len(group) for group in found.groups], np.int64),
            "density": np.array(found.densities, float),
            "conductance": np.array(found.conductances, float),
            "pattern": pa.array(list(patterns), pa.string()),
            "surprise": np.round(np.array(found.surprises, float), 3),
        }
    )


def _adjacency_patterns(graph: SearchedGraph, groups: Candidates) -> list[str]:
    """Return the adjacency matrix of each spoke as rows of 0 and 1, between spaces.

    Members are ordered by their side in a bipartite group, and then by falling degree within the
    spoke. Of a large spoke, `MAX_PATTERN_MEMBERS` evenly spaced members are shown.
    """
    inner = graph.ties_among(groups)
    counts = np.minimum(groups.sizes, MAX_PATTERN_MEMBERS)
    order = np.lexsort((-inner.degrees, groups.sides, groups.owners()))
    rank = inverse(order) - groups.spread(groups.bounds[:-1])
    # Line i shows the member of rank i * size // count.
    size, count = groups.spread(groups.sizes), groups.spread(counts)
    line = -(-rank * count // size)
    is_shown = line * size // count == rank
    # Build the text as ASCII codes. Each line ends in a space.
    bounds = bounds_of(counts * (counts + 1))
    text = np.full(bounds[-1], ord("0"), np.uint8)
    starts = groups.spread(bounds[:-1])
    starts += line * (count + 1)
    text[(starts + count)[is_shown]] = ord(" ")
    ones = inner.at_both_ends(starts)[0] + inner.at_both_ends(line)[1]
    text[ones[np.logical_and(*inner.at_both_ends(is_shown))]] = ord("1")
    return [text[first : end - 1].tobytes().decode() for first, end in pairwise(bounds.tolist())]


def _plot_points(vectors: NDArray, nodes: NDArray, members: NDArray, spokes: NDArray) -> pa.Table:
    """Choose the nodes for the report's plots of one eigenvector against another.

    They are the nodes furthest from 0 in each eigenvector, where spokes show, and a
    random sample. The rows are in order of hash, so the first rows are such a sample.

    Args:
        vectors: The eigenvectors, as columns.
        nodes: The node of each row.
        members: The row of each membership in a spoke.
        spokes: The spoke id of each membership.

    Returns:
        Each chosen `node`, its `vector` of entries, and its `spoke` or null.
    """
    extremes = in_parallel(lambda vector: lowest(-np.abs(vector), PLOTTED_EXTREMES), vectors.T)
    rows = np.unique(_concatenate([lowest(nodes, PLOTTED_SAMPLE), *extremes], np.int64))
    rows = rows[np.argsort(nodes[rows])]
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
    return np.concatenate([np.empty(0, dtype), *arrays])
