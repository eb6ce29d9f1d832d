"""Assign each node to a community by belief propagation (Decelle et al., 2011).

The model is the block model of `likelihood`. Moving one node at a time treats the neighbours'
labels as certain, even where a neighbour has its label only because of that node. This is common
in one carrier's graph, since most numbers of other carriers have only one or two ties. In belief
propagation, each neighbour instead sends a *message*: the probabilities of its own community if
the receiver were absent.

We depart from the paper in that a message holds only the two likeliest communities, so that the
cost of a sweep does not grow with their number, and in giving less weight to ties in triangles.

Threads share a sweep in chunks of consecutive nodes. A message within a chunk arrives at once. A
message to another chunk waits until the whole batch of chunks has finished, so that the result is
the same for any number of threads.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import inlined, kernel, prefetch, span, upcoming
from callweave.linalg.ordering import by_label, inverse, renumbered
from callweave.linalg.progress import report
from callweave.linalg.threads import chunks_of, elementwise, in_parallel, side_by_side
from callweave.methods.labels import UNPLACED, Labels, Nodes
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import fitted_rates
from callweave.methods.spectral.ties import Ties

# How many passes are made over the nodes.
SWEEPS = 4
# The probability that a node's first message gives to the label that the node starts with.
INITIAL_BELIEF = 0.8
# A message reactivates its receiver only if its likeliest community changes, or that community's
# probability changes by more than this.
MESSAGE_TOLERANCE = 0.02
# How many chunks are updated in parallel before the messages between chunks are delivered.
CHUNKS_PER_BATCH = 16
# In a warm start, the prior log odds that a node is still in its previous community (90 to 1).
PREVIOUS_LOG_ODDS = 4.5
# The floor of a sum of odds. If all of them underflow, a message says nothing.
SMALLEST_ODDS = 1e-300


class Beliefs(NamedTuple):
    """The outcome of belief propagation.

    Attributes:
        labels: The likeliest community of each node.
        initial_probability: The final probability of the label that each node started with.
        rival_probability: That of its likeliest other community.
    """

    labels: Labels
    initial_probability: NDArray[np.float32]
    rival_probability: NDArray[np.float32]


class Messages(NamedTuple):
    """The message that each entry of the graph holds, sent by its column's node to its row's node.

    Attributes:
        labels: The sender's two likeliest communities, in one row for each entry. The second may
            be `UNPLACED`.
        beliefs: The probabilities of those two communities.
        opposite: The index of the entry for the same tie in the other direction.
    """

    labels: NDArray[np.int32]
    beliefs: NDArray[np.float32]
    opposite: NDArray[np.int32]


class Outbox(NamedTuple):
    """The messages that one chunk of nodes sends to other chunks, held until they are delivered.

    Attributes:
        entries: For each message, the entry in the sender's row that leads to the receiver.
        labels: The two communities that each message names.
        beliefs: Their probabilities.
    """

    entries: NDArray[np.int32]
    labels: NDArray[np.int32]
    beliefs: NDArray[np.float32]


class Marginals(NamedTuple):
    """What is currently believed about each node, given all of its messages.

    Attributes:
        labels: The two likeliest communities of each node.
        shares: Their probabilities.
        volumes: The expected volume of each community: the sum of strength times probability.
    """

    labels: NDArray[np.int32]
    shares: NDArray[np.float32]
    volumes: NDArray


def propagate(ties: Ties, labels: Labels, previous: Labels | None = None) -> Beliefs:
    """Run belief propagation from a partition, and return each node's likeliest community.

    Args:
        ties: The graph, with its plain and discounted weights.
        labels: The community that each node starts in.
        previous: A community for each node to lean towards, or `UNPLACED` for none.
    """
    previous = np.full(len(labels), UNPLACED, np.int32) if previous is None else previous
    report("placing each node by belief propagation")
    # Number each community's members consecutively, so that most messages stay in the CPU's cache.
    order = by_label(labels)
    graph, position = _tempered(ties, order), inverse(order)
    found = _run_sweeps(graph, labels[order], previous[order])
    return Beliefs._make(column[position] for column in found)


def _tempered(ties: Ties, order: Nodes) -> Graph:
    """Return the graph, renumbered, with the geometric mean of its plain and discounted weights.

    Messages around a triangle count the same evidence twice, which the discount makes up for.
    """
    weights = elementwise(lambda a, b: np.sqrt(a * b), ties.discounted.weights, ties.plain.weights)
    matrix = renumbered(ties.plain._replace(weights=weights).matrix(), order)[0]
    return Graph(matrix.indptr, matrix.indices, matrix.data)


def _run_sweeps(graph: Graph, labels: Labels, previous: Labels) -> Beliefs:
    """Run `SWEEPS` sweeps of belief propagation, fitting the block model again before each.

    The rows of `graph` must be sorted.
    """
    n_communities, strengths, is_active = (
        labels.max() + 1,
        graph.strengths(),
        np.ones(graph.size, bool),
    )
    messages = _initial_messages(graph, labels)
    found = Beliefs(
        labels.copy(), np.ones(graph.size, np.float32), np.zeros(graph.size, np.float32)
    )
    shares = np.zeros((graph.size, 2), np.float32)
    shares[:, 0] = 1
    # Each node starts certain of its label, so its second choice has probability 0.
    marginals = Marginals(np.column_stack([labels, labels]), shares, np.bincount(labels, strengths))
    for _ in range(SWEEPS):
        totals = graph.sum_by_part(found.labels).totals
        # The padding is for the highest-numbered communities, if they have become empty.
        inner, volumes, sizes = np.pad(totals, ((0, 0), (0, n_communities - totals.shape[1])))
        rates = fitted_rates(inner, volumes, sizes)
        model_terms = np.expm1(rates.log_ratio), rates.excess, sizes, rates.log_size
        node_arrays = strengths, labels, previous, is_active
        update = partial(_update_chunk, *graph, *node_arrays, *model_terms, messages, found)
        _sweep(graph, update, messages, marginals, is_active)
    is_unmoved = marginals.labels[:, 0] == labels
    return found._replace(rival_probability=np.where(is_unmoved, shares[:, 1], shares[:, 0]))


def _sweep(
    graph: Graph,
    update: Callable[..., int],
    messages: Messages,
    marginals: Marginals,
    is_active: NDArray,
) -> None:
    """Update every active node once, in parallel chunks, and deliver the messages between chunks.

    `update` is `_update_chunk` with the arguments that all chunks share already bound. Each chunk
    works on its own copy of the communities' volumes, and the changes are summed after each batch,
    so that the result does not depend on the timing of threads.
    """

    def run_chunk(rows: slice) -> tuple[Outbox, NDArray]:
        """Update one chunk. Return its messages to other chunks, and its change to the volumes."""
        n_entries = graph.starts[rows.stop] - graph.starts[rows.start]
        outbox = Outbox(np.empty(n_entries, np.int32), *_allocate_messages(n_entries))
        chunk_marginals = marginals._replace(volumes=marginals.volumes.copy())
        sent = update(chunk_marginals, outbox, rows.start, rows.stop)
        filled = Outbox(outbox.entries[:sent], outbox.labels[:sent], outbox.beliefs[:sent])
        return filled, chunk_marginals.volumes - marginals.volumes

    chunks = chunks_of(graph.size)
    for first in range(0, len(chunks), CHUNKS_PER_BATCH):
        done = in_parallel(run_chunk, chunks[first : first + CHUNKS_PER_BATCH])
        in_parallel(lambda result: _deliver(graph.neighbours, result[0], messages, is_active), done)
        marginals.volumes[:] += sum(change for _, change in done)


def _initial_messages(graph: Graph, labels: Labels) -> Messages:
    """Return the messages before the first sweep, each of which names only its sender's label."""
    message_labels, beliefs = _allocate_messages(len(graph.neighbours))
    messages = Messages(message_labels, beliefs, np.empty_like(graph.neighbours))
    side_by_side(
        lambda: _name_senders(graph.neighbours, labels, message_labels, beliefs),
        lambda: _find_opposites(graph.starts, graph.neighbours, messages.opposite),
    )
    return messages


def _allocate_messages(count: int) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
    """Allocate uninitialised arrays for the labels and the beliefs of `count` messages.

    This is done outside the kernels because NumPy asks for huge pages and numba does not.
    """
    return np.empty((count, 2), np.int32), np.empty((count, 2), np.float32)


@kernel
def _name_senders(
    neighbours: NDArray, labels: NDArray, message_labels: NDArray, beliefs: NDArray
) -> None:
    for at, u in enumerate(neighbours):
        message_labels[at, 0], message_labels[at, 1] = labels[u], UNPLACED
        beliefs[at, 0], beliefs[at, 1] = INITIAL_BELIEF, 0


@kernel
def _find_opposites(starts: NDArray, neighbours: NDArray, opposite: NDArray) -> None:
    """Fill in the entry of each tie's other direction. The rows of the graph must be sorted."""
    next_in_row = starts[:-1].copy()
    for at, u in enumerate(neighbours):
        prefetch(next_in_row, upcoming(neighbours, at))
        opposite[at] = next_in_row[u]
        next_in_row[u] += 1


@kernel
def _update_chunk(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    strengths: NDArray,
    initial: NDArray,
    previous: NDArray,
    is_active: NDArray,
    gains: NDArray,
    excess: NDArray,
    sizes: NDArray,
    log_sizes: NDArray,
    messages: Messages,
    found: Beliefs,
    marginals: Marginals,
    outbox: Outbox,
    first_node: int,
    end: int,
) -> int:
    """Recompute the beliefs of the active nodes in one chunk, and send their new messages.

    Args:
        starts: The CSR row pointers of the graph.
        neighbours: Its column indices.
        weights: Its weights.
        strengths: The total weight of each node's ties.
        initial: The label that each node started with.
        previous: A community for each node to lean towards, or `UNPLACED` for none.
        is_active: Whether each node is to be updated. It is cleared on an update, and set when a
            message to the node changes.
        gains: Each community's own rate of ties divided by the rate between communities, minus 1.
        excess: Each community's own rate minus the rate between communities.
        sizes: The number of members of each community.
        log_sizes: The log prior of each community.
        messages: The current messages. Those within the chunk are overwritten.
        found: Receives each node's likeliest label and the probability of its initial one.
        marginals: Receives each node's two likeliest communities, and the changes of volume.
        outbox: Receives the messages to other chunks.
        first_node: The first node of the chunk.
        end: The node after its last.

    Returns:
        The number of messages written to `outbox`.
    """
    message_labels, beliefs, opposite = messages
    labels, initial_probability, _ = found
    volumes = marginals.volumes
    # A node's missing ties to a community count against it. That penalty is taken relative to its
    # mean over the communities.
    mean_penalty = (sizes * volumes * excess).sum() / len(labels)
    odds, last_seen_by = np.zeros(len(sizes)), np.full(len(sizes), -1)
    candidates = np.empty(len(sizes), np.int32)
    # What each message to the current node adds to the log odds of the two communities it names.
    terms = np.empty((starts[end] - starts[first_node], 2), np.float32)
    sent = 0
    for v in range(first_node, end):
        if not is_active[v] or starts[v] == starts[v + 1]:
            continue
        is_active[v], n_candidates = False, 0
        # Take v out of the volumes, then sum its log odds for each community named to it.
        _add_to_volumes(marginals, v, -strengths[v])
        for at in span(starts, v):
            for rank in range(2):
                c = message_labels[at, rank]
                if c == UNPLACED:
                    continue
                if last_seen_by[c] != v:
                    last_seen_by[c], candidates[n_candidates] = v, c
                    n_candidates += 1
                    odds[c] = log_sizes[c] - strengths[v] * (volumes[c] * excess[c] - mean_penalty)
                    odds[c] += PREVIOUS_LOG_ODDS * (c == previous[v])
                term = weights[at] * np.log(np.float32(1 + beliefs[at, rank] * gains[c]))
                terms[np.int64(at) - starts[v], rank] = term
                odds[c] += term
        best_three, total, rest = _exponentiate_odds(
            odds, candidates[:n_candidates], sizes, len(labels)
        )
        labels[v] = best_three[0]
        best = best_three, (odds[best_three[0]], odds[best_three[1]], odds[best_three[2]])
        for rank in range(2):
            c = best_three[rank]
            marginals.labels[v, rank] = c
            marginals.shares[v, rank] = odds[c] / total * (c != UNPLACED)
        _add_to_volumes(marginals, v, strengths[v])
        # A community that no message names has no odds of its own, and counts as 0.
        initial_probability[v] = odds[initial[v]] / total if last_seen_by[initial[v]] == v else 0
        for at in span(starts, v):
            named, i = (message_labels[at, 0], message_labels[at, 1]), np.int64(at) - starts[v]
            first, second, p, q = _cavity_message(
                named, (terms[i, 0], terms[i, 1]), (odds[named[0]], odds[named[1]]), best, rest
            )
            # Deliver at once within this chunk. Another thread may be reading any other chunk.
            if first_node <= neighbours[at] < end:
                if _store(message_labels, beliefs, opposite[at], first, second, p, q):
                    is_active[neighbours[at]] = True
            else:
                outbox.entries[sent] = at
                outbox.labels[sent, 0], outbox.labels[sent, 1] = first, second
                outbox.beliefs[sent, 0], outbox.beliefs[sent, 1] = p, q
                sent += 1
    return sent


@kernel
def _deliver(neighbours: NDArray, outbox: Outbox, messages: Messages, is_active: NDArray) -> None:
    """Store the messages from one chunk's outbox, and activate receivers whose message changed."""
    message_labels, beliefs, opposite = messages
    for i, at in enumerate(outbox.entries):
        prefetch(message_labels, opposite[upcoming(outbox.entries, i)])
        prefetch(beliefs, opposite[upcoming(outbox.entries, i)])
        first, second = outbox.labels[i, 0], outbox.labels[i, 1]
        p, q = outbox.beliefs[i, 0], outbox.beliefs[i, 1]
        if _store(message_labels, beliefs, opposite[at], first, second, p, q):
            is_active[neighbours[at]] = True


@inlined
def _store(
    message_labels: NDArray, beliefs: NDArray, to: int, first: int, second: int, p: float, q: float
) -> bool:
    """Store a message at entry `to`, and return whether it changed enough to activate its receiver.

    The message gives probability `p` to community `first` and `q` to community `second`.
    """
    has_changed = (first != message_labels[to, 0]) | (abs(p - beliefs[to, 0]) > MESSAGE_TOLERANCE)
    message_labels[to, 0], message_labels[to, 1], beliefs[to, 0], beliefs[to, 1] = (
        first,
        second,
        p,
        q,
    )
    return has_changed


@inlined
def _add_to_volumes(marginals: Marginals, v: int, strength: float) -> None:
    """Add `strength` to the volumes of node v's two likeliest communities, by their probabilities.

    A negative `strength` takes the node out of the volumes.
    """
    for rank in range(2):
        marginals.volumes[marginals.labels[v, rank]] += strength * marginals.shares[v, rank]


@inlined
def _exponentiate_odds(odds: NDArray, candidates: NDArray, sizes: NDArray, nodes: int) -> tuple:
    """Turn one node's log odds into odds in place, scaled so that the likeliest community has 1.

    Args:
        odds: The log odds by community. Only those of `candidates` are read and overwritten.
        candidates: The communities that the node's incoming messages name.
        sizes: The number of members of each community, which is its prior.
        nodes: The number of nodes in the graph.

    Returns:
        The three likeliest candidates, padded with `UNPLACED`; the sum of the odds of all
        communities, candidates or not; and that sum without those three.
    """
    first = second = third = UNPLACED
    for c in candidates:
        if first == UNPLACED or odds[c] > odds[first]:
            first, second, third = c, first, second
        elif second == UNPLACED or odds[c] > odds[second]:
            second, third = c, second
        elif third == UNPLACED or odds[c] > odds[third]:
            third = c
    max_log_odds, of_best, rest, elsewhere = odds[first], 0.0, 0.0, float(nodes)
    for c in candidates:
        odds[c] = np.exp(odds[c] - max_log_odds)
        is_best = (c == first) | (c == second) | (c == third)
        of_best += odds[c] * is_best
        rest += odds[c] * (not is_best)
        elsewhere -= sizes[c]
    # A community that no message names has only its prior.
    rest += max(elsewhere, 0.0) * np.exp(min(-max_log_odds, 300.0))
    return (first, second, third), of_best + rest, rest


@inlined
def _cavity_message(named: tuple, terms: tuple, odds: tuple, best: tuple, rest: float) -> tuple:
    """Compute a node's message to a neighbour: its beliefs without that neighbour's own message.

    Args:
        named: The two communities that the neighbour's message names.
        terms: What that message added to the log odds of each.
        odds: The node's odds of each, given all of its messages.
        best: Its three likeliest communities, which are the only ones considered, and their odds.
        rest: The sum of its odds of all other communities.

    Returns:
        The likeliest community, the second likeliest (`UNPLACED` if it is negligible), and the
        probability of each.
    """
    # Multiplying the odds by these factors undoes the neighbour's message.
    factors = (
        np.exp(-np.float64(terms[0])) if named[0] != UNPLACED else 1.0,
        np.exp(-np.float64(terms[1])) if named[1] != UNPLACED else 1.0,
    )
    # The new sum is built from its parts. A heavy tie can account for all of the old one but less
    # than a rounding error, so subtracting the tie's share from that would leave nothing.
    total = rest
    for side in range(2):
        c = named[side]
        if c != UNPLACED and c != best[0][0] and c != best[0][1] and c != best[0][2]:
            total = max(total - odds[side] * (1 - factors[side]), 0.0)
    first, second, p, q = best[0][0], UNPLACED, -1.0, 0.0
    for rank in range(3):
        c = best[0][rank]
        if c == UNPLACED:
            break
        factor = factors[0] if c == named[0] else factors[1] if c == named[1] else 1.0
        without = best[1][rank] * factor
        total += without
        if without > p:
            first, second, p, q = c, first, without, p
        elif without > q:
            second, q = c, without
    total = max(total, SMALLEST_ODDS)
    p, q = p / total, max(q, 0.0) / total
    return first, second if q > MESSAGE_TOLERANCE / 4 else UNPLACED, p, q
