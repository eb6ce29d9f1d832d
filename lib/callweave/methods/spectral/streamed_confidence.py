"""Estimate each node's confidence in a graph that does not fit in memory, slice by slice.

Belief propagation keeps a message for every tie. This keeps one number for every node, the log odds
of its own community, and derives each message by taking the receiver's own tie out of it. It has
no finer level, and so cannot allow for a community that is really two.
"""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import expit

from callweave.methods.labels import Labels, Nodes
from callweave.methods.spectral.confidence import Dependence
from callweave.methods.spectral.likelihood import Rates, fitted_rates

# Yields some nodes and their rows of the weighted matrix, until it has yielded every tied node.
Slices = Callable[[], Iterable[tuple[Nodes, csr_array]]]
SWEEPS = 2


def streamed_confidence(slices: Slices, labels: Labels) -> NDArray[np.float32]:
    """Return the probability that each node's label is right, in `SWEEPS` + 1 passes."""
    strengths, inside = np.zeros(len(labels)), np.zeros(len(labels))
    for nodes, arcs in slices():
        entries = arcs.tocoo()
        is_inside = labels[entries.col] == labels[nodes][entries.row]
        strengths[nodes] = arcs.sum(axis=1)
        inside[nodes] = np.bincount(entries.row, entries.data * is_inside, len(nodes))
    volumes, sizes = np.bincount(labels, strengths), np.bincount(labels, strengths > 0)
    rates = fitted_rates(np.bincount(labels, inside), volumes, sizes)
    dependence = Dependence.of(arcs, labels[nodes], labels, rates)  # Any slice is a fair sample.
    log_odds = inside * rates.log_ratio[labels] + np.log(np.maximum(sizes, 1) / sizes.sum())[labels]
    own, rival = np.ones(len(labels)), np.zeros(len(labels))
    for _ in range(SWEEPS):
        for nodes, arcs in slices():
            own[nodes], rival[nodes] = _beliefs(nodes, arcs, labels, log_odds, rates, volumes)
        log_odds = np.log(np.maximum(own, 1e-30) / np.maximum(1 - own, 1e-15))
    return dependence.probability(own, rival).astype(np.float32)


def _beliefs(
    nodes: Nodes, arcs: csr_array, labels: Labels, log_odds: NDArray, rates: Rates, volumes: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the probability of these nodes' own communities, and of their likeliest other ones."""
    entries, own, sizes = arcs.tocoo(), labels[nodes], np.exp(rates.log_size)
    named, weights = labels[entries.col], entries.data
    echo = weights * rates.log_ratio[named] * (named == own[entries.row])
    messages = expit(log_odds[entries.col] - echo)
    terms = weights * np.log1p(messages * np.expm1(rates.log_ratio[named]))
    offers = csr_array((terms, (entries.row, named)), (len(nodes), len(volumes))).tocoo()
    row, community = offers.row, offers.col
    penalties = volumes * rates.excess
    penalties -= np.average(penalties, weights=sizes)
    scores = offers.data + rates.log_size[community] - arcs.sum(axis=1)[row] * penalties[community]
    highest = np.zeros(len(nodes))
    np.maximum.at(highest, row, scores)
    odds, is_own = np.exp(scores - highest[row]), community == own[row]
    # A community to which a node has no tie has only its prior.
    unnamed = np.maximum(sizes.sum() - np.bincount(row, sizes[community], len(nodes)), 0)
    total = np.bincount(row, odds, len(nodes)) + unnamed * np.exp(-highest)
    rival = np.zeros(len(nodes))
    np.maximum.at(rival, row, odds * ~is_own)
    return np.bincount(row, odds * is_own, len(nodes)) / total, rival / total
