"""Move single nodes to the part that explains their ties best, under the block model."""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import UNPLACED, Labels
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import fitted_rates, move_score

PREVIOUS_LOG_ODDS = 1.0  # that a node is still in last period's community
_move_score = kernel(move_score)


def move_nodes(
    graph: Graph,
    labels: Labels,
    sweeps: int,
    *,
    pay_for_labels: bool = True,
    previous: Labels | None = None,
) -> Labels:
    """Parts keep their numbers; some may empty, and some may fall apart.

    Paying for labels draws nodes to large parts. It drains the parts that are noise, but would
    drain real ones too while they are still rough. Nodes lean towards their `previous` part.
    """
    previous = np.full(len(labels), UNPLACED, np.int32) if previous is None else previous
    return _move(*graph, labels.copy(), previous, sweeps, pay_for_labels)


@kernel
def _move(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    labels: NDArray,
    previous: NDArray,
    sweeps: int,
    pay: bool,
) -> NDArray:
    k = labels.max() + 1
    strengths, sizes, volumes, inner = np.empty(len(labels)), np.zeros(k), np.zeros(k), np.zeros(k)
    is_due = np.empty(len(labels), np.bool_)
    for v, part in enumerate(labels):
        strength, own, outside = 0.0, 0.0, 0
        for at in span(starts, v):
            is_inside = labels[np.uint32(neighbours[at])] == part
            strength += weights[at]
            own += weights[at] * np.float32(is_inside)
            outside += not is_inside
        strengths[v], is_due[v] = strength, outside > 0
        sizes[part] += 1
        volumes[part] += strength
        inner[part] += own
    for _ in range(sweeps):
        rates = fitted_rates(inner, volumes, sizes)
        terms = rates.log_ratio, rates.excess, rates.log_size * pay
        state = strengths, labels, is_due, sizes, volumes, inner
        if not _sweep(starts, neighbours, weights, *state, *terms, previous):
            break
    return labels


@kernel
def _sweep(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    strengths: NDArray,
    labels: NDArray,
    is_due: NDArray,
    sizes: NDArray,
    volumes: NDArray,
    inner: NDArray,
    log_ratio: NDArray,
    excess: NDArray,
    log_size: NDArray,
    previous: NDArray,
) -> int:
    """Visit the nodes that are due. A move makes its neighbours due again."""
    weight_to, seen = np.zeros(len(sizes)), np.empty(len(sizes) + 1, np.uint32)
    moved = 0
    for v in range(len(labels)):
        if not is_due[v]:
            continue
        is_due[v] = False
        count = 0
        for at in span(starts, v):
            part = np.uint32(labels[np.uint32(neighbours[at])])
            seen[count] = part
            count += weight_to[part] == 0
            weight_to[part] += weights[at]
        own = best = np.uint32(labels[v])
        strength, own_weight = strengths[v], weight_to[own]
        volumes[own] -= strength
        best_weight = own_weight
        terms = log_ratio[own], excess[own], log_size[own]
        most = _move_score(own_weight, strength, volumes[own], *terms)
        most += PREVIOUS_LOG_ODDS * (own == previous[v])
        for i in range(count):
            part = seen[i]
            terms = log_ratio[part], excess[part], log_size[part]
            score = _move_score(weight_to[part], strength, volumes[part], *terms)
            score += PREVIOUS_LOG_ODDS * (part == previous[v])
            if score > most:
                best, best_weight, most = part, weight_to[part], score
            weight_to[part] = 0
        volumes[best] += strength
        if best != own:
            labels[v] = best
            sizes[own], inner[own] = sizes[own] - 1, inner[own] - 2 * own_weight
            sizes[best], inner[best] = sizes[best] + 1, inner[best] + 2 * best_weight
            moved += 1
            for at in span(starts, v):
                is_due[np.uint32(neighbours[at])] = True
    return moved
