"""Move single nodes to the part that explains their ties best, under the block model.

As in GVE-Leiden (Sahu, 2023), a node is visited again only once a neighbour has moved, and its ties
are summed in an array with a slot for each part. Unlike there, one thread makes the moves,
so that the result does not depend on timing. Threads share the pass that finds the nodes to visit.
"""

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
    """Return the labels after some sweeps of moves. A part may empty, or fall apart.

    With `pay_for_labels`, a node prefers a large part, whose label is cheaper to encode. That
    drains the parts that are noise, but would drain real ones too while they are still rough.
    Nodes lean towards their `previous` part.
    """
    previous = np.full(len(labels), UNPLACED, np.int32) if previous is None else previous
    strengths, inside = graph.strengths(), graph.strengths_within(labels)
    labels, is_due = labels.copy(), inside < strengths
    inner, volumes, sizes = (np.bincount(labels, each) * 1.0 for each in (inside, strengths, None))
    for _ in range(sweeps):
        rates = fitted_rates(inner, volumes, sizes)
        terms = rates.log_ratio, rates.excess, rates.log_size * pay_for_labels
        if not _sweep(*graph, labels, previous, strengths, is_due, inner, volumes, sizes, *terms):
            break
    return labels


@kernel
def _sweep(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    labels: NDArray,
    previous: NDArray,
    strengths: NDArray,
    is_due: NDArray,
    inner: NDArray,
    volumes: NDArray,
    sizes: NDArray,
    log_ratio: NDArray,
    excess: NDArray,
    log_size: NDArray,
) -> int:
    """Move each due node to its best part, and make its neighbours due. Return how many moved."""
    weight_to, seen = np.zeros(len(sizes)), np.empty(len(sizes) + 1, np.uint32)
    moved = 0
    for v in range(len(labels)):
        if not is_due[v]:
            continue
        count = 0
        for at in span(starts, v):
            part = np.uint32(labels[np.uint32(neighbours[at])])
            seen[count] = part
            count += weight_to[part] == 0
            weight_to[part] += weights[at]
        own = best = np.uint32(labels[v])
        strength, own_weight = strengths[v], weight_to[own]
        best_weight = own_weight
        terms = log_ratio[own], excess[own], log_size[own]
        most = _move_score(own_weight, strength, volumes[own] - strength, *terms)
        most += PREVIOUS_LOG_ODDS * (own == previous[v])
        for i in range(count):
            part = seen[i]
            terms = log_ratio[part], excess[part], log_size[part]
            score = _move_score(weight_to[part], strength, volumes[part], *terms)
            score += PREVIOUS_LOG_ODDS * (part == previous[v])
            if score > most and part != own:
                best, best_weight, most = part, weight_to[part], score
            weight_to[part] = 0
        is_due[v] = False
        if best != own:
            labels[v] = best
            volumes[own], volumes[best] = volumes[own] - strength, volumes[best] + strength
            sizes[own], inner[own] = sizes[own] - 1, inner[own] - 2 * own_weight
            sizes[best], inner[best] = sizes[best] + 1, inner[best] + 2 * best_weight
            moved += 1
            for at in span(starts, v):
                is_due[np.uint32(neighbours[at])] = True
    return moved
