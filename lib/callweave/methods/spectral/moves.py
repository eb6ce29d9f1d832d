"""Move single nodes to the part that explains their ties best, under the block model.

As in GVE-Leiden (Sahu, 2023), a node is visited again only after a neighbour has moved, and its
ties are summed in an array with a slot for each part. We depart from it by making all the moves on
one thread, so that the result does not depend on timing. Threads share only the pass that finds
the nodes to visit.
"""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import UNPLACED, Labels
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import fitted_rates, move_score

# In a warm start, the prior log odds that a node is still in its previous community.
PREVIOUS_LOG_ODDS = 1.0
_move_score = kernel(move_score)


def move_nodes(
    graph: Graph,
    labels: Labels,
    sweeps: int,
    *,
    use_size_prior: bool = True,
    previous: Labels | None = None,
) -> Labels:
    """Improve a partition by moving each node to its likeliest part under the block model.

    Args:
        graph: The graph.
        labels: The part of each node. It is not modified.
        sweeps: The most passes over the nodes. The model is fitted again before each.
        use_size_prior: Whether nodes prefer large parts, whose labels are cheaper to encode. This
            empties the parts that are noise, but would empty real ones too while they are rough.
        previous: A part for each node to lean towards, or `UNPLACED` for none.

    Returns:
        The new labels, in the same numbering. A part may have become empty or disconnected.
    """
    previous = np.full(len(labels), UNPLACED, np.int32) if previous is None else previous
    strengths, inside = graph.strengths(), graph.strengths_within(labels)
    # Only a node with a tie to another part can move.
    labels, is_active = labels.copy(), inside < strengths
    # Totals for each part, as floats. With None for weights, `bincount` counts the nodes.
    inner, volumes, sizes = (
        np.bincount(labels, per_node) * 1.0 for per_node in (inside, strengths, None)
    )
    for _ in range(sweeps):
        rates = fitted_rates(inner, volumes, sizes)
        terms = rates.log_ratio, rates.excess, rates.log_size * use_size_prior
        if not _sweep(
            *graph, labels, previous, strengths, is_active, inner, volumes, sizes, *terms
        ):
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
    is_active: NDArray,
    inner: NDArray,
    volumes: NDArray,
    sizes: NDArray,
    log_ratio: NDArray,
    excess: NDArray,
    log_size: NDArray,
) -> int:
    """Move each active node to its likeliest part, and activate its neighbours if it moves.

    `labels`, `is_active`, `inner`, `volumes` and `sizes` are updated in place.

    Args:
        starts: The CSR row pointers of the graph.
        neighbours: Its column indices.
        weights: Its weights.
        labels: The part of each node.
        previous: A part for each node to lean towards, or `UNPLACED` for none.
        strengths: The total weight of each node's ties.
        is_active: Whether each node is to be visited.
        inner: Twice the weight within each part.
        volumes: The total strength of each part's nodes.
        sizes: The number of nodes in each part.
        log_ratio: `Rates.log_ratio` of the fitted model.
        excess: `Rates.excess` of the fitted model.
        log_size: `Rates.log_size` of the fitted model, or zeros for no prior.

    Returns:
        The number of nodes that moved.
    """
    weight_to, tied_parts = np.zeros(len(sizes)), np.empty(len(sizes) + 1, np.uint32)
    n_moved = 0
    for v in range(len(labels)):
        if not is_active[v]:
            continue
        n_tied = 0
        for at in span(starts, v):
            part = np.uint32(labels[np.uint32(neighbours[at])])
            # To avoid a branch, always write, but advance only for a part not met before.
            tied_parts[n_tied] = part
            n_tied += weight_to[part] == 0
            weight_to[part] += weights[at]
        own = best = np.uint32(labels[v])
        strength, own_weight = strengths[v], weight_to[own]
        best_weight = own_weight
        terms = log_ratio[own], excess[own], log_size[own]
        best_score = _move_score(own_weight, strength, volumes[own] - strength, *terms)
        best_score += PREVIOUS_LOG_ODDS * (own == previous[v])
        for i in range(n_tied):
            part = tied_parts[i]
            terms = log_ratio[part], excess[part], log_size[part]
            score = _move_score(weight_to[part], strength, volumes[part], *terms)
            score += PREVIOUS_LOG_ODDS * (part == previous[v])
            if score > best_score and part != own:
                best, best_weight, best_score = part, weight_to[part], score
            weight_to[part] = 0
        is_active[v] = False
        if best != own:
            labels[v] = best
            volumes[own], volumes[best] = volumes[own] - strength, volumes[best] + strength
            sizes[own], inner[own] = sizes[own] - 1, inner[own] - 2 * own_weight
            sizes[best], inner[best] = sizes[best] + 1, inner[best] + 2 * best_weight
            n_moved += 1
            for at in span(starts, v):
                is_active[np.uint32(neighbours[at])] = True
    return n_moved
