"""How much the ties speak for a partition, against what its labels cost.

Evidence is the gain in log-likelihood over a random graph with the same degrees, when each part has
its own rate of ties and there is one rate between parts, less log(ties) for each further rate. Cost
is the members times the entropy of the parts' sizes. Both are in nats; their ratio is the support.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import Labels, compact
from callweave.methods.spectral.graph import Graph

MOST_DENSITY = 0.5


def support(graph: Graph, labels: Labels) -> float:
    """Evidence over cost. The best cuts of a random graph come to about 0.75."""
    if not labels.any():
        return 0.0
    sizes, inner = np.bincount(labels), graph.inner_weights(labels)
    volumes = np.bincount(labels, graph.strengths())
    total = volumes.sum()
    across = max(total - inner.sum(), 0)
    gain = xlogy(inner, inner * total / volumes**2).sum()
    gain += xlogy(across, across * total / (total**2 - volumes @ volumes))
    is_assortative = inner.sum() * total > volumes @ volumes
    evidence = (is_assortative * gain / 2 - (len(sizes) - 1) * _rate_cost(total)) * _dense(graph)
    return float(evidence / -xlogy(sizes, sizes / graph.size).sum())


def pair_support(inner: NDArray, sizes: NDArray, across: NDArray, ties: NDArray) -> NDArray:
    """The support for keeping two parts apart, within their union. Arrays are 2 × pairs, or pairs.

    `inner` is twice the weight within a part, and `ties` is twice the ties within the union.
    """
    volumes = inner + across
    total, members = volumes.sum(axis=0), sizes.sum(axis=0)
    gain = xlogy(inner, inner * total / volumes**2).sum(axis=0) / 2
    gain += xlogy(across, across * total / volumes.prod(axis=0))
    evidence = gain * (inner.prod(axis=0) > across**2) - _rate_cost(total)
    dense = 1 / (1 - np.minimum(ties / members**2, MOST_DENSITY))
    return evidence * dense / -xlogy(sizes, sizes / members).sum(axis=0)


def merge_weak_parts(graph: Graph, labels: Labels, least: float) -> Labels:
    """Merge two parts while that loses less evidence than `least` times the cost that it saves."""
    sizes = np.bincount(labels).astype(float)
    blocks = _blocks(*graph, labels, len(sizes))
    merged = _merge(blocks, sizes, least / _dense(graph), float(_rate_cost(blocks.sum())))
    return compact(merged)[labels]


def _rate_cost(total: NDArray | float) -> NDArray:
    return np.log(np.maximum(total / 2, 1))


def _dense(graph: Graph) -> float:
    """The model lets a pair have many ties, so it undercounts the evidence of a dense graph."""
    return 1 / (1 - min(len(graph.neighbours) / graph.size**2, MOST_DENSITY))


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
def _merge(blocks: NDArray, sizes: NDArray, least: float, rate_cost: float) -> NDArray:
    k = len(sizes)
    went_to = np.arange(k)
    volumes = blocks.sum(axis=1)
    total = volumes.sum()
    for _ in range(k - 1):
        across, chance = total, total
        for a in range(k):
            across -= blocks[a, a]
            chance -= volumes[a] ** 2 / total
        weakest, kept, lost = least, -1, -1
        for a in range(k):
            for b in range(a):
                between = 2 * blocks[a, b]
                if between == 0:
                    continue
                inner, volume = blocks[a, a] + blocks[b, b] + between, volumes[a] + volumes[b]
                apart = _gain(across, chance)
                apart += _gain(blocks[a, a], volumes[a] ** 2 / total)
                apart += _gain(blocks[b, b], volumes[b] ** 2 / total)
                together = _gain(across - between, chance - 2 * volumes[a] * volumes[b] / total)
                together += _gain(inner, volume**2 / total)
                size = sizes[a] + sizes[b]
                cost = -_gain(sizes[a], size) - _gain(sizes[b], size)
                strength = ((apart - together) / 2 - rate_cost) / cost
                if strength < weakest:
                    weakest, kept, lost = strength, b, a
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
        volumes[kept], volumes[lost] = volumes[kept] + volumes[lost], 0
        sizes[kept] += sizes[lost]
    return went_to


@kernel
def _gain(seen: float, expected: float) -> float:
    return seen * np.log(seen / expected) if seen > 1e-9 and expected > 0 else 0.0
