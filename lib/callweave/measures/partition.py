"""Measures of a partition by its ties (Kurucz's thesis, section 3.1.4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class CommunityGraph:
    """A graph seen from its communities: one entry for each linked pair, with `a` <= `b`."""

    sizes: NDArray[np.int64]
    a: NDArray[np.int64]
    b: NDArray[np.int64]
    ties: NDArray[np.int64]
    weight: Floats

    def inside(self, amount: NDArray) -> NDArray:
        return np.bincount(self.a, amount * (self.a == self.b), len(self.sizes))

    def leaving(self, amount: NDArray) -> NDArray:
        across, count = amount * (self.a != self.b), len(self.sizes)
        return np.bincount(self.a, across, count) + np.bincount(self.b, across, count)


def community_measures(graph: CommunityGraph) -> dict[str, NDArray]:
    """A value for each community. Both modularities are its share of the partition's."""
    inside, cut = graph.inside(graph.weight), graph.leaving(graph.weight)
    volume = 2 * inside + cut
    sizes = graph.sizes.astype(float)
    modularity = ratio(2 * inside, volume.sum()) - ratio(volume, volume.sum()) ** 2
    weighted_pairs = graph.leaving(graph.weight * sizes[graph.a] * sizes[graph.b])
    return {
        "internal_ties": graph.inside(graph.ties).astype(np.int64),
        "cut_ties": graph.leaving(graph.ties).astype(np.int64),
        "internal_weight": inside.astype(float),
        "cut_weight": cut.astype(float),
        "conductance": ratio(cut, np.minimum(volume, volume.sum() - volume)),
        "cluster_ratio": ratio(graph.leaving(graph.ties), 2 * sizes * (sizes.sum() - sizes)),
        "weighted_cluster_ratio": ratio(cut, 2 * weighted_pairs),
        "modularity": modularity,
        "normalized_modularity": ratio(sizes.sum(), sizes) * modularity,
    }


def partition_measures(graph: CommunityGraph) -> dict[str, float]:
    """The thesis's sums over i ≠ j are over ordered pairs of communities."""
    each = community_measures(graph)
    sizes = graph.sizes.astype(float)
    weighted_pairs = graph.leaving(graph.weight * sizes[graph.a] * sizes[graph.b]).sum()
    measures = {
        "cluster_ratio": ratio(each["cut_ties"].sum() / 2, sizes.sum() ** 2 - sizes @ sizes),
        "weighted_cluster_ratio": ratio(each["cut_weight"].sum() / 2, weighted_pairs),
        "modularity": each["modularity"].sum(),
        "normalized_modularity": each["normalized_modularity"].sum(),
        "conductance": ratio(each["conductance"] @ sizes, sizes.sum()),
    }
    return {name: float(value) for name, value in measures.items()}


def ratio(part: NDArray | float, whole: NDArray | float) -> Floats:
    """Divide, with nothing out of nothing as 0."""
    result = np.zeros(np.broadcast(part, whole).shape)
    return np.divide(part, whole, out=result, where=np.not_equal(whole, 0))
