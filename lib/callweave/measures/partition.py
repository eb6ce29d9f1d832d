"""Measure the quality of a partition by its ties: cluster ratio, modularity and conductance.

The cluster ratios and modularities are those of Kurucz's thesis, section 3.1.4. The thesis negates
normalised modularity. Here it keeps the sign of modularity, so higher is better for both.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class CommunityGraph:
    """A graph summed up by community, which is all that the measures of a partition need.

    `a`, `b`, `ties` and `weight` have one entry for each pair of communities with a tie between
    them. An entry with `a == b` holds the ties inside one community.

    Attributes:
        sizes: The number of members of each community.
        a: The lower-numbered community of the pair.
        b: The other community, with `a <= b`.
        ties: The number of ties between the two.
        weight: The total weight of those ties.
    """

    sizes: NDArray[np.int64]
    a: NDArray[np.int64]
    b: NDArray[np.int64]
    ties: NDArray[np.int64]
    weight: Floats

    def sum_inside(self, amount: NDArray) -> NDArray:
        """Sum `amount`, such as `ties` or `weight`, over the ties inside each community."""
        return np.bincount(self.a, amount * (self.a == self.b), len(self.sizes))

    def sum_leaving(self, amount: NDArray) -> NDArray:
        """Sum `amount`, such as `ties` or `weight`, over the ties that leave each community."""
        across, count = amount * (self.a != self.b), len(self.sizes)
        return np.bincount(self.a, across, count) + np.bincount(self.b, across, count)


def community_measures(graph: CommunityGraph) -> dict[str, NDArray]:
    """Return the measures of quality of each community.

    Args:
        graph: The sizes of the communities, and the ties within and between them.

    Returns:
        Arrays with an entry for each community, under these keys:

        - `internal_ties`, `cut_ties`, `internal_weight`, `cut_weight`: the number and the weight of
          the ties inside it, and of those that leave it.
        - `conductance`: its cut weight, over the smaller of its volume and that of the rest.
        - `cluster_ratio`, `weighted_cluster_ratio`: as in `partition_measures`, but over only the
          pairs of communities that include it.
        - `modularity`: its term in the sum that is the partition's modularity.
        - `normalized_modularity`: that term, divided by its share of all members.
    """
    inside = graph.sum_inside(graph.weight)
    cut = graph.sum_leaving(graph.weight)
    volume = 2 * inside + cut
    sizes = graph.sizes.astype(float)
    modularity = ratio(2 * inside, volume.sum()) - ratio(volume, volume.sum()) ** 2
    weighted_pairs = graph.sum_leaving(graph.weight * sizes[graph.a] * sizes[graph.b])
    return {
        "internal_ties": graph.sum_inside(graph.ties).astype(np.int64),
        "cut_ties": graph.sum_leaving(graph.ties).astype(np.int64),
        "internal_weight": inside.astype(float),
        "cut_weight": cut.astype(float),
        "conductance": ratio(cut, np.minimum(volume, volume.sum() - volume)),
        "cluster_ratio": ratio(graph.sum_leaving(graph.ties), 2 * sizes * (sizes.sum() - sizes)),
        "weighted_cluster_ratio": ratio(cut, 2 * weighted_pairs),
        "modularity": modularity,
        "normalized_modularity": ratio(sizes.sum(), sizes) * modularity,
    }


def partition_measures(graph: CommunityGraph) -> dict[str, float]:
    """Return the measures of quality of a whole partition.

    Below, N_i is the size of community i, and w_ij the weight between i and j. As in Kurucz's
    thesis, a sum over i ≠ j is over ordered pairs, and so counts each pair of communities twice.

    Args:
        graph: The sizes of the communities, and the ties within and between them.

    Returns:
        A number under each of these keys:

        - `cluster_ratio`: the number of ties between communities, over Σ N_i N_j. Lower is better.
        - `weighted_cluster_ratio`: the weight between communities, over Σ w_ij N_i N_j.
        - `modularity`: Newman's weighted modularity.
        - `normalized_modularity`: the same sum, with each community's term divided by its share of
          all members.
        - `conductance`: the mean of the communities' conductances, weighted by their sizes.
    """
    per_community = community_measures(graph)
    sizes = graph.sizes.astype(float)
    weighted_pairs = graph.sum_leaving(graph.weight * sizes[graph.a] * sizes[graph.b]).sum()
    measures = {
        # The cuts are halved because a tie is in the cut of both of its communities.
        "cluster_ratio": ratio(
            per_community["cut_ties"].sum() / 2, sizes.sum() ** 2 - sizes @ sizes
        ),
        "weighted_cluster_ratio": ratio(per_community["cut_weight"].sum() / 2, weighted_pairs),
        "modularity": per_community["modularity"].sum(),
        "normalized_modularity": per_community["normalized_modularity"].sum(),
        "conductance": ratio(per_community["conductance"] @ sizes, sizes.sum()),
    }
    return {name: float(value) for name, value in measures.items()}


def ratio(part: NDArray | float, whole: NDArray | float) -> Floats:
    """Return `part / whole` element by element, with 0 wherever `whole` is 0."""
    result = np.zeros(np.broadcast(part, whole).shape)
    return np.divide(part, whole, out=result, where=np.not_equal(whole, 0))
