"""Count the triangles on each tie of a graph."""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span
from callweave.linalg.threads import over_rows


def triangles_per_tie(starts: NDArray, neighbours: NDArray) -> NDArray[np.int32]:
    """A count for each entry of a symmetric matrix without loops, whose rows are sorted."""
    counts = np.zeros(len(neighbours), np.int32)
    over_rows(lambda r: _count(starts, neighbours, counts, r.start, r.stop), len(starts) - 1)
    _mirror(starts, neighbours, counts)
    return counts


@kernel
def _count(starts: NDArray, neighbours: NDArray, counts: NDArray, first: int, end: int) -> None:
    """Count a tie at its end of higher degree, by walking the other: no hub is walked twice."""
    is_marked = np.zeros(len(starts) - 1, np.uint8)
    for v in range(first, end):
        degree = starts[v + 1] - starts[v]
        for at in span(starts, v):
            is_marked[np.uint32(neighbours[at])] = 1
        for at in span(starts, v):
            u = neighbours[at]
            other = starts[u + 1] - starts[u]
            if other < degree or (other == degree and u < v):
                common = 0
                for there in span(starts, u):
                    common += is_marked[np.uint32(neighbours[there])]
                counts[at] = common
        for at in span(starts, v):
            is_marked[np.uint32(neighbours[at])] = 0


@kernel
def _mirror(starts: NDArray, neighbours: NDArray, counts: NDArray) -> None:
    next_in_row = starts[:-1].copy()
    for v in range(len(next_in_row)):
        for at in span(starts, v):
            u = neighbours[at]
            if u > v:
                twin = next_in_row[u]
                next_in_row[u] += 1
                counts[at] = counts[twin] = counts[at] + counts[twin]
