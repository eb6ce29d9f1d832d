"""Small cluster redistribution (Kurucz's thesis, Algorithm 4.2.1)."""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.methods.labels import UNPLACED, Labels, compact
from callweave.methods.spectral.graph import Graph


def redistribute(graph: Graph, labels: Labels, smallest: float) -> Labels:
    """Keep the largest piece of each part, if it is large enough, and hand out everyone else.

    The graph must be connected. So is each part that is returned.
    """
    kept = _largest_pieces(graph, labels, smallest)
    if (kept == UNPLACED).all():
        return np.zeros(graph.size, np.int32)
    return compact(place_outliers(graph, kept))


def reconnect(graph: Graph, labels: Labels) -> Labels:
    """Hand out the pieces that have come off each part. Parts keep their numbers."""
    return place_outliers(graph, _largest_pieces(graph, labels, smallest=1))


def without_lone_members(graph: Graph, labels: Labels) -> Labels:
    """Give a node that is a part by itself to a larger part that it is tied to, if there is one."""
    is_lone = np.bincount(labels)[labels] == 1
    if not is_lone.any():
        return labels
    can_join = is_lone & (graph.matrix() @ ~is_lone > 0)
    return place_outliers(graph, np.where(can_join, np.int32(UNPLACED), labels))


def _largest_pieces(graph: Graph, labels: Labels, smallest: float) -> Labels:
    pieces = graph.pieces(labels) + 1  # piece 0 is the unplaced
    sizes = np.bincount(pieces)
    part_of_piece = np.full(len(sizes), UNPLACED, np.int32)
    part_of_piece[pieces] = labels
    largest_first = np.argsort(-sizes, kind="stable")
    kept = largest_first[np.unique(part_of_piece[largest_first], return_index=True)[1]]
    kept = kept[sizes[kept] >= smallest]
    renamed = np.full(len(sizes), UNPLACED, np.int32)
    renamed[kept] = part_of_piece[kept]
    return renamed[pieces]


def place_outliers(graph: Graph, labels: Labels) -> Labels:
    """Give each unplaced node to the part that it is most tied to, in outward waves."""
    return _place_outliers(*graph, labels.copy()) if labels.min() == UNPLACED else labels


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
