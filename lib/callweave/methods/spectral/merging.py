"""Merge communities across the whole hierarchy, where early splits may have cut through them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.methods.labels import Labels
from callweave.methods.spectral.evidence import pair_support
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.splitting import Bar
from callweave.methods.spectral.ties import Ties

MOST_ROUNDS = 10
LEAST_AFFINITY = 0.1  # of one community's outside ties must lead to the other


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


def merge_unsupported(ties: Ties, found: Communities, bar: Bar) -> Communities:
    """Merge neighbours whose union would not be split between them."""
    plain, discounted = (Quotient.of(graph, found.labels) for graph in ties[:2])
    knit = np.bincount(found.labels, ties.is_knit())
    for _ in range(MOST_ROUNDS):
        sizes = found.sizes
        pairs = _unsupported_pairs(plain, discounted, sizes, knit, bar)
        if not len(pairs):
            break
        found, renamed = merge_pairs(found, pairs)
        plain, discounted = plain.merged(renamed), discounted.merged(renamed)
        knit = np.bincount(renamed, knit)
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


def _unsupported_pairs(
    plain: Quotient, discounted: Quotient, sizes: NDArray, knit: NDArray, bar: Bar
) -> NDArray:
    """Closest first. Both quotients come from the same ties, so their entries line up."""
    ends, across, volumes = plain.pairs(), plain.between.weights, plain.volumes
    affinity = across / plain.between.strengths()[ends].min(axis=0)
    is_close = (affinity > LEAST_AFFINITY) & (across * volumes.sum() > volumes[ends].prod(axis=0))
    close = np.flatnonzero(is_close & (ends[0] < ends[1]))
    close = close[np.argsort(-affinity[close], kind="stable")]
    ends = ends[:, close]
    ties = plain.inner[ends].sum(axis=0) + 2 * across[close]

    def support_on(view: Quotient) -> NDArray:
        return pair_support(
            view.inner[ends], sizes[ends], view.between.weights[close].astype(float), ties
        )

    is_knit = 2 * knit[ends].sum(axis=0) > sizes[ends].sum(axis=0)
    stays = (support_on(discounted) > bar.pair) | (is_knit & (support_on(plain) > bar.knit))
    return ends[:, ~stays].T
