"""Fit last period's communities to this period's graph, as the start of a search."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from callweave.methods.labels import UNPLACED, Labels, by_size
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.redistribute import place_outliers
from callweave.methods.spectral.splitting import SMALLEST_TO_SPLIT


class Start(NamedTuple):
    communities: Communities  # connected
    previous: Labels  # the one that each node was in, or UNPLACED


def carried_over(graph: Graph, components: Labels, earlier: Communities) -> Start:
    """A community that has come apart yields a community for each sizeable piece.

    So do newcomers who keep to themselves, as those of a new town do. Everyone else goes with
    their neighbours.
    """
    start, paths = earlier.labels, earlier.paths
    is_new, newcomers = start == UNPLACED, len(paths)
    to_new, to_known = (graph.matrix() @ side.astype(np.float32) for side in (is_new, ~is_new))
    keeps_apart = is_new & ((to_new > to_known) | (to_known == 0))
    labels = np.where(keeps_apart, newcomers, start).astype(np.int32)
    pieces = by_size(graph.pieces(labels))
    first = np.unique(pieces, return_index=True)[1]
    is_kept = np.bincount(pieces) >= SMALLEST_TO_SPLIT
    is_kept[np.unique(labels[first], return_index=True)[1]] = True  # each one's largest piece
    is_kept &= labels[first] != UNPLACED
    # No component may be left without a community to go with.
    placed = np.flatnonzero(labels[first] != UNPLACED)
    is_kept[placed[np.unique(components[first[placed]], return_index=True)[1]]] = True

    kept = np.where(is_kept, np.cumsum(is_kept) - 1, UNPLACED).astype(np.int32)[pieces]
    places = [*paths, (1 + max((path[0] for path in paths), default=0),)]
    siblings: Counter[int] = Counter()
    new_paths = []
    for label, component in zip(
        *(a[first[is_kept]].tolist() for a in (labels, components)), strict=True
    ):
        new_paths.append((component, *places[label], siblings[label]))
        siblings[label] += 1
    previous = np.where(is_new, UNPLACED, kept).astype(np.int32)
    return Start(Communities(place_outliers(graph, kept), new_paths), previous)
