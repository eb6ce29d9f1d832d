"""Measures of each node's place in a graph that fits the driver. They equal NetworkX's."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.matrices import pattern
from callweave.linalg.rows import with_values
from callweave.linalg.threads import in_parallel
from callweave.linalg.triangles import triangles_per_tie

DAMPING = 0.85
PAGERANK_ROUNDS = 30  # each leaves 0.56 of the error, where a plain power step leaves 0.85


def node_measures(weights: csr_array) -> dict[str, NDArray]:
    """Return the columns that `graph.centrality` computes on the engine, for a symmetric matrix."""
    starts, neighbours = weights.indptr, weights.indices
    degrees = np.diff(starts).astype(np.int64)
    triangles = with_values(weights, triangles_per_tie(starts, neighbours))
    tasks = {
        "pagerank": lambda: pagerank(weights),
        "core_number": lambda: _core_numbers(starts, neighbours),
        "triangles": lambda: triangles.sum(axis=1, dtype=np.int64) // 2,
        "neighbours_contacts": lambda: pattern(weights, np.int64) @ degrees,
    }
    columns = in_parallel(lambda task: task(), tasks.values())
    return {"contacts": degrees} | dict(zip(tasks, columns, strict=True))


def pagerank(weights: csr_array) -> NDArray[np.float64]:
    """Return each node's PageRank by weight. The ranks sum to 1."""
    weights = weights.astype(np.float64)
    strengths = weights.sum(axis=1)
    passed_on = np.divide(DAMPING, strengths, np.zeros(len(strengths)), where=strengths > 0)
    before = ranks = np.ones(len(strengths))
    for step in chebyshev_steps():
        plain = weights @ (ranks * passed_on) + (1 - DAMPING)
        before, ranks = ranks, before + step * (plain - before)
    return ranks / ranks.sum()


def chebyshev_steps() -> Iterator[float]:
    """Yield the step lengths of Chebyshev's acceleration (Golub and Varga, 1961).

    It applies because a random walk on an undirected graph has real eigenvalues. It needs no inner
    products, so a round on the engine is one join and one sum.
    """
    yield 1.0
    step = 2.0
    for _ in range(PAGERANK_ROUNDS - 1):
        step = 1 / (1 - DAMPING * DAMPING * step / 4)
        yield step


@kernel
def _core_numbers(starts: NDArray, neighbours: NDArray) -> NDArray:
    """Peel off the nodes of lowest degree, a level at a time (Batagelj and Zaveršnik, 2003)."""
    degrees = (starts[1:] - starts[:-1]).astype(np.int32)
    left, count = np.arange(len(degrees)), len(degrees)
    peeled = np.empty(len(degrees), np.int32)
    level = 0
    while count:
        waiting = kept = 0
        for v in left[:count]:
            if degrees[v] == level:
                peeled[waiting] = v
                waiting += 1
            elif degrees[v] > level:
                left[kept] = v
                kept += 1
        while waiting:
            waiting -= 1
            for at in span(starts, peeled[waiting]):
                u = neighbours[at]
                if degrees[u] > level:
                    degrees[u] -= 1
                    if degrees[u] == level:
                        peeled[waiting] = u
                        waiting += 1
        count, level = kept, level + 1
    return degrees.astype(np.int64)
