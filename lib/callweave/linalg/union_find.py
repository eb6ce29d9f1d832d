"""Connected components of a graph whose edges are seen once, a batch at a time."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel


def smallest_connected(size: int, batches: Iterable[Sequence[NDArray] | NDArray]) -> NDArray:
    """Label each of `size` nodes with the smallest node of its connected component.

    Each batch is two arrays, with the ends of some edges.

    >>> smallest_connected(5, [np.array([[4], [2]]), np.array([[1], [4]])]).tolist()
    [0, 1, 1, 3, 1]
    """
    parent = np.arange(size, dtype=np.int32)
    for first, second in batches:
        _unite(parent, first, second)
    while not np.array_equal(above := parent[parent], parent):  # Each round halves every path.
        parent = above
    return parent


@kernel
def _unite(parent: NDArray, first: NDArray, second: NDArray) -> None:
    """Join the trees of each edge's ends by Rem's algorithm. A parent is never above its child."""
    for at in range(len(first)):
        a, b = first[at], second[at]
        while parent[a] != parent[b]:
            if parent[a] < parent[b]:
                a, b = b, a
            above = parent[a]
            parent[a] = parent[b]
            if above == a:
                break
            a = above
