"""Move single nodes to the part that explains their ties best, under the model of `evidence`."""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import UNPLACED, Labels
from callweave.methods.spectral.graph import Graph

LOYALTY = 1.0  # log odds that a node is still in last period's community


def move_nodes(
    graph: Graph,
    labels: Labels,
    sweeps: int,
    *,
    pay_for_labels: bool = True,
    habits: Labels | None = None,
) -> Labels:
    """Parts keep their numbers; some may empty, and some may fall apart.

    Paying for labels draws nodes to large parts. It drains the parts that are noise, but would
    drain real ones too while they are still rough. `habits` are the parts that nodes lean towards.
    """
    habits = np.full(len(labels), UNPLACED, np.int32) if habits is None else habits
    return _move(*graph, labels.copy(), habits, sweeps, pay_for_labels)


@kernel
def _move(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    labels: NDArray,
    habits: NDArray,
    sweeps: int,
    pay: bool,
) -> NDArray:
    k = labels.max() + 1
    strengths, sizes, volumes, inner = np.empty(len(labels)), np.zeros(k), np.zeros(k), np.zeros(k)
    is_due = np.empty(len(labels), np.bool_)
    for v, part in enumerate(labels):
        strength, own, strangers = 0.0, 0.0, 0
        for at in span(starts, v):
            is_fellow = labels[np.uint32(neighbours[at])] == part
            strength += weights[at]
            own += weights[at] * np.float32(is_fellow)
            strangers += not is_fellow
        strengths[v], is_due[v] = strength, strangers > 0
        sizes[part] += 1
        volumes[part] += strength
        inner[part] += own
    total = volumes.sum()
    for _ in range(sweeps):
        between = (total - inner.sum() + 1) / (total**2 - (volumes**2).sum() + total)
        within = np.maximum(inner / np.maximum(volumes, 1e-9) ** 2, between)
        terms = np.log(within / between), within - between, np.log(np.maximum(sizes, 1)) * pay
        state = strengths, labels, is_due, sizes, volumes, inner
        if not _sweep(starts, neighbours, weights, *state, *terms, habits):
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
    reward: NDArray,
    excess_rate: NDArray,
    appeal: NDArray,
    habits: NDArray,
) -> int:
    """Visit the nodes that are due. A move makes its neighbours due again."""
    pull, seen = np.zeros(len(sizes)), np.empty(len(sizes) + 1, np.uint32)
    moved = 0
    for v in range(len(labels)):
        if not is_due[v]:
            continue
        is_due[v] = False
        count = 0
        for at in span(starts, v):
            part = np.uint32(labels[np.uint32(neighbours[at])])
            seen[count] = part
            count += pull[part] == 0
            pull[part] += weights[at]
        own = best = np.uint32(labels[v])
        strength, own_pull = strengths[v], pull[own]
        volumes[own] -= strength
        best_pull = own_pull
        most = own_pull * reward[own] - strength * volumes[own] * excess_rate[own] + appeal[own]
        most += LOYALTY * (own == habits[v])
        for i in range(count):
            part = seen[i]
            score = pull[part] * reward[part] - strength * volumes[part] * excess_rate[part]
            score += appeal[part] + LOYALTY * (part == habits[v])
            if score > most:
                best, best_pull, most = part, pull[part], score
            pull[part] = 0
        volumes[best] += strength
        if best != own:
            labels[v] = best
            sizes[own], inner[own] = sizes[own] - 1, inner[own] - 2 * own_pull
            sizes[best], inner[best] = sizes[best] + 1, inner[best] + 2 * best_pull
            moved += 1
            for at in span(starts, v):
                is_due[np.uint32(neighbours[at])] = True
    return moved
