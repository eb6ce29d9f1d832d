"""The block model, and how strongly a graph's ties support a partition under it.

The model is a degree-corrected planted partition (Karrer and Newman, 2011): each part has its own
rate of ties, and there is one rate between parts. The test built on it is this project's own:

- *Evidence* is the gain in log-likelihood over a random graph with the same degrees, less the log
  of the number of ties for each further rate.
- *Cost* is what it takes to encode the labels: the number of nodes times the entropy of the parts'
  sizes.
- *Support* is evidence divided by cost. Both are in nats.

Throughout, `inner` is twice the weight within each part, `volumes` is the total strength of each
part's nodes, `sizes` is the number of its nodes, and `ties` counts each tie from both ends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, prefetch, span, upcoming
from callweave.linalg.threads import over_rows
from callweave.methods.labels import Labels, compact
from callweave.methods.spectral.graph import Graph

# The correction for dense graphs treats any higher density as this one, so it is at most 2.
MAX_DENSITY = 0.5
# Returns the support that a division needs, given how many members it divides.
Threshold = Callable[[Any], Any]


class Rates(NamedTuple):
    """The fitted block model, as the terms of a node's log-likelihood in each part.

    Attributes:
        log_ratio: The log of the part's own rate of ties divided by the rate between parts.
        excess: The part's own rate minus the rate between parts.
        log_size: The log of the part's size, which is its log prior up to a constant.
    """

    log_ratio: NDArray
    excess: NDArray
    log_size: NDArray


def support(graph: Graph, labels: Labels) -> float:
    """Return a partition's support: its block-model evidence divided by the cost of its labels.

    A random graph is not expected to have any partition with a support above 1. A partition with a
    single part has a support of 0.
    """
    if not labels.any():
        return 0.0
    inner, volumes, sizes = graph.sum_by_part(labels).totals
    return _support(inner, volumes, sizes, float(len(graph.neighbours)))


def pair_support(inner: NDArray, sizes: NDArray, across: NDArray, ties: NDArray) -> NDArray:
    """Return the support for keeping each pair of parts apart, judged within the pair's union.

    Support is the block model's evidence for the division, divided by the cost of its labels.

    Args:
        inner: Twice the weight within each part, in two rows with a column for each pair.
        sizes: The number of nodes in each part, in the same shape.
        across: The weight between the two parts of each pair.
        ties: Twice the number of ties within each pair's union.
    """
    # The kernel takes a row for each pair. Within the union, a volume is `inner + across`.
    inner, volumes, sizes = (
        np.ascontiguousarray(a.T, float) for a in (inner, inner + across, sizes)
    )
    return _support_of_each(inner, volumes, sizes, ties.astype(float))


def merge_weak_parts(graph: Graph, labels: Labels, threshold: float) -> Labels:
    """Merge the parts of a split that the block model cannot tell apart, and return the new labels.

    Pairs are merged, weakest first, while the log-likelihood lost is under `threshold` times the
    saving in the cost of encoding the labels. There should be few parts, because a dense matrix
    over them is built.
    """
    sizes = np.bincount(labels).astype(float)
    chunks = over_rows(
        lambda r: _weights_between_parts(*graph, labels, len(sizes), r.start, r.stop), graph.size
    )
    blocks = np.sum(chunks, axis=0)
    return compact(_merge_weakest_pairs(blocks, sizes, threshold, float(len(graph.neighbours))))[
        labels
    ]


@kernel
def fitted_rates(inner: NDArray, volumes: NDArray, sizes: NDArray) -> Rates:
    """Fit the block model's rates of ties within and between parts, by maximum likelihood.

    One tie is added between parts, so that no rate is 0. No part's own rate is allowed below the
    rate between parts.

    Args:
        inner: Twice the weight within each part.
        volumes: The total strength of each part's nodes.
        sizes: The number of nodes in each part.

    Returns:
        The terms that `move_score` needs, for each part.
    """
    total = volumes.sum()
    between = (total - inner.sum() + 1) / (total**2 - (volumes**2).sum() + total)
    within = np.maximum(inner / np.maximum(volumes, 1e-9) ** 2, between)
    return Rates(np.log(within / between), within - between, np.log(np.maximum(sizes, 1)))


def move_score(
    weight_to: Any, strength: Any, volume: Any, log_ratio: Any, excess: Any, log_size: Any
) -> Any:
    """Return the log-likelihood of a node being in a part, up to a constant.

    This is plain arithmetic, so that numba's kernels and Spark's columns can share it.

    Args:
        weight_to: The weight of the node's ties into the part.
        strength: The weight of all the node's ties.
        volume: The total strength of the part's nodes, leaving this node out.
        log_ratio: The part's `Rates.log_ratio`.
        excess: The part's `Rates.excess`.
        log_size: The part's `Rates.log_size`.
    """
    return weight_to * log_ratio - strength * volume * excess + log_size


@kernel
def _evidence(inner: NDArray, volumes: NDArray, parts: int) -> float:
    """Return the block model's gain in log-likelihood over a random graph, less a penalty.

    The gain counts as 0 unless there is less weight between parts than chance would put there.

    Args:
        inner: Twice the weight within each part.
        volumes: The total strength of each part's nodes.
        parts: The number of parts. Each after the first is penalised by the log of the total
            weight. The arrays may be longer, with zeros for parts that were merged away.
    """
    total = volumes.sum()
    gain, across, across_by_chance = 0.0, total, total
    for a in range(len(inner)):
        by_chance = volumes[a] ** 2 / total
        gain += _x_log_ratio(inner[a], by_chance)
        across, across_by_chance = across - inner[a], across_by_chance - by_chance
    gain += _x_log_ratio(across, across_by_chance)
    is_assortative = across < across_by_chance
    # Halve the gain and the total, because each tie was counted from both ends.
    return is_assortative * gain / 2 - (parts - 1) * np.log(max(total / 2, 1.0))


@kernel
def _cost(sizes: NDArray) -> float:
    """Return the nats needed to encode the labels: the nodes times the entropy of the sizes."""
    members, cost = sizes.sum(), 0.0
    for size in sizes:
        cost -= _x_log_ratio(size, members)
    return cost


@kernel
def _density_factor(ties: float, members: float) -> float:
    """Return 1 / (1 - density), by which the evidence of a dense graph is scaled up.

    The model allows many ties between one pair of nodes, so it undercounts the evidence of a dense
    graph. `ties` counts each tie from both ends.
    """
    return 1 / (1 - min(ties / members**2, MAX_DENSITY))


@kernel
def _x_log_ratio(x: float, y: float) -> float:
    """Return x * log(x / y), or 0 if x is negligible or y is not positive."""
    return x * np.log(x / y) if x > 1e-9 and y > 0 else 0.0


@kernel
def _support(inner: NDArray, volumes: NDArray, sizes: NDArray, ties: float) -> float:
    """Return a partition's support from its parts' totals: evidence divided by the labels' cost."""
    return _evidence(inner, volumes, len(sizes)) * _density_factor(ties, sizes.sum()) / _cost(sizes)


@kernel
def _support_of_each(inner: NDArray, volumes: NDArray, sizes: NDArray, ties: NDArray) -> NDArray:
    """Return the support of many two-part partitions, with one row of each argument for each."""
    supports = np.empty(len(ties))
    for pair in range(len(ties)):
        supports[pair] = _support(inner[pair], volumes[pair], sizes[pair], ties[pair])
    return supports


@kernel
def _weights_between_parts(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    labels: NDArray,
    k: int,
    first: int,
    end: int,
) -> NDArray:
    """Sum the entries of the rows `first:end` into a dense k by k matrix, by their ends' parts."""
    blocks = np.zeros((k, k))
    for v in range(first, end):
        row = blocks[labels[v]]
        for at in span(starts, v):
            prefetch(labels, upcoming(neighbours, at))
            row[np.uint32(labels[np.uint32(neighbours[at])])] += weights[at]
    return blocks


@kernel
def _merge_weakest_pairs(blocks: NDArray, sizes: NDArray, threshold: float, ties: float) -> NDArray:
    """Repeatedly merge the two adjacent parts whose separation has the least support.

    Args:
        blocks: The matrix of weights between parts, with twice the weight within each on its
            diagonal. It is overwritten.
        sizes: The number of nodes in each part. It is overwritten.
        threshold: Merging stops when every merge would lose at least this much evidence for each
            nat that it saves in the cost of the labels.
        ties: Twice the number of ties in the graph.

    Returns:
        For each part, the number of the part that it ends up in.
    """
    k, density_factor = len(sizes), _density_factor(ties, sizes.sum())
    merged_into, inner, volumes, pair_sizes = np.arange(k), np.empty(k), np.empty(k), np.empty(2)
    for parts in range(k, 1, -1):
        for a in range(k):
            inner[a], volumes[a] = blocks[a, a], blocks[a].sum()
        evidence_apart, lowest_ratio, kept, absorbed = (
            _evidence(inner, volumes, parts),
            threshold,
            -1,
            -1,
        )
        for a in range(k):
            for b in range(a):
                if blocks[a, b] == 0:
                    continue
                # Merge a into b on trial, measure the evidence lost, and undo the merge.
                before = inner[a], inner[b], volumes[a], volumes[b]
                inner[a], inner[b] = 0, inner[a] + inner[b] + 2 * blocks[a, b]
                volumes[a], volumes[b] = 0, volumes[a] + volumes[b]
                loss = evidence_apart - _evidence(inner, volumes, parts - 1)
                inner[a], inner[b], volumes[a], volumes[b] = before
                pair_sizes[0], pair_sizes[1] = sizes[a], sizes[b]
                ratio = loss * density_factor / _cost(pair_sizes)
                if ratio < lowest_ratio:
                    lowest_ratio, kept, absorbed = ratio, b, a
        if kept < 0:  # No pair is below the threshold.
            break
        for c in range(k):
            blocks[kept, c] += blocks[absorbed, c]
            blocks[absorbed, c] = 0
        for c in range(k):
            blocks[c, kept] += blocks[c, absorbed]
            blocks[c, absorbed] = 0
            if merged_into[c] == absorbed:
                merged_into[c] = kept
        sizes[kept] += sizes[absorbed]
    return merged_into
