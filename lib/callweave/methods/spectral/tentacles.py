"""Tentacle contraction (Kurucz's thesis, Algorithm 4.2.5)."""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.methods.labels import Labels
from callweave.methods.spectral.graph import Graph

MOST_ROUNDS = 20


def contract_tentacles(graph: Graph, degree: int, largest: int) -> tuple[Graph, Labels]:
    """Merge each node of low degree into its neighbour of lowest degree, again and again.

    Returns the smaller graph, and where each node went. A sparse graph would be swallowed whole,
    so no merged node may stand for more than `largest` of the original ones.
    """
    went_to = np.arange(graph.size, dtype=np.int32)
    for _ in range(MOST_ROUNDS):
        hosts = _hosts(graph.starts, graph.neighbours, np.bincount(went_to), degree, largest)
        merged = np.unique(hosts, return_inverse=True)[1].astype(np.int32)
        if merged.max() + 1 == graph.size:
            break
        graph, went_to = graph.contracted(merged), merged[went_to]
    return graph, went_to


@kernel
def _hosts(
    starts: NDArray, neighbours: NDArray, sizes: NDArray, degree: int, largest: int
) -> NDArray:
    """One round. A node that has taken in another waits, since its degree has changed."""
    degrees = starts[1:] - starts[:-1]
    hosts: NDArray = np.arange(len(sizes))
    is_host = np.zeros(len(sizes), np.bool_)
    for v in range(len(sizes)):
        if degrees[v] > degree or is_host[v]:
            continue
        best = -1
        for neighbour in neighbours[starts[v] : starts[v + 1]]:
            u = hosts[neighbour]
            if sizes[u] + sizes[v] <= largest and (best < 0 or degrees[u] < degrees[best]):
                best = u
        if best >= 0:
            hosts[v], is_host[best] = best, True
            sizes[best] += sizes[v]
    return hosts
