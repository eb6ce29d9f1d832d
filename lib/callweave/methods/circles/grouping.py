"""Partition a graph into the small groups that explain its ties best.

A group's score is the log odds that its members are one circle, and not unrelated people:

- each tie inside adds its own log odds of being a circle's tie, judged by its calls alone;
- the first ties only pay for naming the members, but each further one closes a cycle, which
  strangers seldom do;
- each pair without a tie counts against the group, the more so the denser such circles are.

The search is Louvain's (Blondel et al., 2008): nodes move, then whole groups, then nodes again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logit

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import Labels, compact

TIES_PER_MEMBER = 6  # within a circle too large for everyone to call everyone
DENSE = 0.75  # circles of a higher density keep it at any size
MEMBER_BONUS = 1.0  # in log odds: a doubtful member is better listed than lost
MERGE_ROUNDS = 3
MOST_VISITS = 8  # for each node, on average, in one round of moves
SIZE, TIES, TIES_TO, ODDS_TO = range(4)  # what is kept for each group during the moves


class Evidence(NamedTuple):
    """Ties, each listed once, with their log odds of lying within a circle."""

    first: NDArray[np.int32]
    second: NDArray[np.int32]
    log_odds: NDArray[np.float32]


class Model(NamedTuple):
    """The terms of a group's score, by its size."""

    per_tie: NDArray
    per_pair: NDArray
    per_group: NDArray

    @classmethod
    def of(cls, density: float, cycle: float, max_size: int) -> "Model":
        """`density` is that of a small circle, and `cycle` the log odds that a cycle adds."""
        sizes = np.arange(max_size + 1)
        ties_per_member = np.inf if density > DENSE else TIES_PER_MEMBER
        chance = np.minimum(density, ties_per_member / np.maximum(sizes - 1, 1))
        naming = gammaln(sizes + 1) - np.maximum(sizes - 1, 0) * (cycle - MEMBER_BONUS)
        return cls(cycle + logit(chance), np.log1p(-chance), naming)


class Grouping(NamedTuple):
    labels: Labels
    sizes: NDArray  # of each group
    ties: NDArray
    scores: NDArray


def first_guess(ties: Evidence, nodes: int, model: Model, seed: int) -> Labels:
    """Return groups from one round of moves, for `best_groups` to start from."""
    alone = np.arange(nodes, dtype=np.int32)
    return _moved(ties, _totals(ties.first, ties.second, alone), alone, model, seed)


def best_groups(ties: Evidence, model: Model, start: Labels, seed: int) -> Grouping:
    """Improve the groups in `start`."""
    ends = ties.first, ties.second
    nodes = _totals(*ends, np.arange(len(start), dtype=np.int32))
    labels = _moved(ties, nodes, start, model, seed)
    for _ in range(MERGE_ROUNDS):
        groups = _totals(*ends, labels)
        between = Evidence(labels[ties.first], labels[ties.second], ties.log_odds)
        merged = _moved(between, groups, np.arange(len(groups), dtype=np.int32), model, seed)
        labels = merged[labels]
        if merged.max() + 1 == len(groups):
            break
    labels = compact(_connected_pieces(*ends, _moved(ties, nodes, labels, model, seed)))
    groups = _totals(*ends, labels)
    scores = _scores(*ties, labels, groups, model)
    return Grouping(labels, groups[:, SIZE].astype(int), groups[:, TIES].astype(int), scores)


def _moved(ties: Evidence, units: NDArray, start: Labels, model: Model, seed: int) -> Labels:
    """Move units, which are nodes or whole groups, until none gains by it."""
    adjacency = _adjacency(*ties, len(units))
    first_visited = int(np.random.default_rng(seed).integers(len(units)))
    return compact(_move(*adjacency, units, start.copy(), model, first_visited))


@kernel
def _totals(first: NDArray, second: NDArray, labels: NDArray) -> NDArray:
    """The `SIZE` and the inner `TIES` of each group."""
    totals = np.zeros((labels.max() + 1, 2), np.float32)
    for group in labels:
        totals[group, SIZE] += 1
    for tie in range(len(first)):
        if labels[first[tie]] == labels[second[tie]]:
            totals[labels[first[tie]], TIES] += 1
    return totals


@kernel
def _connected_pieces(first: NDArray, second: NDArray, labels: NDArray) -> NDArray:
    """A member who leaves may have held its group together. This is union-find on inner ties."""
    parent = np.arange(len(labels)).astype(np.int32)
    for tie in range(len(first)):
        v, u = first[tie], second[tie]
        if labels[v] == labels[u]:
            while parent[v] != v:
                v = parent[v]
            while parent[u] != u:
                u = parent[u]
            parent[max(u, v)] = min(u, v)
    for v in range(len(parent)):
        parent[v] = parent[parent[v]]
    return parent


@kernel
def _score(size: float, ties: float, model: Model) -> float:
    """A group's score, without its ties' own log odds."""
    at, pairs = np.uint32(size), size * (size - 1) / 2
    return ties * model.per_tie[at] + pairs * model.per_pair[at] + model.per_group[at]


@kernel
def _scores(
    first: NDArray,
    second: NDArray,
    log_odds: NDArray,
    labels: NDArray,
    groups: NDArray,
    model: Model,
) -> NDArray:
    scores = np.empty(len(groups))
    for group in range(len(groups)):
        scores[group] = _score(groups[group, SIZE], groups[group, TIES], model)
    for tie in range(len(first)):
        if labels[first[tie]] == labels[second[tie]]:
            scores[labels[first[tie]]] += log_odds[tie]
    return scores


@kernel
def _adjacency(
    first: NDArray, second: NDArray, log_odds: NDArray, size: int
) -> tuple[NDArray, NDArray, NDArray]:
    """List each tie at both its ends, and leave out loops. Two groups may have several ties."""
    starts = np.zeros(size + 2, np.int32)
    for tie in range(len(first)):
        if first[tie] != second[tie]:
            starts[first[tie] + 2] += 1
            starts[second[tie] + 2] += 1
    for at in range(1, len(starts)):
        starts[at] += starts[at - 1]
    neighbours, odds = np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.float32)
    for tie in range(len(first)):
        if first[tie] != second[tie]:
            for v, u in ((first[tie], second[tie]), (second[tie], first[tie])):
                neighbours[starts[v + 1]], odds[starts[v + 1]] = u, log_odds[tie]
                starts[v + 1] += 1
    return starts[:-1], neighbours, odds


@kernel
def _move(
    starts: NDArray,
    neighbours: NDArray,
    log_odds: NDArray,
    units: NDArray,
    labels: NDArray,
    model: Model,
    first_visited: int,
) -> NDArray:
    """Take each unit out of its group, and put it where the score gains most, or on its own."""
    count = len(labels)
    groups = np.zeros((2 * count, 4), np.float32)  # unit v has group count + v to be alone in
    for v in range(count):
        own = labels[v]
        for column in (SIZE, TIES):
            groups[own, column] += units[v, column]
        for at in span(starts, v):
            groups[own, TIES] += 0.5 * (labels[neighbours[at]] == own)
    is_due = np.ones(count, np.bool_)
    for _ in range(MOST_VISITS):
        for step in range(count):
            v = step + first_visited - count * (step + first_visited >= count)
            if not is_due[v]:
                continue
            is_due[v], own = False, labels[v]
            size, ties = units[v, SIZE], units[v, TIES]
            for at in span(starts, v):
                groups[labels[neighbours[at]], TIES_TO] += 1
                groups[labels[neighbours[at]], ODDS_TO] += log_odds[at]
            groups[own, SIZE] -= size
            groups[own, TIES] -= ties + groups[own, TIES_TO]
            best, most, gained = own, _score(size, ties, model), np.float32(0)
            if groups[own, SIZE] > 0 and groups[count + v, SIZE] == 0:
                best = count + v
            elif groups[own, SIZE] > 0:
                gained = groups[own, TIES_TO]
            for at in span(starts, v):
                g = labels[neighbours[at]]
                links, odds = groups[g, TIES_TO], groups[g, ODDS_TO]
                groups[g, TIES_TO] = groups[g, ODDS_TO] = 0
                its_size, its_ties = groups[g, SIZE], groups[g, TIES]
                if links == 0 or its_size + size >= len(model.per_tie):
                    continue
                joined = _score(its_size + size, its_ties + ties + links, model)
                gain = odds + joined - _score(its_size, its_ties, model) + 1e-4 * (g == own)
                if gain > most:
                    best, most, gained = g, gain, links
            labels[v] = best
            groups[best, SIZE] += size
            groups[best, TIES] += ties + gained
            if best != own:
                for at in span(starts, v):
                    is_due[neighbours[at]] = True
    return labels
