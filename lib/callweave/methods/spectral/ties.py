"""Give a graph's ties two sets of weights: plain ones, and ones discounted for triangles.

Friends of friends call each other, so the ties of a clique are not independent evidence for a
community. A tie in t triangles is therefore *discounted* to 1 / (1 + t / 2) of its weight. A clique
of s nodes then weighs s - 1, as a tree on them would, and circles of friends are not mistaken for
parts of a town. The discount is this project's own design.

In a graph where nearly every tie is in triangles, the full discount would leave no evidence at
all. `Ties.relax_discount` weakens it there.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.adjacency import Adjacency
from callweave.linalg.rows import row_of_entries
from callweave.linalg.scatter import taken
from callweave.linalg.threads import elementwise
from callweave.methods.labels import Nodes
from callweave.methods.spectral.graph import Graph
from callweave.settings.tree import DEFAULT_EPSILON, ScanSettings

# Weights are damped until their squared mean is at least this share of their mean square.
MIN_EVENNESS = 0.8
# The share of its strength that a node of a call graph typically keeps after the discount.
TYPICAL_KEPT_SHARE = 0.8


class Ties(NamedTuple):
    """A graph with two sets of weights for the same entries, and the nodes to leave unembedded.

    Attributes:
        plain: The graph with weights that can be read as counts of ties (see `rescale_as_counts`).
        discounted: The same graph with lower weights on the ties that are in triangles.
        in_core: Whether each node is in a SCAN core that is to be left out of embeddings.
    """

    plain: Graph
    discounted: Graph
    in_core: NDArray[np.bool_]

    @classmethod
    def of(cls, graph: Graph, in_core: NDArray[np.bool_], triangles: NDArray | None) -> "Ties":
        """Compute both sets of weights, which are equal unless `triangles` are given."""
        plain = graph._replace(weights=rescale_as_counts(graph.weights))
        if triangles is None:
            return cls(plain, plain, in_core)
        discounted = elementwise(
            lambda w, t: discount_weight(w, t.astype(np.float32)), plain.weights, triangles
        )
        return cls(plain, plain._replace(weights=discounted), in_core)

    def relax_discount(self, exponent: float) -> "Ties":
        """Return the ties with a weaker triangle discount, if the full one removes too much weight.

        If the average node keeps a share s of its strength that is below `TYPICAL_KEPT_SHARE`, the
        discounted weights are multiplied by (`TYPICAL_KEPT_SHARE` / s) ** `exponent`, up to the
        plain ones. Only ties in unusually many triangles then stay discounted.
        """
        strengths = self.plain.strengths()
        kept_shares = self.discounted.strengths()[strengths > 0] / strengths[strengths > 0]
        if not len(kept_shares) or kept_shares.mean() >= TYPICAL_KEPT_SHARE:
            return self
        factor = np.float32((TYPICAL_KEPT_SHARE / kept_shares.mean()) ** exponent)
        weights = elementwise(
            lambda low, high: np.minimum(low * factor, high),
            self.discounted.weights,
            self.plain.weights,
        )
        return self._replace(discounted=self.plain._replace(weights=weights))

    def without_discount(self) -> "Ties":
        """Return the ties with the plain weights in place of the discounted ones."""
        return self._replace(discounted=self.plain)

    def simpler_weightings(self) -> Iterator["Ties"]:
        """Yield the ties without the triangle discount, and then with every weight set to 1.

        Each is skipped if it would change nothing. The search falls back on these when it has
        hardly split the graph.
        """
        weights = self.plain.weights
        if (self.discounted.weights < weights).any():
            yield self.without_discount()
        if weights.min() < weights.max():
            unweighted = self.plain._replace(weights=np.ones_like(weights))
            yield Ties(unweighted, unweighted, self.in_core)

    def subgraph(self, nodes: Nodes, position: Nodes) -> "Ties":
        """Return the ties among `nodes`, with the weights that they have in the whole graph.

        `position` is as for `Graph.subgraph_and_entries`. If `nodes` holds every node, it is taken
        to be in order.
        """
        if len(nodes) == self.plain.size:
            return self
        plain, entries = self.plain.subgraph_and_entries(nodes, position)
        if self.discounted is self.plain:
            return Ties(plain, plain, self.in_core[nodes])
        weights = taken(self.discounted.weights, entries)
        return Ties(plain, plain._replace(weights=weights), self.in_core[nodes])


def discount_weight(weight: Any, triangles: Any) -> Any:
    """Discount a tie's weight for the triangles it is in, so that a clique weighs as a tree does.

    This is plain arithmetic, so the arguments may be NumPy arrays or Spark columns.
    """
    return weight / (1 + triangles / 2)


def rescale_as_counts(weights: NDArray[np.float32]) -> NDArray[np.float32]:
    """Transform weights so that the block model can read them as counts of independent ties.

    Widely spread weights are damped by taking roots, so that a few heavy ties do not decide
    everything. They are then scaled until their mean square equals their mean, as it does for
    weights of 1, so that random weights add no evidence.
    """
    if len(weights) == 0 or weights.min() == weights.max():
        return np.ones_like(weights)
    for _ in range(20):
        mean, mean_square = weights.mean(dtype=float), np.square(weights).mean(dtype=float)
        if mean**2 >= MIN_EVENNESS * mean_square:
            break
        weights = weights ** np.float32(0.75)
    return weights * np.float32(mean / mean_square)


def core_members(graph: Adjacency, scan: ScanSettings) -> NDArray[np.bool_]:
    """Return a mask of the nodes that are in a SCAN core, for callers that have no `cores` table.

    A tie is similar if the Jaccard of its ends' neighbourhoods is at least `scan.epsilon`. A node
    with at least `scan.mu` similar ties is a centre. The cores hold the centres and their similar
    neighbours.
    """
    common, rows, neighbours = graph.triangles, row_of_entries(graph.weights), graph.weights.indices
    degrees, epsilon = np.diff(graph.weights.indptr), scan.epsilon or DEFAULT_EPSILON
    is_similar = common / (degrees[rows] + degrees[neighbours] - common) >= epsilon
    members = np.bincount(rows[is_similar], minlength=len(degrees)) >= scan.mu
    # So far `members` marks the centres. Add their similar neighbours.
    members[neighbours[is_similar & members[rows]]] = True
    return members


def densest_cores(graph: Adjacency, in_core: NDArray[np.bool_], share: float) -> NDArray[np.bool_]:
    """Narrow a mask of the cores' members to at most a share of the nodes, by raising epsilon.

    Where triangles are common, the cores are the communities themselves. Setting them all aside
    would leave only the stragglers to embed.
    """
    for epsilon in np.linspace(0.1, 1, 10):
        if np.count_nonzero(in_core) <= share * len(in_core):
            break
        in_core = in_core & core_members(graph, ScanSettings(epsilon=epsilon))
    return in_core
