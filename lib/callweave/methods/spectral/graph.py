"""A weighted graph as plain CSR arrays, which numba's kernels can take, and operations on it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.threads import over_rows
from callweave.methods.labels import UNPLACED, Labels, Nodes


class Graph(NamedTuple):
    """An undirected weighted graph without self-loops, in CSR form.

    Each tie has two *entries*, one in the row of each end. `*graph` passes the three arrays to a
    kernel.

    Attributes:
        starts: Node v's entries are those from `starts[v]` up to `starts[v + 1]`.
        neighbours: The node at the other end of each entry.
        weights: The weight of each entry.
    """

    starts: NDArray[np.int32]
    neighbours: NDArray[np.int32]
    weights: NDArray  # float32

    @classmethod
    def of(cls, matrix: csr_array) -> "Graph":
        """Build a graph from a symmetric matrix with an empty diagonal.

        Weights are scaled to a mean of 1, so that their unit does not affect any result.
        """
        weights = matrix.data.astype(float, copy=False)
        weights = weights / weights.mean() if matrix.nnz else weights
        # The floor keeps a tiny weight from rounding to 0 in float32.
        weights = np.maximum(weights, 1e-12).astype(np.float32)
        return cls(
            matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32, copy=False), weights
        )

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.starts) - 1

    def matrix(self) -> csr_array:
        """Return the weighted adjacency matrix."""
        return csr_array((self.weights, self.neighbours, self.starts), (self.size, self.size))

    def strengths(self) -> NDArray[np.float64]:
        """Return each node's strength, which is the total weight of its ties."""
        return _strengths(*self)

    def subgraph(self, nodes: Nodes) -> "Graph":
        """Return the subgraph induced by `nodes`, in which node i is `nodes[i]`."""
        return self.subgraph_and_entries(nodes)[0]

    def subgraph_and_entries(self, nodes: Nodes) -> tuple["Graph", NDArray[np.int32]]:
        """Return the subgraph induced by `nodes`, and its weights' indices in `self.weights`.

        With the indices, a caller can select from a second array of weights for the same ties.
        """
        starts, neighbours, entries = _subgraph(self.starts, self.neighbours, nodes)
        return Graph(starts, neighbours, self.weights.take(entries)), entries

    def rows(self) -> Nodes:
        """Return the row of each CSR entry, so that entry i ties `rows()[i]` to `neighbours[i]`."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    def contract(self, labels: Labels) -> "Graph":
        """Return the graph with one node for each part, and the summed weights between parts.

        Ties within a part are dropped.
        """
        return Graph(*_contract(*self, labels, labels.max() + 1))

    def components(self, labels: Labels | None = None) -> Labels:
        """Label the connected components of the graph, or those within each part of `labels`.

        Components are numbered in the order of their first nodes. Unplaced nodes stay `UNPLACED`.
        """
        labels = np.zeros(self.size, np.int32) if labels is None else labels
        return _components(self.starts, self.neighbours, labels)

    def inner_weights(self, labels: Labels) -> NDArray[np.float64]:
        """Return twice the weight of the ties within each part: each counts from both ends."""
        return np.bincount(labels, self.strengths_within(labels)).astype(float, copy=False)

    def strengths_within(self, labels: Labels) -> NDArray[np.float64]:
        """Return the weight of each node's ties within its own part."""
        within = np.empty(self.size)
        over_rows(lambda r: _sum_within(*self, labels, within, r.start, r.stop), self.size)
        return within

    def modularity(self, labels: Labels) -> float:
        """Return Newman's weighted modularity of a partition."""
        volumes = np.bincount(labels, self.strengths())
        total = volumes.sum()
        return float(self.inner_weights(labels).sum() / total - ((volumes / total) ** 2).sum())


@kernel
def _strengths(starts: NDArray, neighbours: NDArray, weights: NDArray) -> NDArray:
    """Sum the weights in each row of a CSR graph."""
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
    """Set `within[v]` to the weight of v's ties inside its own part, for v in [first, end)."""
    for v in range(first, end):
        total, part = 0.0, labels[v]
        for at in span(starts, v):
            total += weights[at] * np.float32(labels[np.uint32(neighbours[at])] == part)
        within[v] = total


@kernel
def _subgraph(starts: NDArray, neighbours: NDArray, nodes: NDArray) -> tuple:
    """Extract the subgraph that `nodes` induce in a CSR graph, numbering them in the order given.

    Returns:
        The subgraph's `starts` and `neighbours`, and each entry's index in the original arrays.
    """
    # Positions count from 1, so that 0 can mean "not in the subgraph". Zeroed memory costs nothing
    # until it is touched, which keeps a small subgraph of a large graph cheap.
    position = np.zeros(len(starts) - 1, np.int32)
    capacity = 1
    for i, v in enumerate(nodes):
        position[v] = i + 1
        capacity += starts[v + 1] - starts[v]
    new_starts = np.zeros(len(nodes) + 1, np.int32)
    new_neighbours, entries = np.empty(capacity, np.int32), np.empty(capacity, np.int32)
    end = 0
    for i, v in enumerate(nodes):
        for at in span(starts, v):
            new_position = position[np.uint32(neighbours[at])]
            # To avoid a branch, always write, but advance only for a neighbour in the subgraph.
            new_neighbours[end], entries[end] = new_position - 1, at
            end += new_position > 0
        new_starts[i + 1] = end
    return new_starts, new_neighbours[:end], entries[:end]


@kernel
def _contract(
    starts: NDArray, neighbours: NDArray, weights: NDArray, labels: NDArray, count: int
) -> tuple:
    """Merge each of the `count` parts of a CSR graph into one node, dropping the ties within it.

    Returns:
        The `starts`, `neighbours` and summed `weights` of the new graph. Its rows are not sorted.
    """
    # Chain the members of each part in a linked list.
    first, following = np.full(count, -1, np.int32), np.empty(len(labels), np.int32)
    for v in range(len(labels) - 1, -1, -1):
        following[v], first[labels[v]] = first[labels[v]], v
    new_starts = np.zeros(count + 1, np.int32)
    new_neighbours, new_weights = np.empty_like(neighbours), np.empty(len(neighbours))
    slot = np.full(count, -1, np.int32)  # The latest entry that leads to each part.
    end = 0
    for part in range(count):
        v = first[part]
        while v >= 0:
            for at in span(starts, v):
                other = labels[neighbours[at]]
                if other == part:
                    continue
                if slot[other] < new_starts[part]:  # This row has no entry for `other` yet.
                    slot[other], new_neighbours[end], new_weights[end] = end, other, 0.0
                    end += 1
                new_weights[slot[other]] += weights[at]
            v = following[v]
        new_starts[part + 1] = end
    return new_starts, new_neighbours[:end].copy(), new_weights[:end].astype(np.float32)


@kernel
def _components(starts: NDArray, neighbours: NDArray, labels: NDArray) -> NDArray:
    """Label the connected components within each part of a CSR graph, leaving `UNPLACED` as it is.

    Union-find is used because it reads the rows in order, whereas a breadth-first search would jump
    between them.
    """
    parent = np.empty(len(labels), np.uint32)  # A component's root is its first node.
    for v in range(len(labels)):
        parent[v] = root = np.uint32(v)
        for at in span(starts, v):
            u = np.uint32(neighbours[at])
            if u >= v or labels[u] != labels[v]:
                continue
            while parent[u] != u:
                parent[u] = parent[parent[u]]
                u = parent[u]
            # `u` is now the root of the neighbour's tree. The lower of the two roots stays one.
            parent[max(u, root)] = min(u, root)
            root = min(u, root)
    components, count = np.empty(len(labels), np.int32), 0
    for v in range(len(labels)):
        if labels[v] == UNPLACED:
            components[v] = UNPLACED
        elif parent[v] == v:
            components[v], count = count, count + 1
        else:
            components[v] = components[parent[v]]
    return components
