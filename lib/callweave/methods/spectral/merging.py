"""Merge communities across the whole hierarchy, to repair early splits that cut through one.

The design is this project's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.threads import in_parallel
from callweave.methods.labels import Labels
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.likelihood import Threshold, pair_support
from callweave.methods.spectral.ties import Ties

# The cap on rounds of merging. A community takes part in at most one merge in a round.
MAX_ROUNDS = 10
# Two communities are tested for a merge only if more than this share of the weight that leaves one
# of them goes to the other.
MIN_AFFINITY = 0.1
# Returns a mask of the pairs that must not be merged. It takes the communities, the pairs as two
# rows, and each pair's support under the plain weights.
Exemption = Callable[[Communities, NDArray, NDArray], NDArray]


class QuotientGraph(NamedTuple):
    """A graph with one node for each community, which also records the weight within each.

    Attributes:
        between: The summed weights between communities.
        inner: Twice the weight within each community.
    """

    between: Graph
    inner: NDArray[np.float64]

    @classmethod
    def of(cls, graph: Graph, labels: Labels) -> "QuotientGraph":
        """Contract each community of `labels` to one node."""
        return cls(*graph.contract_with_inner(labels))

    @property
    def volumes(self) -> NDArray[np.float64]:
        """The total strength of each community's members."""
        return self.inner + self.between.strengths()

    def pairs(self) -> NDArray[np.int32]:
        """Return the two communities of each entry of `between`, as two rows.

        Each adjacent pair appears twice, once in each order.
        """
        return np.stack([self.between.rows(), self.between.neighbours])

    def contract(self, labels: Labels) -> "QuotientGraph":
        """Return the quotient graph after merging the communities that have the same label."""
        between, newly_inner = self.between.contract_with_inner(labels)
        return QuotientGraph(between, np.bincount(labels, self.inner) + newly_inner)

    def pair_support(
        self, ends: NDArray, entries: NDArray, sizes: NDArray, ties: NDArray
    ) -> NDArray:
        """Return the support for keeping each of some adjacent pairs of communities apart.

        Args:
            ends: The pairs, as two rows.
            entries: The index of each pair among the entries of `between`.
            sizes: The number of members of every community.
            ties: Twice the number of ties within each pair's union.
        """
        across = self.between.weights[entries].astype(float)
        return pair_support(self.inner[ends], sizes[ends], across, ties)


def merge_unsupported(
    ties: Ties, found: Communities, threshold: Threshold, exempt: Exemption | None = None
) -> Communities:
    """Merge adjacent communities whose separation would not pass the test for a split.

    Args:
        ties: The graph, with its plain and discounted weights.
        found: Its communities.
        threshold: A pair stays apart if its support under the discounted weights is above this.
        exempt: Names further pairs that stay apart whatever that support is.
    """
    # `ties[:2]` is the graph under its plain weights and under those discounted for triangles.
    plain, discounted = in_parallel(lambda graph: QuotientGraph.of(graph, found.labels), ties[:2])
    for _ in range(MAX_ROUNDS):
        # The two quotient graphs differ only in their weights, so `entries` indexes both.
        entries, sizes = _candidate_pairs(plain), found.sizes
        ends = plain.pairs()[:, entries]
        # Plain weights read as counts, so this stands for twice the ties within each pair's union.
        union_ties = plain.inner[ends].sum(axis=0) + 2 * plain.between.weights[entries]
        stays_apart = discounted.pair_support(ends, entries, sizes, union_ties) > threshold(
            sizes[ends].sum(axis=0)
        )
        if exempt:
            stays_apart |= exempt(found, ends, plain.pair_support(ends, entries, sizes, union_ties))
        if stays_apart.all():
            break
        found, new_numbers = merge_pairs(found, ends[:, ~stays_apart].T)
        plain, discounted = plain.contract(new_numbers), discounted.contract(new_numbers)
    return found


def merge_pairs(found: Communities, pairs: NDArray) -> tuple[Communities, Labels]:
    """Merge pairs of communities in order, skipping a pair if either one is already merged.

    The union takes the path of the larger community.

    Args:
        found: The communities.
        pairs: One row of two labels for each pair.

    Returns:
        The merged communities, and the new label of each old community.
    """
    sizes, merged_into = found.sizes, np.arange(len(found.paths), dtype=np.int32)
    used: set[int] = set()
    for a, b in pairs.tolist():
        if a not in used and b not in used:
            used |= {a, b}
            merged_into[[a, b]] = a if sizes[a] >= sizes[b] else b
    # Number the surviving communities from 0, as `with_labels` does.
    new_numbers = np.unique(merged_into, return_inverse=True)[1].astype(np.int32)
    return found.with_labels(merged_into[found.labels]), new_numbers


def _candidate_pairs(quotient: QuotientGraph) -> NDArray:
    """Return the entries of `quotient.between` whose two communities are worth testing for a merge.

    The weight between the two must be more than chance would give. As a share of all the weight
    that leaves one of them, it must also exceed `MIN_AFFINITY`. Each pair is listed once, in order
    of decreasing share.
    """
    ends, across, volumes = quotient.pairs(), quotient.between.weights, quotient.volumes
    affinity = across / quotient.between.strengths()[ends].min(axis=0)
    is_close = (affinity > MIN_AFFINITY) & (across * volumes.sum() > volumes[ends].prod(axis=0))
    close = np.flatnonzero(is_close & (ends[0] < ends[1]))
    return close[np.argsort(-affinity[close], kind="stable")]
