"""Embed a graph with filtered random vectors, and collect the nodes on each of its spokes.

A spoke is a line of points through the origin, on which the members of a dense group lie. Its tip
is the node furthest out. These steps serve the default search in `peeling`.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg import subspace
from callweave.linalg.jit import kernel, prefetch, span, upcoming
from callweave.linalg.lanczos import spectrum_bounds
from callweave.linalg.panels import PANEL_WIDTH
from callweave.linalg.rows import starts_of
from callweave.linalg.threads import over_rows
from callweave.methods.spoken.candidates import Candidates, bounds_of
from callweave.methods.spoken.groups import MAX_GROUP_SIZE

# At least this is added to every degree before normalising, so that the star around a hub has an
# eigenvalue of 0.22 at most.
REGULARIZATION = 20
FILTER_DEGREE = 10  # the degree of the Chebyshev polynomial that filters the random vectors
FILTER_CUTOFF = 0.6  # the filter damps eigenvalues below this share of the largest
MIN_SPOKE_LENGTH = 1e-3  # a spoke shorter than this share of the longest waits for a later round
MIN_COSINE = 0.7  # the least cosine with the tip for a node to lie on its spoke
MIN_LENGTH_SHARE = 0.25  # the least distance out along the spoke, as a share of the tip's distance


def find_spokes(
    matrix: csr_array, is_searched: NDArray, end: int, min_size: float, rng: Generator
) -> tuple[Candidates, NDArray[np.float32]]:
    """Return the spokes, the longest first, and every node's distance from the origin.

    Args:
        matrix: The symmetric matrix of the whole graph. Its weights are ignored.
        is_searched: Marks its entries that take part. There must be some.
        end: 1 for the top of the spectrum, where cliques show, and -1 for bipartite groups.
        min_size: Spokes of fewer nodes are left out.
    """
    degrees = np.diff(matrix.indptr)
    scale = ((degrees + max(REGULARIZATION, degrees.mean())) ** -0.5).astype(np.float32)
    rows, operator = _operator(matrix, is_searched, scale, end)
    low, top = spectrum_bounds(operator, rng)
    block = subspace.random_block(len(rows), PANEL_WIDTH, np.float32, rng)
    subspace.chebyshev_filter(operator, block, FILTER_DEGREE, low, FILTER_CUTOFF * top, top)
    points, lengths = block[0], np.empty(len(rows), np.float32)

    def measure(chunk: slice) -> None:
        # Scaling by 1 / sqrt(degree) puts a group's members equally far out, at any degree.
        points[chunk] *= scale[rows[chunk], None]
        lengths[chunk] = np.sqrt(np.einsum("ij,ij->i", points[chunk], points[chunk]))

    over_rows(measure, len(rows))
    arrays = (operator.indptr, operator.indices, lengths)
    least = MIN_SPOKE_LENGTH * lengths.max()
    tips = np.concatenate(over_rows(lambda r: _tips(*arrays, least, r.start, r.stop), len(rows)))
    tips = tips[np.argsort(-lengths[tips], kind="stable")]
    bounds, nodes, sides = _follow_spokes(*arrays, points, tips, end, float(min_size))
    by_node = np.zeros(matrix.shape[0], np.float32)
    by_node[rows] = lengths
    return Candidates(bounds, rows[nodes], sides), by_node


def _operator(
    matrix: csr_array, is_kept: NDArray, scale: NDArray, sign: int
) -> tuple[NDArray[np.int32], csr_array]:
    """Return the rows that have a kept entry, and `sign` times the normalised matrix of those."""
    degrees = np.empty(matrix.shape[0], np.int32)
    over_rows(lambda r: _count_kept(starts_of(matrix.indptr, r), is_kept, degrees[r]), len(degrees))
    rows = np.flatnonzero(degrees).astype(np.int32)
    position = np.cumsum(degrees > 0, dtype=np.int32)
    starts = bounds_of(degrees[rows]).astype(np.int32)
    columns, values = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.float32)
    # One array holds both things that an entry needs of its column, to halve the cache misses.
    by_column = np.column_stack([position - 1, scale.view(np.int32)])
    arrays = matrix.indptr, matrix.indices, is_kept, by_column, by_column.view(np.float32), sign
    over_rows(lambda r: _copy_kept(*arrays, rows[r], starts[r.start], columns, values), len(rows))
    return rows, csr_array((values, columns, starts), (len(rows),) * 2)


@kernel
def _count_kept(starts: NDArray, is_kept: NDArray, counts: NDArray) -> None:
    for v in range(len(counts)):
        count = 0
        for at in span(starts, v):
            count += is_kept[at]
        counts[v] = count


@kernel
def _copy_kept(
    starts: NDArray,
    neighbours: NDArray,
    is_kept: NDArray,
    positions: NDArray,
    scales: NDArray,
    sign: int,
    rows: NDArray,
    end: int,
    columns: NDArray,
    values: NDArray,
) -> None:
    """Write the kept entries of some rows, from `end` on, renumbered and scaled at both ends."""
    for v in rows:
        for at in span(starts, v):
            prefetch(positions, upcoming(neighbours, at))
            if is_kept[at]:
                u = np.uint32(neighbours[at])
                columns[end], values[end] = positions[u, 0], sign * (scales[v, 1] * scales[u, 1])
                end += 1


@kernel
def _tips(
    starts: NDArray, neighbours: NDArray, lengths: NDArray, least: float, first: int, end: int
) -> NDArray:
    """Return the nodes of `first:end` at which a spoke may end.

    A tip lies further out than `least`, and has at least three neighbours, none of them further.
    """
    tips, count = np.empty(end - first, np.int32), 0
    for v in range(first, end):
        if lengths[v] > least and starts[v + 1] - starts[v] >= 3:
            furthest = lengths[v]
            for at in span(starts, v):
                prefetch(lengths, upcoming(neighbours, at))
                furthest = max(furthest, lengths[np.uint32(neighbours[at])])
            tips[count] = v
            count += furthest == lengths[v]
    return tips[:count]


@kernel
def _follow_spokes(
    starts: NDArray,
    neighbours: NDArray,
    lengths: NDArray,
    points: NDArray,
    tips: NDArray,
    sign: int,
    min_size: float,
) -> tuple:
    """Collect the nodes on each tip's spoke by breadth-first search. A node joins only one.

    A neighbour joins if its point has nearly the tip's direction and lies far enough out. With a
    `sign` of -1, the two sides of a bipartite group lie on opposite sides of the origin.

    Returns:
        The arrays of `Candidates`, not sorted, in which the tip is on side 0.
    """
    # `nodes` is also the queue. A node's length is cleared when it joins, so that it cannot again.
    nodes, sides = np.empty(len(lengths), np.int32), np.empty(len(lengths), np.int8)
    bounds, count, unvisited = np.zeros(len(tips) + 1, np.int64), 0, lengths.copy()
    for tip in tips:
        if not unvisited[tip]:
            continue
        head, least = bounds[count], MIN_LENGTH_SHARE * lengths[tip]
        nodes[head], sides[head], unvisited[tip] = tip, 0, 0
        tail, limit = head + 1, head + MAX_GROUP_SIZE
        while head < tail < limit:
            ray = (1 - 2 * sides[head]) * sign  # 1 on the tip's side of the origin, and -1 opposite
            for at in span(starts, nodes[head]):
                u = np.uint32(neighbours[at])
                if unvisited[u] < least or tail == limit:
                    continue
                dot_with_tip = 0.0
                for d in range(PANEL_WIDTH):
                    dot_with_tip += np.float64(points[u, d]) * points[tip, d]
                if ray * dot_with_tip / lengths[tip] >= max(MIN_COSINE * unvisited[u], least):
                    nodes[tail], sides[tail], unvisited[u] = u, ray < 0, 0
                    prefetch(neighbours, starts[u])
                    tail += 1
            head += 1
        if tail - bounds[count] >= min_size:
            count += 1
            bounds[count] = tail
    return bounds[: count + 1], nodes[: bounds[count]], sides[: bounds[count]]
