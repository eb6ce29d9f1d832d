"""Hierarchical k-way clustering as published (Kurucz's thesis, Algorithm 4.2.6)."""

import heapq

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.methods.labels import Labels
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities, children, draws
from callweave.methods.spectral.proposal import propose
from callweave.methods.spectral.redistribute import redistribute
from callweave.settings.tree import SpectralSettings

EFFORTS = (1, 2, 4)
SMALLEST_TO_SPLIT = 16


def cluster_as_published(
    graph: Graph,
    in_core: NDArray[np.bool_],
    components: Communities,
    wanted: int | None,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Split the largest community until there are enough or, with no number, while that pays."""
    waiting = [(-len(nodes), path, nodes) for path, nodes in components.leaves()]
    done: list = []
    while waiting:
        _, path, nodes = heapq.heappop(waiting)
        k = settings.branching
        if wanted:
            k = min(k, wanted - len(done) - len(waiting))
        if k > 1 and len(nodes) >= SMALLEST_TO_SPLIT:
            part = graph.subgraph(nodes)
            parts = split(part, in_core[nodes], k, settings, draws(seed, path))
            if parts.any() and (wanted or part.modularity(parts) >= settings.min_modularity):
                for child in children((path, nodes), parts):
                    heapq.heappush(waiting, (-len(child[1]), *child))
                continue
        done.append((path, nodes))
    return Communities.of(done, graph.size)


def split(
    graph: Graph, in_core: NDArray[np.bool_], k: int, settings: SpectralSettings, rng: Generator
) -> Labels:
    """Cut a connected graph into at most k connected parts; into one if every try fails."""
    for effort in EFFORTS:  # more dimensions and a laxer balance each time
        proposed = propose(graph, in_core, k, min(settings.dimensions, k) * effort, settings, rng)
        parts = redistribute(graph, proposed, graph.size / (k * settings.balance * effort))
        if parts.any():
            break
    return parts
