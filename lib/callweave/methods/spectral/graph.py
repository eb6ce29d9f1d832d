"""A weighted graph as bare arrays, and the few things that clustering does to one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.threads import over_rows
from callweave.methods.labels import UNPLACED, Labels, Nodes


class Graph(NamedTuple):
    """Symmetric and without loops. Node v's ties are at `starts[v]:starts[v + 1]`."""

    starts: NDArray[np.int32]
    neighbours: NDArray[np.int32]
    weights: NDArray  # float32

    @classmethod
    def of(cls, matrix: csr_array) -> "Graph":
        """Weights are scaled to a mean of 1, so that their unit changes nothing."""
        weights = matrix.data / matrix.data.mean() if matrix.nnz else matrix.data
        weights = np.maximum(weights, 1e-12).astype(np.float32)
        return cls(
            matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32, copy=False), weights
        )

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def matrix(self) -> csr_array:
        return csr_array((self.weights, self.neighbours, self.starts), (self.size, self.size))

    def strengths(self) -> NDArray[np.float64]:
        return _strengths(*self)

    def subgraph(self, nodes: Nodes) -> "Graph":
        """The graph among these nodes, numbered in the order given."""
        return self.subgraph_and_entries(nodes)[0]

    def subgraph_and_entries(self, nodes: Nodes) -> tuple["Graph", NDArray[np.int32]]:
        """Also where each of its ties stands in this graph's arrays."""
        starts, neighbours, entries = _subgraph(self.starts, self.neighbours, nodes)
        return Graph(starts, neighbours, self.weights.take(entries)), entries

    def rows(self) -> Nodes:
        """The node that each entry of `neighbours` belongs to."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    def contracted(self, labels: Labels) -> "Graph":
        """A node for each part, with the summed ties between parts."""
        return Graph(*_contracted(*self, labels, labels.max() + 1))

    def pieces(self, labels: Labels | None = None) -> Labels:
        """Number the connected pieces of each part. Unplaced nodes stay so."""
        labels = np.zeros(self.size, np.int32) if labels is None else labels
        return _pieces(self.starts, self.neighbours, labels)

    def inner_weights(self, labels: Labels) -> NDArray[np.float64]:
        """Twice the weight within each part."""
        return np.bincount(labels, self.strengths_within(labels)).astype(float, copy=False)

    def strengths_within(self, labels: Labels) -> NDArray[np.float64]:
        """Return the weight of each node's ties within its own part."""
        within = np.empty(self.size)
        over_rows(lambda r: _sum_within(*self, labels, within, r.start, r.stop), self.size)
        return within

    def modularity(self, labels: Labels) -> float:
        volumes = np.bincount(labels, self.strengths())
        total = volumes.sum()
        return float(self.inner_weights(labels).sum() / total - ((volumes / total) ** 2).sum())


@kernel
def _strengths(starts: NDArray, neighbours: NDArray, weights: NDArray) -> NDArray:
    strengths = np.zeros(len(starts) - 1)
    for v in range(len(strengths)):
        total = 0.0
        for at in span(starts, v):
            total += weights[at]
        strengths[v] = total
    return strengths


@kernel
def _sum_within(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    labels: NDArray,
    within: NDArray,
    first: int,
    end: int,
) -> None:
    for v in range(first, end):
        own, part = 0.0, labels[v]
        for at in span(starts, v):
            own += weights[at] * np.float32(labels[np.uint32(neighbours[at])] == part)
        within[v] = own


@kernel
def _subgraph(starts: NDArray, neighbours: NDArray, nodes: NDArray) -> tuple:
    # Positions count from 1: zeroed memory is free until touched, so a small part costs little.
    position = np.zeros(len(starts) - 1, np.int32)
    room = 1
    for i, v in enumerate(nodes):
        position[v] = i + 1
        room += starts[v + 1] - starts[v]
    new_starts = np.zeros(len(nodes) + 1, np.int32)
    new_neighbours, entries = np.empty(room, np.int32), np.empty(room, np.int32)
    end = 0
    for i, v in enumerate(nodes):
        for at in span(starts, v):
            there = position[np.uint32(neighbours[at])]
            new_neighbours[end], entries[end] = there - 1, at
            end += there > 0
        new_starts[i + 1] = end
    return new_starts, new_neighbours[:end], entries[:end]


@kernel
def _contracted(
    starts: NDArray, neighbours: NDArray, weights: NDArray, labels: NDArray, count: int
) -> tuple:
    first, following = np.full(count, -1, np.int32), np.empty(len(labels), np.int32)
    for v in range(len(labels) - 1, -1, -1):
        following[v], first[labels[v]] = first[labels[v]], v
    new_starts = np.zeros(count + 1, np.int32)
    new_neighbours, new_weights = np.empty_like(neighbours), np.empty(len(neighbours))
    slot = np.full(count, -1, np.int32)
    end = 0
    for part in range(count):
        v = first[part]
        while v >= 0:
            for at in span(starts, v):
                other = labels[neighbours[at]]
                if other == part:
                    continue
                if slot[other] < new_starts[part]:
                    slot[other], new_neighbours[end], new_weights[end] = end, other, 0.0
                    end += 1
                new_weights[slot[other]] += weights[at]
            v = following[v]
        new_starts[part + 1] = end
    return new_starts, new_neighbours[:end].copy(), new_weights[:end].astype(np.float32)


@kernel
def _pieces(starts: NDArray, neighbours: NDArray, labels: NDArray) -> NDArray:
    """Union-find reads the rows in order, where a breadth-first search would jump between them."""
    parent = np.empty(len(labels), np.uint32)  # a piece's root is its first node
    for v in range(len(labels)):
        parent[v] = root = np.uint32(v)
        for at in span(starts, v):
            u = np.uint32(neighbours[at])
            if u >= v or labels[u] != labels[v]:
                continue
            while parent[u] != u:
                parent[u] = parent[parent[u]]
                u = parent[u]
            parent[max(u, root)] = min(u, root)
            root = min(u, root)
    pieces, count = np.empty(len(labels), np.int32), 0
    for v in range(len(labels)):
        if labels[v] == UNPLACED:
            pieces[v] = UNPLACED
        elif parent[v] == v:
            pieces[v], count = count, count + 1
        else:
            pieces[v] = pieces[parent[v]]
    return pieces
