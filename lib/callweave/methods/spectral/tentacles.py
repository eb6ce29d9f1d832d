"""Contract tentacles, which are chains and trees of low-degree nodes, before an embedding.

This is Algorithm 4.2.5 of Kurucz's thesis. We depart from it by limiting the size of a contracted
node, because a sparse graph would otherwise collapse into a single one.
"""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.methods.labels import Labels
from callweave.methods.spectral.graph import Graph

# The cap on rounds of contraction.
MAX_ROUNDS = 20


def contract_tentacles(graph: Graph, max_degree: int, max_size: int) -> tuple[Graph, Labels]:
    """Repeatedly merge each node of low degree into its neighbour of lowest degree.

    Args:
        graph: The graph.
        max_degree: Nodes with at most this many neighbours are merged.
        max_size: The most original nodes that a merged node may stand for. Without this limit, a
            sparse graph would collapse into one node.

    Returns:
        The reduced graph, and for each original node the reduced node that stands for it.
    """
    reduced_node = np.arange(graph.size, dtype=np.int32)
    for _ in range(MAX_ROUNDS):
        targets = _contraction_targets(
            graph.starts, graph.neighbours, np.bincount(reduced_node), max_degree, max_size
        )
        merged = np.unique(targets, return_inverse=True)[1].astype(np.int32)  # numbered from 0
        if merged.max() + 1 == graph.size:  # Nothing was merged.
            break
        graph, reduced_node = graph.contract(merged), merged[reduced_node]
    return graph, reduced_node


@kernel
def _contraction_targets(
    starts: NDArray, neighbours: NDArray, sizes: NDArray, max_degree: int, max_size: int
) -> NDArray:
    """Return the node that each node merges into in one round of contraction, or itself if none.

    A node of at most `max_degree` picks the neighbour of lowest degree that keeps their joint size
    within `max_size`. A node that has absorbed another waits for the next round, since its degree
    has changed. `sizes` counts the original nodes in each node, and is updated in place.
    """
    degrees = starts[1:] - starts[:-1]
    targets: NDArray = np.arange(len(sizes))
    has_absorbed = np.zeros(len(sizes), np.bool_)
    for v in range(len(sizes)):
        if degrees[v] > max_degree or has_absorbed[v]:
            continue
        best = -1
        for neighbour in neighbours[starts[v] : starts[v + 1]]:
            u = targets[neighbour]  # The neighbour may already have merged into another node.
            if sizes[u] + sizes[v] <= max_size and (best < 0 or degrees[u] < degrees[best]):
                best = u
        if best >= 0:
            targets[v], has_absorbed[best] = best, True
            sizes[best] += sizes[v]
    return targets
