"""Small cluster redistribution (Kurucz's thesis, Algorithm 4.2.1)."""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.methods.labels import UNPLACED, Labels
from callweave.methods.spectral.graph import Graph


def redistribute(graph: Graph, labels: Labels, smallest: float) -> Labels:
    """Keep the largest piece of each part, if it is large enough, and hand out everyone else.

    The graph must be connected. So is each part that is returned.
    """
    pieces = graph.pieces(labels)
    placed = pieces != UNPLACED
    sizes = np.bincount(pieces[placed])
    part_of_piece = np.zeros(len(sizes), np.int32)
    part_of_piece[pieces[placed]] = labels[placed]
    largest_first = np.argsort(-sizes, kind="stable")
    kept = largest_first[np.unique(part_of_piece[largest_first], return_index=True)[1]]
    kept = kept[sizes[kept] >= smallest]
    if len(kept) < 2:
        return np.zeros(graph.size, np.int32)
    renamed = np.full(len(sizes) + 1, UNPLACED, np.int32)  # the extra slot serves UNPLACED itself
    renamed[kept] = np.arange(len(kept))
    return place_outliers(graph, renamed[pieces])


def place_outliers(graph: Graph, labels: Labels) -> Labels:
    """Give each unplaced node to the part that it is most tied to, in outward waves."""
    return _place_outliers(*graph, labels.copy())


@kernel
def _place_outliers(
    starts: NDArray, neighbours: NDArray, weights: NDArray, labels: NDArray
) -> NDArray:
    pull = np.zeros(labels.max() + 1)
    queue, choice = np.empty(len(labels), np.int32), np.empty(len(labels), np.int32)
    is_queued = labels != UNPLACED
    head = tail = 0
    for v in np.flatnonzero(labels == UNPLACED):
        for u in neighbours[starts[v] : starts[v + 1]]:
            if labels[u] != UNPLACED:
                queue[tail], is_queued[v] = v, True
                tail += 1
                break
    while head < tail:
        wave = queue[head:tail]
        head = tail
        for v in wave:
            choice[v] = UNPLACED
            for at in range(starts[v], starts[v + 1]):
                part = labels[neighbours[at]]
                if part != UNPLACED:
                    pull[part] += weights[at]
                    if choice[v] == UNPLACED or pull[part] > pull[choice[v]]:
                        choice[v] = part
            for u in neighbours[starts[v] : starts[v + 1]]:
                if labels[u] != UNPLACED:
                    pull[labels[u]] = 0
                elif not is_queued[u]:
                    queue[tail], is_queued[u] = u, True
                    tail += 1
        for v in wave:  # a wave moves at once, so the order within it does not matter
            labels[v] = choice[v]
    return labels
