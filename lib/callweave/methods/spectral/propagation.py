"""Place each node by belief propagation under the block model (Decelle et al., 2011).

A node that moves on its own counts its neighbours' labels as certain, even those that only echo its
own. One carrier's graph is full of such echoes, since most other carriers' numbers have one or two
ties. Here a neighbour reports what it would believe without the node, and how firmly.

A message names only its two likeliest communities, so a sweep costs the same however many exist.

Threads share a sweep in pieces of consecutive nodes. Within a piece, a message arrives at once. One
to another piece waits until the pieces that run together have ended, so that the result is the same
for any number of threads.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from callweave.linalg.jit import inlined, kernel, span
from callweave.linalg.threads import chunks_of, in_parallel
from callweave.methods.labels import UNPLACED, Labels
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import fitted_rates
from callweave.methods.spectral.merging import Quotient
from callweave.methods.spectral.ties import Ties

SWEEPS = 4
FIRST_BELIEF = 0.8  # in the label that a node starts with
SETTLED = 0.02  # a message that changes by less does not wake its receiver
PIECES_AT_ONCE = 16
PREVIOUS_LOG_ODDS = 4.5  # that a node is still in last period's community


class Beliefs(NamedTuple):
    labels: Labels  # the likeliest
    in_given: NDArray[np.float32]  # the probability of the label that the node started with


class Messages(NamedTuple):
    """For each entry of the matrix, what its column's node tells its row's."""

    labels: NDArray[np.int32]  # two for each entry
    beliefs: NDArray[np.float32]
    opposite: NDArray[np.int32]  # the entry of the same tie in the other direction


class Outbox(NamedTuple):
    """The messages that a piece of the nodes sends to other pieces."""

    entries: NDArray[np.int32]  # in the sender's row
    labels: NDArray[np.int32]
    beliefs: NDArray[np.float32]


class Members(NamedTuple):
    """Each node's two likeliest communities, and the volumes that those beliefs add up to."""

    labels: NDArray[np.int32]
    shares: NDArray[np.float32]
    volumes: NDArray


def propagate(ties: Ties, labels: Labels, previous: Labels | None = None) -> Beliefs:
    """Start from `labels`. Nodes lean towards their `previous` label, where they have one."""
    previous = np.full(len(labels), UNPLACED, np.int32) if previous is None else previous
    # Messages around a triangle count the same evidence twice, so they weigh less.
    tempered = ties.plain._replace(weights=np.sqrt(ties.discounted.weights * ties.plain.weights))
    # With a community's members side by side, most messages stay in the cache.
    order = np.argsort(labels, kind="stable").astype(np.int32)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    graph = Graph(*map(np.empty_like, tempered))
    _renumber(*tempered, order, place, graph)
    found = _propagated(graph, labels[order], previous[order])
    return Beliefs(found.labels[place], found.in_given[place])


def _propagated(graph: Graph, labels: Labels, previous: Labels) -> Beliefs:
    count, strengths, is_due = labels.max() + 1, graph.strengths(), np.ones(graph.size, bool)
    messages = _first_messages(graph, labels)
    found = Beliefs(labels.copy(), np.ones(graph.size, np.float32))
    shares = np.zeros((graph.size, 2), np.float32)
    shares[:, 0] = 1
    members = Members(np.column_stack([labels, labels]), shares, np.bincount(labels, strengths))
    for _ in range(SWEEPS):
        sizes, volumes = (np.bincount(found.labels, w, count) * 1.0 for w in (None, strengths))
        inner = graph.inner_weights(found.labels)
        rates = fitted_rates(np.pad(inner, (0, count - len(inner))), volumes, sizes)
        model = np.expm1(rates.log_ratio), rates.excess, sizes, rates.log_size
        nodes = strengths, labels, previous, is_due
        _sweep(
            graph,
            partial(_update, *graph, *nodes, *model, messages, found),
            messages,
            members,
            is_due,
        )
    return found


def _sweep(
    graph: Graph, update: Callable[..., int], messages: Messages, members: Members, is_due: NDArray
) -> None:
    """`update` is `_update`, with the arguments that all pieces share."""

    def in_piece(rows: slice) -> tuple[Outbox, NDArray]:
        room = graph.starts[rows.stop] - graph.starts[rows.start]
        outbox = Outbox(np.empty(room, np.int32), *_message_arrays(room))
        own = members._replace(volumes=members.volumes.copy())
        sent = update(own, outbox, rows.start, rows.stop)
        filled = Outbox(outbox.entries[:sent], outbox.labels[:sent], outbox.beliefs[:sent])
        return filled, own.volumes - members.volumes

    pieces = chunks_of(graph.size)
    for first in range(0, len(pieces), PIECES_AT_ONCE):
        done = in_parallel(in_piece, pieces[first : first + PIECES_AT_ONCE])
        in_parallel(lambda one: _deliver(graph.neighbours, one[0], messages, is_due), done)
        members.volumes[:] += sum(change for _, change in done)


def _first_messages(graph: Graph, labels: Labels) -> Messages:
    named, beliefs = _message_arrays(len(graph.neighbours))
    messages = Messages(named, beliefs, np.empty_like(graph.neighbours))
    _fill(graph.starts, graph.neighbours, labels, messages)
    return messages


def _message_arrays(count: int) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """Return room for so many messages. NumPy asks for huge pages, and numba does not."""
    return np.empty((count, 2), np.int32), np.empty((count, 2), np.float32)


def confidence(ties: Ties, labels: Labels) -> NDArray[np.float32]:
    """Return the probability of each node's label, allowing for where the model is too simple.

    The model has one rate of ties between all communities. In truth neighbours, which are the ones
    that get confused, have a higher one. The log odds shrink by the share that this takes away.
    """
    believed = propagate(ties, labels).in_given.astype(float).clip(1e-12, 1 - 1e-7)
    quotient = Quotient.of(ties.plain, labels)
    volumes, ends, across = quotient.volumes, quotient.pairs(), quotient.between.weights
    if not len(across):
        return np.ones(len(labels), np.float32)
    rates = fitted_rates(quotient.inner, volumes, np.bincount(labels).astype(float))
    expected = volumes[ends].prod(axis=0) * across.sum() / (volumes.sum() ** 2 - volumes @ volumes)
    # Each tie is predicted from the others between its two communities, and one imagined tie.
    surplus = np.average(np.log(np.maximum(across, 1) / (expected + 1)), weights=across)
    contrast = np.average(rates.log_ratio[ends[0]], weights=across)
    kept = np.clip(1 - surplus / max(contrast, 1e-9), 0.1, 1)
    return np.minimum(expit(kept * logit(believed)), believed).astype(np.float32)


@kernel
def _renumber(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    order: NDArray,
    place: NDArray,
    new: Graph,
) -> None:
    """Node i is the old `order[i]`. Writing each tie at its other end leaves the rows sorted."""
    new_starts, new_neighbours, new_weights = new
    new_starts[0] = 0
    for i, v in enumerate(order):
        new_starts[i + 1] = new_starts[i] + starts[v + 1] - starts[v]
    next_in_row = new_starts.copy()
    for i, v in enumerate(order):
        for at in span(starts, v):
            row = place[neighbours[at]]
            new_neighbours[next_in_row[row]], new_weights[next_in_row[row]] = i, weights[at]
            next_in_row[row] += 1


@kernel
def _fill(starts: NDArray, neighbours: NDArray, labels: NDArray, messages: Messages) -> None:
    """Let each node's first message name its own label alone."""
    (named, beliefs, opposite), next_in_row = messages, starts[:-1].copy()
    for at, u in enumerate(neighbours):
        named[at, 0], named[at, 1] = labels[u], UNPLACED
        beliefs[at, 0], beliefs[at, 1] = FIRST_BELIEF, 0
        opposite[at] = next_in_row[u]
        next_in_row[u] += 1


@kernel
def _update(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    strengths: NDArray,
    given: NDArray,
    previous: NDArray,
    is_due: NDArray,
    gains: NDArray,
    excess: NDArray,
    sizes: NDArray,
    log_sizes: NDArray,
    messages: Messages,
    found: Beliefs,
    members: Members,
    outbox: Outbox,
    first_node: int,
    end: int,
) -> int:
    """Update the due nodes of a piece, and send their messages. Return how many are in `outbox`."""
    (named, beliefs, opposite), (labels, in_given), volumes = messages, found, members.volumes
    # The ties that a node lacks count against a community, here as compared with the average one.
    usual_penalty = (sizes * volumes * excess).sum() / len(labels)
    odds, seen_by = np.zeros(len(sizes)), np.full(len(sizes), -1)
    candidates = np.empty(len(sizes), np.int32)
    terms = np.empty((starts[end] - starts[first_node], 2), np.float32)  # what each message adds
    sent = 0
    for v in range(first_node, end):
        if not is_due[v] or starts[v] == starts[v + 1]:
            continue
        is_due[v], count = False, 0
        _count_in(members, v, -strengths[v])
        for at in span(starts, v):
            for rank in range(2):
                c = named[at, rank]
                if c == UNPLACED:
                    continue
                if seen_by[c] != v:
                    seen_by[c], candidates[count] = v, c
                    count += 1
                    odds[c] = log_sizes[c] - strengths[v] * (volumes[c] * excess[c] - usual_penalty)
                    odds[c] += PREVIOUS_LOG_ODDS * (c == previous[v])
                term = weights[at] * np.log(np.float32(1 + beliefs[at, rank] * gains[c]))
                terms[np.int64(at) - starts[v], rank] = term
                odds[c] += term
        leaders, total = _as_odds(odds, candidates[:count], sizes, len(labels))
        labels[v] = leaders[0]
        for rank in range(2):
            c = leaders[rank]
            members.labels[v, rank], members.shares[v, rank] = c, odds[c] / total * (c != UNPLACED)
        _count_in(members, v, strengths[v])
        in_given[v] = odds[given[v]] / total if seen_by[given[v]] == v else 0
        for at in span(starts, v):
            own_terms = terms[np.int64(at) - starts[v]]
            first, second, p, q = _without(named[at], own_terms, odds, leaders, total)
            if first_node <= neighbours[at] < end:
                if _store(named, beliefs, opposite[at], first, second, p, q):
                    is_due[neighbours[at]] = True
            else:
                outbox.entries[sent] = at
                outbox.labels[sent, 0], outbox.labels[sent, 1] = first, second
                outbox.beliefs[sent, 0], outbox.beliefs[sent, 1] = p, q
                sent += 1
    return sent


@kernel
def _deliver(neighbours: NDArray, outbox: Outbox, messages: Messages, is_due: NDArray) -> None:
    named, beliefs, opposite = messages
    for i, at in enumerate(outbox.entries):
        first, second = outbox.labels[i, 0], outbox.labels[i, 1]
        p, q = outbox.beliefs[i, 0], outbox.beliefs[i, 1]
        if _store(named, beliefs, opposite[at], first, second, p, q):
            is_due[neighbours[at]] = True


@inlined
def _store(
    named: NDArray, beliefs: NDArray, to: int, first: int, second: int, p: float, q: float
) -> bool:
    """Store a message at the entry `to`. Return whether it differs enough to wake its receiver."""
    is_news = (first != named[to, 0]) | (abs(p - beliefs[to, 0]) > SETTLED)
    named[to, 0], named[to, 1], beliefs[to, 0], beliefs[to, 1] = first, second, p, q
    return is_news


@kernel
def _count_in(members: Members, v: int, strength: float) -> None:
    for rank in range(2):
        members.volumes[members.labels[v, rank]] += strength * members.shares[v, rank]


@kernel
def _as_odds(odds: NDArray, candidates: NDArray, sizes: NDArray, nodes: int) -> tuple:
    """Turn the candidates' log odds into odds. Return the best three, and the total of all odds."""
    first = second = third = UNPLACED
    for c in candidates:
        if first == UNPLACED or odds[c] > odds[first]:
            first, second, third = c, first, second
        elif second == UNPLACED or odds[c] > odds[second]:
            second, third = c, second
        elif third == UNPLACED or odds[c] > odds[third]:
            third = c
    most, total, elsewhere = odds[first], 0.0, float(nodes)
    for c in candidates:
        odds[c] = np.exp(odds[c] - most)
        total, elsewhere = total + odds[c], elsewhere - sizes[c]
    # A community that no message names has only its prior.
    return (first, second, third), total + max(elsewhere, 0.0) * np.exp(min(-most, 300.0))


@kernel
def _without(named: NDArray, terms: NDArray, odds: NDArray, leaders: tuple, total: float) -> tuple:
    """The two likeliest communities and their probabilities, if one message is left out."""
    shares = (
        np.exp(-terms[0]) if named[0] != UNPLACED else np.float32(1),
        np.exp(-terms[1]) if named[1] != UNPLACED else np.float32(1),
    )
    total -= odds[named[0]] * (1 - shares[0]) + odds[named[1]] * (1 - shares[1])
    first, second, p, q = leaders[0], UNPLACED, -1.0, 0.0
    for c in leaders:
        if c == UNPLACED:
            break
        left = odds[c] * (shares[0] if c == named[0] else shares[1] if c == named[1] else 1) / total
        if left > p:
            first, second, p, q = c, first, left, p
        elif left > q:
            second, q = c, left
    return first, second if q > SETTLED / 4 else UNPLACED, min(p, 1.0), q
