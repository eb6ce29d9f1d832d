"""Weigh a graph's ties in two ways: as they are, and as independent evidence for communities.

Friends of friends call each other, so the ties of a clique are not separate reasons to believe in a
community. A tie in t triangles is discounted to 1 / (1 + t / 2). A clique of s nodes then weighs
s - 1, as a tree on them would, and circles of friends no longer look like parts of a town.

Where nearly every tie is in triangles, they are the rule and not the exception, and the full
discount would leave no evidence at all. There it is eased: see `eased`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.triangles import triangles_per_tie
from callweave.methods.labels import Nodes
from callweave.methods.spectral.graph import Graph
from callweave.settings.tree import USUAL_EPSILON, ScanSettings

LEAST_EVENNESS = 0.8  # mean² / mean square of the weights
USUAL_SHARE = 0.8  # of its strength is what a node of a call graph keeps after the discount
EASING = 2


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
        return cls(plain, plain._replace(weights=discounted(plain.weights, triangles)), in_core)

    def eased(self) -> "Ties":
        """Scale the discounted weights up if the average node keeps little of its strength.

        No weight passes its plain one. So only ties in unusually many triangles stay discounted.
        """
        strengths = self.plain.strengths()
        shares = self.discounted.strengths()[strengths > 0] / strengths[strengths > 0]
        if not len(shares) or shares.mean() >= USUAL_SHARE:
            return self
        scaled = self.discounted.weights * np.float32((USUAL_SHARE / shares.mean()) ** EASING)
        weights = np.minimum(scaled, self.plain.weights)
        return self._replace(discounted=self.plain._replace(weights=weights))

    def without_discount(self) -> "Ties":
        return self._replace(discounted=self.plain)

    def simpler_readings(self) -> Iterator["Ties"]:
        """Yield the ties without the discount, and then without weights, where those differ."""
        weights = self.plain.weights
        if (self.discounted.weights < weights).any():
            yield self.without_discount()
        if weights.min() < weights.max():
            unweighted = self.plain._replace(weights=np.ones_like(weights))
            yield Ties(unweighted, unweighted, self.in_core)

    def among(self, nodes: Nodes) -> "Ties":
        if len(nodes) == self.plain.size:
            return self
        plain, entries = self.plain.subgraph_and_entries(nodes)
        weights = self.discounted.weights.take(entries)
        return Ties(plain, plain._replace(weights=weights), self.in_core[nodes])


def discounted(weight: Any, triangles: Any) -> Any:
    """Return the weight of a tie in so many triangles, for arrays or for Spark's columns."""
    return weight / (1 + triangles / 2)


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
    degrees, epsilon = np.diff(graph.starts), scan.epsilon or USUAL_EPSILON
    is_similar = common / (degrees[rows] + degrees[graph.neighbours] - common) >= epsilon
    members = np.bincount(rows[is_similar], minlength=graph.size) >= scan.mu
    members[graph.neighbours[is_similar & members[rows]]] = True
    return members
