"""Merge communities across the whole hierarchy, where early splits may have cut through them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.threads import in_parallel
from callweave.methods.labels import Labels
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.likelihood import pair_support
from callweave.methods.spectral.ties import Ties

MOST_ROUNDS = 10
LEAST_AFFINITY = 0.1  # of one community's outside ties must lead to the other
# Which pairs stay apart in any case: from the communities, the pairs, and their plain support.
Exemption = Callable[[Communities, NDArray, NDArray], NDArray]


class Quotient(NamedTuple):
    """A graph of communities, with what lies within each."""

    between: Graph
    inner: NDArray[np.float64]  # twice the weight

    @classmethod
    def of(cls, graph: Graph, labels: Labels) -> "Quotient":
        return cls(graph.contracted(labels), graph.inner_weights(labels))

    @property
    def volumes(self) -> NDArray[np.float64]:
        return self.inner + self.between.strengths()

    def pairs(self) -> NDArray[np.int32]:
        """The two ends of each entry of `between`, as two rows."""
        return np.stack([self.between.rows(), self.between.neighbours])

    def merged(self, labels: Labels) -> "Quotient":
        inner = np.bincount(labels, self.inner) + self.between.inner_weights(labels)
        return Quotient(self.between.contracted(labels), inner)

    def pair_support(
        self, ends: NDArray, entries: NDArray, sizes: NDArray, ties: NDArray
    ) -> NDArray:
        """The support for keeping apart the two ends of some entries of `between`."""
        across = self.between.weights[entries].astype(float)
        return pair_support(self.inner[ends], sizes[ends], across, ties)


def merge_unsupported(
    ties: Ties, found: Communities, threshold: float, exempt: Exemption | None = None
) -> Communities:
    """Merge neighbours whose union would not be split between them."""
    plain, discounted = in_parallel(lambda graph: Quotient.of(graph, found.labels), ties[:2])
    for _ in range(MOST_ROUNDS):
        entries, sizes = _close_pairs(plain), found.sizes  # both quotients' entries line up
        ends = plain.pairs()[:, entries]
        count = plain.inner[ends].sum(axis=0) + 2 * plain.between.weights[entries]
        stays = discounted.pair_support(ends, entries, sizes, count) > threshold
        if exempt:
            stays |= exempt(found, ends, plain.pair_support(ends, entries, sizes, count))
        if stays.all():
            break
        found, renamed = merge_pairs(found, ends[:, ~stays].T)
        plain, discounted = plain.merged(renamed), discounted.merged(renamed)
    return found


def merge_pairs(found: Communities, pairs: NDArray) -> tuple[Communities, Labels]:
    """Merge pairs in order, each community once. Also returns the new number of each old one.

    The union takes the larger one's place in the tree.
    """
    sizes, host = found.sizes, np.arange(len(found.paths), dtype=np.int32)
    used: set[int] = set()
    for a, b in pairs.tolist():
        if a not in used and b not in used:
            used |= {a, b}
            host[[a, b]] = a if sizes[a] >= sizes[b] else b
    renamed = np.unique(host, return_inverse=True)[1].astype(np.int32)
    return found.relabelled(host[found.labels]), renamed


def _close_pairs(quotient: Quotient) -> NDArray:
    """The entries of the pairs that are worth testing, the most closely tied first."""
    ends, across, volumes = quotient.pairs(), quotient.between.weights, quotient.volumes
    affinity = across / quotient.between.strengths()[ends].min(axis=0)
    is_close = (affinity > LEAST_AFFINITY) & (across * volumes.sum() > volumes[ends].prod(axis=0))
    close = np.flatnonzero(is_close & (ends[0] < ends[1]))
    return close[np.argsort(-affinity[close], kind="stable")]
