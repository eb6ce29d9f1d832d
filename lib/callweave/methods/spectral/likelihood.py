"""The block model, and how strongly a graph's ties support a partition under it.

The model is a degree-corrected planted partition (Karrer and Newman, 2011): each part has its own
rate of ties, and there is one rate between parts.

*Evidence* is the gain in log-likelihood over a random graph with the same degrees, less log(ties)
for each further rate. *Cost* is what it takes to write down the labels: the members times the
entropy of the parts' sizes. Both are in nats, and *support* is evidence divided by cost.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import Labels, compact
from callweave.methods.spectral.graph import Graph

MOST_DENSITY = 0.5


class Rates(NamedTuple):
    """The fitted model, as the terms of a node's log-likelihood in each part."""

    log_ratio: NDArray  # of the part's own rate to the rate between parts
    excess: NDArray  # the difference of those rates
    log_size: NDArray  # the prior


def support(graph: Graph, labels: Labels) -> float:
    """Return the support of a partition. That of a single part is 0."""
    sizes, inner = np.bincount(labels).astype(float), graph.inner_weights(labels)
    volumes, ties = np.bincount(labels, graph.strengths()), float(len(graph.neighbours))
    return _support(inner, volumes, sizes, ties) if labels.any() else 0.0


def pair_support(inner: NDArray, sizes: NDArray, across: NDArray, ties: NDArray) -> NDArray:
    """Return the support for keeping each pair of parts apart, within their union.

    `inner` (twice the weight within a part) and `sizes` have two rows and a column for each pair.
    `across` is the weight between the two, and `ties` is twice the ties within their union.
    """
    inner, volumes, sizes = (
        np.ascontiguousarray(a.T, float) for a in (inner, inner + across, sizes)
    )
    return _support_of_each(inner, volumes, sizes, ties.astype(float))


def merge_weak_parts(graph: Graph, labels: Labels, threshold: float) -> Labels:
    """Merge two parts while the evidence lost is under `threshold` times the cost saved."""
    sizes = np.bincount(labels).astype(float)
    blocks = _blocks(*graph, labels, len(sizes))
    return compact(_merge(blocks, sizes, threshold, float(len(graph.neighbours))))[labels]


@kernel
def fitted_rates(inner: NDArray, volumes: NDArray, sizes: NDArray) -> Rates:
    """Fit the rates by maximum likelihood. One tie is added between parts, so that none is 0."""
    total = volumes.sum()
    between = (total - inner.sum() + 1) / (total**2 - (volumes**2).sum() + total)
    within = np.maximum(inner / np.maximum(volumes, 1e-9) ** 2, between)
    return Rates(np.log(within / between), within - between, np.log(np.maximum(sizes, 1)))


def move_score(
    weight_to: Any, strength: Any, volume: Any, log_ratio: Any, excess: Any, log_size: Any
) -> Any:
    """Return a node's log-likelihood in a part, up to a constant. `volume` leaves the node out.

    This is plain arithmetic, so that kernels and Spark's columns can share it.
    """
    return weight_to * log_ratio - strength * volume * excess + log_size


@kernel
def _evidence(inner: NDArray, volumes: NDArray, parts: int) -> float:
    """`inner` and `volumes` may have entries of 0, beside those of the `parts`."""
    total = volumes.sum()
    gain, across, across_by_chance = 0.0, total, total
    for a in range(len(inner)):
        by_chance = volumes[a] ** 2 / total
        gain += _x_log_ratio(inner[a], by_chance)
        across, across_by_chance = across - inner[a], across_by_chance - by_chance
    gain += _x_log_ratio(across, across_by_chance)
    is_assortative = across < across_by_chance
    return is_assortative * gain / 2 - (parts - 1) * np.log(max(total / 2, 1.0))


@kernel
def _cost(sizes: NDArray) -> float:
    members, cost = sizes.sum(), 0.0
    for size in sizes:
        cost -= _x_log_ratio(size, members)
    return cost


@kernel
def _density_factor(ties: float, members: float) -> float:
    """The model lets a pair have many ties, so it undercounts the evidence of a dense graph."""
    return 1 / (1 - min(ties / members**2, MOST_DENSITY))


@kernel
def _x_log_ratio(x: float, y: float) -> float:
    return x * np.log(x / y) if x > 1e-9 and y > 0 else 0.0


@kernel
def _support(inner: NDArray, volumes: NDArray, sizes: NDArray, ties: float) -> float:
    return _evidence(inner, volumes, len(sizes)) * _density_factor(ties, sizes.sum()) / _cost(sizes)


@kernel
def _support_of_each(inner: NDArray, volumes: NDArray, sizes: NDArray, ties: NDArray) -> NDArray:
    supports = np.empty(len(ties))
    for pair in range(len(ties)):
        supports[pair] = _support(inner[pair], volumes[pair], sizes[pair], ties[pair])
    return supports


@kernel
def _blocks(
    starts: NDArray, neighbours: NDArray, weights: NDArray, labels: NDArray, k: int
) -> NDArray:
    blocks = np.zeros((k, k))
    for v in range(len(labels)):
        row = blocks[labels[v]]
        for at in span(starts, v):
            row[np.uint32(labels[np.uint32(neighbours[at])])] += weights[at]
    return blocks


@kernel
def _merge(blocks: NDArray, sizes: NDArray, threshold: float, ties: float) -> NDArray:
    """Return the part that each part ends up in. The weakest pair is merged first."""
    k, factor = len(sizes), _density_factor(ties, sizes.sum())
    went_to, inner, volumes, pair = np.arange(k), np.empty(k), np.empty(k), np.empty(2)
    for parts in range(k, 1, -1):
        for a in range(k):
            inner[a], volumes[a] = blocks[a, a], blocks[a].sum()
        apart, weakest, kept, lost = _evidence(inner, volumes, parts), threshold, -1, -1
        for a in range(k):
            for b in range(a):
                if blocks[a, b] == 0:
                    continue
                before = inner[a], inner[b], volumes[a], volumes[b]
                inner[a], inner[b] = 0, inner[a] + inner[b] + 2 * blocks[a, b]
                volumes[a], volumes[b] = 0, volumes[a] + volumes[b]
                loss = apart - _evidence(inner, volumes, parts - 1)
                inner[a], inner[b], volumes[a], volumes[b] = before
                pair[0], pair[1] = sizes[a], sizes[b]
                ratio = loss * factor / _cost(pair)
                if ratio < weakest:
                    weakest, kept, lost = ratio, b, a
        if kept < 0:
            break
        for c in range(k):
            blocks[kept, c] += blocks[lost, c]
            blocks[lost, c] = 0
        for c in range(k):
            blocks[c, kept] += blocks[c, lost]
            blocks[c, lost] = 0
            if went_to[c] == lost:
                went_to[c] = kept
        sizes[kept] += sizes[lost]
    return went_to
