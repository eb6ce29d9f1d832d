"""Estimate the probability that each node is in the right community.

The block model takes every tie for independent evidence, and so is overconfident. Someone with one
tie to another town is likely to have more, to the same household or workplace. `Dependence`
measures that in the graph itself, and the model's odds are shrunk to suit. The design is this
project's own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import expit, logit

from callweave.methods.labels import Labels
from callweave.methods.spectral.likelihood import Rates, fitted_rates, pair_support
from callweave.methods.spectral.merging import QuotientGraph
from callweave.methods.spectral.propagation import propagate
from callweave.methods.spectral.ties import Ties

MAX_SAMPLED = 200_000  # nodes, from whose ties the dependence is measured
# A part of a community is surely no community of its own if its support is below the first, which
# splits of large random graphs nearly reach, and surely is one above the second, which none can.
DOUBTFUL_SUPPORT = (0.75, 1.0)
MAX_DOUBT = 0.9  # since either side of a division may be the one that the community stands for


class Dependence(NamedTuple):
    """How much less a node's further ties say than its first.

    Attributes:
        shrinkage: The factor for the log odds that further ties add. It is 1 if the block model
            holds exactly.
        first_log_odds: The log odds that any one tie stays within its community.
    """

    shrinkage: float
    first_log_odds: float

    @classmethod
    def of(cls, arcs: csr_array, own: Labels, labels: Labels, rates: Rates) -> "Dependence":
        """Measure the dependence from the ties of some nodes.

        Given that a node has a tie to another community, its other ties lead there more often than
        the model expects. That narrows the contrast between inside and outside. Such ties also come
        in clumps, so their log odds are divided by the design effect, as in a cluster sample.

        Args:
            arcs: The weights, with a row for each of those nodes and a column for every node.
            own: The community of each row.
            labels: The community of each column.
            rates: The fitted block model.
        """
        entries, count = arcs.tocoo(), len(rates.log_ratio)
        rows, targets, weights = entries.row, labels[entries.col], entries.data.astype(float)
        is_out = targets != own[rows]
        inside = np.bincount(rows, weights * ~is_out, len(own))
        rows, targets, weights = rows[is_out], targets[is_out], weights[is_out]
        if not len(rows):
            return cls(1.0, np.inf)
        outside, squares = (np.bincount(rows, w, len(own)) for w in (weights, weights**2))
        # The weight of the pairs of one node's outside ties that lead to the same community, and
        # what it would be if each tie chose as the ties of the node's whole community do.
        repeats = (csr_array((weights, (rows, targets))).data ** 2).sum() - squares.sum()
        between = csr_array((weights, (own[rows], targets)), (count, count))
        coincidence = (between * between).sum(axis=1) / np.maximum(between.sum(axis=1), 1e-9) ** 2
        design_effect = (
            1 + max(repeats - (outside**2 - squares) @ coincidence[own], 0) / squares.sum()
        )
        contrast = np.log((outside @ inside + 1) / (max(repeats, 0) + 1))
        assumed = max(np.average(rates.log_ratio[own[rows]], weights=weights), 1e-9)
        shrinkage = np.clip(contrast / assumed, 0.1, 1) / design_effect
        return cls(float(shrinkage), float(np.log((inside.sum() + 1) / (outside.sum() + 1))))

    def probability(self, own: NDArray, rival: NDArray) -> NDArray:
        """Correct the model's probability of each node's own community, given that of its rival.

        The result is the chance that the node is in one of the two, times the chance that it is
        then in its own. The first needs no correction as far as a single tie can take it.
        """
        own, rival = (np.maximum(p.astype(float), 1e-38) for p in (own, rival))
        either = logit(np.clip(own + rival, 1e-9, 1 - 1e-7))
        either -= (1 - self.shrinkage) * np.maximum(either - self.first_log_odds, 0)
        return expit(either) * expit(self.shrinkage * np.log(own / rival))


def label_confidence(ties: Ties, labels: Labels, parts: Labels) -> NDArray[np.float32]:
    """Return the probability that each node's label is right.

    `parts` divides the communities where the search may have missed one.
    """
    graph, beliefs = ties.plain, propagate(ties, labels)
    rates = fitted_rates(*graph.sum_by_part(labels).totals)
    sample = np.arange(0, graph.size, -(-graph.size // MAX_SAMPLED))
    dependence = Dependence.of(graph.matrix()[sample], labels[sample], labels, rates)
    placed = dependence.probability(beliefs.initial_probability, beliefs.rival_probability)
    return (placed * (1 - chance_of_being_apart(ties, labels, parts))).astype(np.float32)


def chance_of_being_apart(ties: Ties, labels: Labels, parts: Labels) -> NDArray:
    """Return, for each node, the chance that its part is a community that the search has missed.

    A small town can fall just short of the support for a split. Its members then have every tie
    inside their community, and are still in the wrong one. The chance is 0 for a community's
    largest part, and for one that is more tied to the rest of it than to itself.
    """
    quotient, sizes = QuotientGraph.of(ties.discounted, parts), np.bincount(parts)
    parent = np.empty(len(sizes), np.int32)
    parent[parts] = labels
    across = quotient.between.within(parent).strengths()
    volumes = quotient.inner + across
    whole_volume, whole_size = (np.bincount(parent, a)[parent] for a in (volumes, sizes))
    largest = np.zeros(parent.max() + 1, sizes.dtype)
    np.maximum.at(largest, parent, sizes)
    minor = (sizes < largest[parent]) & (quotient.inner > across)
    inner = np.array([quotient.inner, whole_volume - volumes - across])[:, minor]
    members = np.array([sizes, whole_size - sizes])[:, minor]
    chances = np.zeros(len(sizes))
    supports = pair_support(inner, members, across[minor], whole_volume[minor])
    chances[minor] = np.minimum(np.interp(supports, DOUBTFUL_SUPPORT, (0, 1)), MAX_DOUBT)
    return chances[parts]
