"""Many small sets of nodes, held in flat arrays so that each step can treat all of them at once.

A large graph has hundreds of thousands of candidate groups. One call for each would spend its time
in the interpreter, and under its lock.
"""

import threading
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import inlined, kernel, prefetch, span
from callweave.methods.labels import Nodes

MEMBERS_PER_BATCH = 2**15


class Candidates(NamedTuple):
    """Sets of nodes, which may overlap or be empty. Set i is `nodes[bounds[i]:bounds[i + 1]]`.

    An array *by member* has an entry for each entry of `nodes`, and one *by set* for each set.

    Attributes:
        bounds: Where each set begins, and the last one ends.
        nodes: The members, in ascending order within each set.
        sides: The side of each member in a bipartite set, 0 or 1. In other sets it is 0.
    """

    bounds: NDArray[np.int64]
    nodes: Nodes
    sides: NDArray[np.int8]

    @classmethod
    def of(cls, sets: Sequence[NDArray]) -> "Candidates":
        """Gather arrays of sorted nodes, all of them on side 0."""
        nodes = np.concatenate([np.empty(0, np.int32), *sets], dtype=np.int32)
        return cls(bounds_of(list(map(len, sets))), nodes, np.zeros(len(nodes), np.int8))

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The number of members of each set."""
        return np.diff(self.bounds)

    @property
    def is_bipartite(self) -> NDArray[np.bool_]:
        """Whether each set has a member on side 1."""
        return self.sums(self.sides) > 0

    def spread(self, by_set: NDArray) -> NDArray:
        """Give each member the value of its set."""
        return np.repeat(by_set, self.sizes)

    def owners(self) -> NDArray[np.int64]:
        """Return the number of each member's set."""
        return self.spread(np.arange(len(self.sizes)))

    def sums(self, by_member: NDArray) -> NDArray[np.float64]:
        """Add up the values of each set's members."""
        return self._reduced(np.add, by_member, empty=0)

    def median_is_below(self, by_member: NDArray, limit: float) -> NDArray[np.bool_]:
        """Return whether the median of each set's values is below a limit, without sorting."""
        is_low = by_member < limit
        excess = 2 * self.sums(is_low) - self.sizes
        # If exactly half are low, the median is midway between the two that are nearest the limit.
        highest_low = self._reduced(np.maximum, np.where(is_low, by_member, 0), empty=0)
        lowest_other = self._reduced(np.minimum, np.where(is_low, np.inf, by_member), empty=0)
        return (excess > 0) | ((excess == 0) & (highest_low + lowest_other < 2 * limit))

    def where(self, is_kept: NDArray[np.bool_]) -> "Candidates":
        """Keep the members that a mask by member marks."""
        return Candidates(bounds_of(self.sums(is_kept)), self.nodes[is_kept], self.sides[is_kept])

    def only(self, is_kept: NDArray[np.bool_]) -> "Candidates":
        """Empty the sets that a mask by set does not mark."""
        return self.where(self.spread(is_kept))

    def in_order(self) -> "Candidates":
        """Sort the members of each set, which a kernel may have left in any order."""
        keys = np.sort(self.owners() << 32 | self.nodes.astype(np.int64) << 1 | self.sides)
        nodes = (keys >> 1 & 0x7FFFFFFF).astype(np.int32)
        return Candidates(self.bounds, nodes, (keys & 1).astype(np.int8))

    def batches(self) -> list["Candidates"]:
        """Divide the sets, in order, into batches whose work stays in the CPU's cache."""
        firsts = np.searchsorted(self.bounds, np.arange(0, len(self.nodes), MEMBERS_PER_BATCH))
        cuts = np.unique([0, *firsts, len(self.sizes)])
        return [
            Candidates(b - b[0], self.nodes[b[0] : b[-1]], self.sides[b[0] : b[-1]])
            for b in (self.bounds[first : end + 1] for first, end in pairwise(cuts))
        ]

    def _reduced(self, operation: np.ufunc, by_member: NDArray, empty: float) -> NDArray:
        by_set = np.full(len(self.sizes), empty, float)
        has_members = self.sizes > 0
        by_set[has_members] = operation.reduceat(
            by_member, self.bounds[:-1][has_members], dtype=float
        )
        return by_set


class InnerTies(NamedTuple):
    """The ties within each of some candidates, as one CSR graph with a node for each member.

    Attributes:
        starts: The row starts.
        neighbours: The other end of each entry, as a position among all the members.
        entries: The position of each entry in the whole graph's matrix.
    """

    starts: NDArray[np.int32]
    neighbours: NDArray[np.uint32]
    entries: NDArray[np.int32]

    @property
    def degrees(self) -> NDArray[np.int64]:
        """Each member's number of ties within its set."""
        return np.diff(self.starts).astype(np.int64)

    def at_both_ends(self, by_member: NDArray) -> tuple[NDArray, NDArray]:
        """Return the values of each entry's row and of its neighbour."""
        return np.repeat(by_member, self.degrees), by_member[self.neighbours]


class SearchedGraph(threading.local):
    """A graph in which candidates are examined, with a work array of its own for each thread.

    Attributes:
        matrix: The symmetric matrix, with sorted rows. Its weights are ignored.
        is_present: Whether each of its entries counts.
        slots: An entry for each node, which is 0 before and after every kernel.
    """

    def __init__(self, matrix: csr_array, is_present: NDArray[np.bool_]) -> None:
        self.matrix, self.is_present = matrix, is_present
        self.slots = np.zeros(matrix.shape[0], np.int32)

    @classmethod
    def of(cls, matrix: csr_array) -> "SearchedGraph":
        """Return the graph of all of a matrix's entries."""
        return cls(matrix, np.ones(matrix.nnz, bool))

    @property
    def arrays(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """What a kernel takes of it: `starts`, `neighbours`, `is_present` and `slots`."""
        return self.matrix.indptr, self.matrix.indices, self.is_present, self.slots

    def degrees(self, sets: Candidates) -> NDArray[np.int64]:
        """Return each member's number of entries in the matrix, present or not."""
        return (self.matrix.indptr[sets.nodes + 1] - self.matrix.indptr[sets.nodes]).astype(int)

    def ties_among(self, sets: Candidates) -> InnerTies:
        """Return the ties within each set."""
        capacity = np.minimum(self.degrees(sets), sets.spread(sets.sizes)).sum() + 1
        return InnerTies(*_ties_among(*self.arrays, sets.bounds, sets.nodes, capacity))


def bounds_of(sizes: NDArray | Sequence[int]) -> NDArray[np.int64]:
    """Return where each of consecutive runs of these sizes begins, and where the last one ends."""
    return np.append(0, np.cumsum(sizes, dtype=np.int64))


@inlined
def multiply_rows(
    starts: NDArray, neighbours: NDArray, vector: NDArray, product: NDArray, first: int, end: int
) -> None:
    """Set `product[first:end]` to each of those members' sum of `vector` over its inner ties."""
    for v in range(first, end):
        total = 0.0
        for at in span(starts, v):
            total += vector[neighbours[at]]
        product[v] = total


@kernel
def _ties_among(
    starts: NDArray,
    neighbours: NDArray,
    is_present: NDArray,
    slots: NDArray,
    bounds: NDArray,
    nodes: NDArray,
    capacity: int,
) -> tuple:
    """Return the arrays of `InnerTies`, which must have fewer than `capacity` entries."""
    new_starts, end = np.zeros(len(nodes) + 1, np.int32), 0
    others, entries = np.empty(capacity, np.uint32), np.empty(capacity, np.int32)
    for number in range(len(bounds) - 1):
        first, last = bounds[number], bounds[number + 1]
        for i in range(first, last):
            slots[nodes[i]] = i + 1
            prefetch(neighbours, starts[nodes[i]])
            prefetch(is_present, starts[nodes[i]])
        for i in range(first, last):
            low, high = starts[nodes[i]], starts[nodes[i] + 1]
            if high - low <= 8 * (last - first):
                for at in span(starts, nodes[i]):
                    # To avoid a branch, always write, but advance only for a tie within the set.
                    slot = slots[np.uint32(neighbours[at])]
                    others[end], entries[end] = slot - 1, at
                    end += (slot > 0) & is_present[at]
            else:  # A hub's row is too long to scan, so search it for each member.
                for j in range(first, last):
                    entry = min(low + np.searchsorted(neighbours[low:high], nodes[j]), high - 1)
                    others[end], entries[end] = j, entry
                    end += (neighbours[entry] == nodes[j]) & is_present[entry]
            new_starts[i + 1] = end
        for i in range(first, last):
            slots[nodes[i]] = 0
    return new_starts, others[:end], entries[:end]
