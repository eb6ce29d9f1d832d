"""A graph's ties, weighed in two ways: as they are, and as independent evidence.

Friends of friends call each other, so the ties of a clique are not separate reasons to believe in a
community. A tie in t triangles is discounted to 1 / (1 + t / 2). A clique of s nodes then weighs
s - 1, as a tree on them would, and circles of friends no longer look like parts of a town.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.triangles import triangles_per_tie
from callweave.methods.labels import Nodes
from callweave.methods.spectral.graph import Graph
from callweave.settings.tree import ScanSettings

LEAST_EVENNESS = 0.8  # mean² / mean square of the weights
KNIT_BELOW = 0.6  # of a node's weight is left after the discount


class Ties(NamedTuple):
    plain: Graph
    discounted: Graph
    in_core: NDArray[np.bool_]

    @classmethod
    def of(cls, graph: Graph, in_core: NDArray[np.bool_], *, discount: bool) -> "Ties":
        plain = graph._replace(weights=as_counts(graph.weights))
        if not discount:
            return cls(plain, plain, in_core)
        triangles = triangles_per_tie(graph.starts, graph.neighbours).astype(np.float32)
        return cls(plain, plain._replace(weights=plain.weights / (1 + triangles / 2)), in_core)

    def among(self, nodes: Nodes) -> "Ties":
        if len(nodes) == self.plain.size:
            return self
        plain, entries = self.plain.subgraph_and_entries(nodes)
        discounted = plain._replace(weights=self.discounted.weights.take(entries))
        return Ties(plain, discounted, self.in_core[nodes])

    def is_knit(self) -> NDArray[np.bool_]:
        """Which nodes have most of their ties in triangles."""
        return self.discounted.strengths() < KNIT_BELOW * self.plain.strengths()

    def share_beyond_chance(self) -> float:
        """The share of the triangles that a random graph with these degrees would not have."""
        degrees = np.diff(self.plain.starts).astype(float)
        by_chance = (degrees @ degrees / degrees.sum() - 1) ** 3  # six times the triangles
        found = 2 * (self.plain.weights / self.discounted.weights - 1).sum(dtype=float)
        return max(0.0, 1 - by_chance / found)


def as_counts(weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Weights that can be read as counts of independent ties.

    Widely spread weights are damped by roots, so that a few heavy ties do not decide everything.
    Then they are scaled until their mean square equals their mean, as for ties of weight 1, so that
    random weights add no evidence.
    """
    if len(weights) == 0 or weights.min() == weights.max():
        return np.ones_like(weights)
    for _ in range(20):
        mean, square = weights.mean(dtype=float), np.square(weights).mean(dtype=float)
        if mean**2 >= LEAST_EVENNESS * square:
            break
        weights = weights ** np.float32(0.75)
    return weights * np.float32(mean / square)


def core_members(graph: Graph, scan: ScanSettings) -> NDArray[np.bool_]:
    """Who is in a SCAN core, for callers who have no `cores` table."""
    common, rows = triangles_per_tie(graph.starts, graph.neighbours), graph.rows()
    degrees = np.diff(graph.starts)
    is_similar = common / (degrees[rows] + degrees[graph.neighbours] - common) >= scan.epsilon
    members = np.bincount(rows[is_similar], minlength=graph.size) >= scan.mu
    members[graph.neighbours[is_similar & members[rows]]] = True
    return members
