"""Number a graph's nodes so that neighbours lie close together in memory.

In the order of their hashes, nearly every step along a tie misses the CPU's cache. A few sweeps of
label propagation (Raghavan, Albert and Kumara, 2007) gather the circles of friends, which hold much
of a call graph's ties, and each is numbered consecutively. Finding the towns as well costs more
time than it saves.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import (
    PREFETCH_DISTANCE,
    Integer,
    inlined,
    kernel,
    prefetch,
    span,
    upcoming,
)
from callweave.linalg.rows import starts_of
from callweave.linalg.scatter import taken
from callweave.linalg.threads import chunks_of, over_rows

SWEEPS = 3
# A sweep takes the nodes in this many batches. Those of one batch choose at the same time, so the
# result does not depend on the number of threads.
BATCHES = 8
SHORT_ROW = 32  # entries
VOTERS = 32  # the most neighbours whose labels a node counts


def cache_order(matrix: csr_array) -> NDArray[np.int32]:
    """Return the rows of a symmetric matrix in an order that keeps neighbours close together."""
    labels = np.arange(matrix.shape[0], dtype=np.int32)
    chosen = labels.copy()

    def choose(first: int, rows: slice) -> None:
        ends = first + rows.start, first + rows.stop
        _choose_commonest(matrix.indptr, matrix.indices, labels, chosen, *ends)

    for batch in chunks_of(len(labels), len(labels) // BATCHES + 1) * SWEEPS:
        over_rows(partial(choose, batch.start), batch.stop - batch.start)
        labels[batch] = chosen[batch]
    return by_label(labels)


def inverse(order: NDArray) -> NDArray[np.int32]:
    """Return the position of each number in a permutation."""
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order), dtype=np.int32)
    return position


def by_label(labels: NDArray[np.integer]) -> NDArray[np.int32]:
    """Do as a stable `argsort`, in linear time, for labels that count from 0."""
    order, sizes = np.empty(len(labels), np.int32), np.bincount(labels)
    _place_by_label(labels.astype(np.int32, copy=False), np.cumsum(sizes) - sizes, order)
    return order


def lowest(values: NDArray, count: int) -> NDArray[np.int64]:
    """Return the first `count` positions of a stable `argsort`, without sorting all the values."""
    if not 0 < count < len(values):
        return np.argsort(values, kind="stable")[:count]
    limit = np.partition(values, count - 1)[count - 1]
    below = np.flatnonzero(values < limit)
    below = below[np.argsort(values[below], kind="stable")]
    return np.append(below, np.flatnonzero(values == limit)[: count - len(below)])


def renumbered(matrix: csr_array, order: NDArray) -> tuple[csr_array, NDArray[np.int32]]:
    """Return the square matrix whose row and column i are row and column `order[i]` of this one.

    An index may be left out only if no row that is kept has an entry in its column. The rows of the
    result are sorted. With it comes the position in `matrix.data` of each of its entries.
    """
    order = order.astype(np.int32, copy=False)
    position = np.empty(matrix.shape[0], np.int32)
    position[order] = np.arange(len(order))
    starts = np.zeros(len(order) + 1, np.int32)
    np.cumsum(np.diff(matrix.indptr)[order], out=starts[1:])
    columns, entries = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.int32)
    arrays = matrix.indptr, matrix.indices, order, position, starts, columns, entries
    over_rows(lambda rows: _copy_rows(*arrays, rows.start, rows.stop), len(order))
    return csr_array((taken(matrix.data, entries), columns, starts), (len(order),) * 2), entries


def symmetric_matrix(first: NDArray, second: NDArray, values: NDArray, size: int) -> csr_array:
    """Build a matrix with sorted rows from a list of ties, each given once and none a loop."""
    starts = np.zeros(size + 1, np.int32)
    for ends in (first, second):
        np.add.at(starts[1:], ends, np.int32(1))
    np.cumsum(starts, out=starts)
    columns, ties = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.int32)
    _list_ties(first, second, starts[:-1].copy(), columns, ties)
    over_rows(lambda rows: _sort_rows(starts_of(starts, rows), columns, ties), size)
    return csr_array((taken(values, ties), columns, starts), (size, size))


@kernel
def _place_by_label(labels: NDArray, next_place: NDArray, order: NDArray) -> None:
    for v, label in enumerate(labels):
        order[next_place[label]] = v
        next_place[label] += 1


@kernel
def _choose_commonest(
    starts: NDArray, neighbours: NDArray, labels: NDArray, chosen: NDArray, first: int, end: int
) -> None:
    """Set `chosen[first:end]` to each node's neighbours' commonest label, or the lowest such."""
    votes = np.empty(VOTERS, np.int32)
    for v in range(first, end):
        voters, best = min(starts[v + 1] - starts[v], VOTERS), np.int64(-labels[v])
        for i in range(VOTERS):  # Loops of a fixed length compile to SIMD.
            votes[i] = -1
        for i in range(voters):
            prefetch(labels, upcoming(neighbours, starts[v] + i))
            votes[i] = labels[np.uint32(neighbours[np.uint32(starts[v] + i)])]
        for i in range(voters):
            count = 0
            for j in range(VOTERS):
                count += votes[j] == votes[i]
            best = max(best, (count << 32) - votes[i])
        chosen[v] = -best & 0xFFFFFFFF


@kernel
def _copy_rows(
    starts: NDArray,
    columns: NDArray,
    order: NDArray,
    position: NDArray,
    new_starts: NDArray,
    new_columns: NDArray,
    entries: NDArray,
    first: int,
    end: int,
) -> None:
    """Fill the rows `first:end` of a renumbered CSR matrix, and sort each."""
    for row in range(first, end):
        shift = starts[order[row]] - new_starts[row]
        for at in span(new_starts, row):
            entries[at] = np.int64(at) + shift
    for at in range(new_starts[first], new_starts[end]):
        new_columns[at] = columns[np.uint32(entries[at])]
    for at in range(new_starts[first], new_starts[end]):
        new_columns[at] = position[np.uint32(new_columns[at])]
    _sort_rows(new_starts[first : end + 1], new_columns, entries)


@kernel
def _list_ties(
    first: NDArray, second: NDArray, next_in_row: NDArray, columns: NDArray, ties: NDArray
) -> None:
    """Append each tie's number and other end to the rows of both of its ends."""
    for tie in range(len(first)):
        for v in (
            upcoming(first, tie + PREFETCH_DISTANCE),
            upcoming(second, tie + PREFETCH_DISTANCE),
        ):
            prefetch(next_in_row, v)
        for v in (upcoming(first, tie), upcoming(second, tie)):
            prefetch(columns, next_in_row[v])
            prefetch(ties, next_in_row[v])
        for v, u in ((first[tie], second[tie]), (second[tie], first[tie])):
            columns[next_in_row[v]], ties[next_in_row[v]] = u, tie
            next_in_row[v] += 1


@kernel
def _sort_rows(starts: NDArray, columns: NDArray, carried: NDArray) -> None:
    """Sort the distinct columns within each row, and move the entries of `carried` with them."""
    keys, values = np.empty(SHORT_ROW, np.int32), np.empty(SHORT_ROW, np.int32)
    for row in range(len(starts) - 1):
        low, high = starts[row], starts[row + 1]
        if high - low <= SHORT_ROW:  # Counting the smaller keys needs no branch, and is SIMD.
            for i in range(SHORT_ROW):
                keys[i] = 2**31 - 1
            for i in range(high - low):
                keys[i], values[i] = columns[np.uint32(low + i)], carried[np.uint32(low + i)]
            for i in range(high - low):
                to = np.uint32(low + _count_below(keys, keys[i]))
                columns[to], carried[to] = keys[i], values[i]
            continue
        gap = (high - low) // 4
        while gap:  # Shell's sort, which is quick to compile
            for at in range(low + gap, high):
                column, value, free = columns[at], carried[at], at
                while free - gap >= low and columns[free - gap] > column:
                    columns[free], carried[free] = columns[free - gap], carried[free - gap]
                    free -= gap
                columns[free], carried[free] = column, value
            gap = (gap + 1) // 3 if gap > 1 else 0


@inlined
def _count_below(keys: NDArray, limit: int) -> Integer:
    count = np.int32(0)
    for i in range(SHORT_ROW):
        count = np.int32(count + (keys[i] < limit))
    return count
