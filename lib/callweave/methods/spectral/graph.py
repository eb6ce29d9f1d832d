"""A weighted graph as plain CSR arrays, which numba's kernels can take, and operations on it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import Integer, inlined, kernel, prefetch, span, upcoming
from callweave.linalg.ordering import by_label
from callweave.linalg.rows import starts_of
from callweave.linalg.scatter import taken
from callweave.linalg.threads import ROWS_PER_CHUNK, elementwise, in_parallel, over_rows
from callweave.methods.labels import UNPLACED, Labels, Nodes


class PartSums(NamedTuple):
    """The weights of a partitioned graph.

    Attributes:
        strengths: The total weight of each node's ties.
        inside: The weight of its ties within its own part.
        totals: Three rows with a column for each part: twice the weight within it (each tie counts
            from both ends), its volume and its size.
    """

    strengths: NDArray[np.float64]
    inside: NDArray[np.float64]
    totals: NDArray[np.float64]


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
        mean = matrix.data.sum(dtype=float) / max(matrix.nnz, 1)
        # The floor keeps a tiny weight from rounding to 0 in float32.
        weights = elementwise(
            lambda w: np.maximum(w.astype(float) / mean, 1e-12).astype(np.float32), matrix.data
        )
        starts, columns = (a.astype(np.int32, copy=False) for a in (matrix.indptr, matrix.indices))
        return cls(starts, columns, weights)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.starts) - 1

    def matrix(self) -> csr_array:
        """Return the weighted adjacency matrix."""
        return csr_array((self.weights, self.neighbours, self.starts), (self.size, self.size))

    def strengths(self) -> NDArray[np.float64]:
        """Return each node's strength, which is the total weight of its ties."""
        sums = np.empty(self.size)
        over_rows(lambda r: _sum_rows(starts_of(self.starts, r), self.weights, sums[r]), self.size)
        return sums

    def subgraph(self, nodes: Nodes) -> "Graph":
        """Return the subgraph induced by `nodes`, in which node i is `nodes[i]`."""
        position = np.full(self.size, UNPLACED, np.int32)
        position[nodes] = np.arange(len(nodes))
        return self.subgraph_and_entries(nodes, position)[0]

    def subgraph_and_entries(self, nodes: Nodes, position: Nodes) -> tuple["Graph", Nodes]:
        """Return the subgraph induced by `nodes`, and its weights' indices in `self.weights`.

        With the indices, a caller can select from a second array of weights for the same ties.
        `position` numbers `nodes` consecutively, from any start, and gives no other node one of
        those numbers. So one such array serves every part of a partition.
        """
        capacity = (self.starts[nodes + 1] - self.starts[nodes]).sum() + 1
        neighbours, entries = np.empty(capacity, np.int32), np.empty(capacity, np.int32)
        starts = _subgraph(self.starts, self.neighbours, nodes, position, neighbours, entries)
        neighbours, entries = neighbours[: starts[-1]], entries[: starts[-1]]
        return Graph(starts, neighbours, taken(self.weights, entries)), entries

    def rows(self) -> Nodes:
        """Return the row of each CSR entry, so that entry i ties `rows()[i]` to `neighbours[i]`."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))

    def within(self, labels: Labels) -> "Graph":
        """Return the graph without the ties between different parts."""
        kept = np.flatnonzero(labels[self.rows()] == labels[self.neighbours])
        starts = np.searchsorted(kept, self.starts).astype(np.int32)
        return Graph(starts, self.neighbours[kept], self.weights[kept])

    def contract(self, labels: Labels) -> "Graph":
        """Return the graph with one node for each part, and the summed weights between parts.

        Ties within a part are dropped.
        """
        return self.contract_with_inner(labels)[0]

    def contract_with_inner(self, labels: Labels) -> tuple["Graph", NDArray[np.float64]]:
        """Return the result of `contract`, and twice the weight within each part."""
        order, bounds = by_label(labels), np.append(0, np.cumsum(np.bincount(labels)))
        inner = np.zeros(len(bounds) - 1)
        # Each chunk is of whole parts, and has work arrays with a slot for every part.
        marks = np.arange(0, self.size, max(ROWS_PER_CHUNK, len(inner)))
        cuts = np.unique(np.append(np.searchsorted(bounds, marks), [0, len(inner)]))
        chunks = in_parallel(
            lambda parts: _contract(*self, labels, order, bounds, inner, *parts), pairwise(cuts)
        )
        degrees, neighbours, weights = map(np.concatenate, zip(*chunks, strict=True))
        return Graph(np.append(0, np.cumsum(degrees)).astype(np.int32), neighbours, weights), inner

    def components(self, labels: Labels | None = None) -> Labels:
        """Label the connected components of the graph, or those within each part of `labels`.

        Components are numbered in the order of their first nodes. Unplaced nodes stay `UNPLACED`.
        """
        labels = np.zeros(self.size, np.int32) if labels is None else labels
        return _components(self.starts, self.neighbours, labels)

    def sum_by_part(self, labels: Labels) -> PartSums:
        """Sum the weights by node and by part, in one pass over the ties."""
        strengths, inside = np.empty(self.size), np.empty(self.size)
        over_rows(
            lambda r: _sum_within(*self, labels, strengths, inside, r.start, r.stop), self.size
        )
        return PartSums(strengths, inside, _part_totals(labels, strengths, inside))

    def modularity(self, labels: Labels) -> float:
        """Return Newman's weighted modularity of a partition."""
        inner, volumes, _ = self.sum_by_part(labels).totals
        total = volumes.sum()
        return float(inner.sum() / total - ((volumes / total) ** 2).sum())


@kernel
def _sum_rows(starts: NDArray, weights: NDArray, sums: NDArray) -> None:
    for v in range(len(sums)):
        total = 0.0
        for at in span(starts, v):
            total += weights[at]
        sums[v] = total


@kernel
def _sum_within(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    labels: NDArray,
    strengths: NDArray,
    inside: NDArray,
    first: int,
    end: int,
) -> None:
    """Fill in `PartSums.strengths` and `PartSums.inside` for the nodes `first:end`."""
    for v in range(first, end):
        total, within, part = 0.0, 0.0, labels[v]
        for at in span(starts, v):
            prefetch(labels, upcoming(neighbours, at))
            total += weights[at]
            within += weights[at] * np.float32(labels[np.uint32(neighbours[at])] == part)
        strengths[v], inside[v] = total, within


@kernel
def _part_totals(labels: NDArray, strengths: NDArray, inside: NDArray) -> NDArray:
    highest = -1
    for part in labels:
        highest = max(highest, part)
    totals = np.zeros((3, highest + 1))
    for v, part in enumerate(labels):
        totals[0, part] += inside[v]
        totals[1, part] += strengths[v]
        totals[2, part] += 1
    return totals


@kernel
def _subgraph(
    starts: NDArray,
    neighbours: NDArray,
    nodes: NDArray,
    position: NDArray,
    new_neighbours: NDArray,
    entries: NDArray,
) -> NDArray:
    """Fill in the neighbours and entries of `Graph.subgraph_and_entries`, and return its starts."""
    new_starts = np.zeros(len(nodes) + 1, np.int32)
    end: Integer = 0
    for i, v in enumerate(nodes):
        _prefetch_rows(starts, neighbours, position, nodes, i)
        for at in span(starts, v):
            new_position = position[np.uint32(neighbours[at])] - position[nodes[0]]
            # To avoid a branch, always write, but advance only for a neighbour in the subgraph.
            new_neighbours[end], entries[end] = new_position, at
            end += np.uint32(new_position) < np.uint32(len(nodes))
        new_starts[i + 1] = end
    return new_starts


@kernel
def _contract(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    labels: NDArray,
    order: NDArray,
    bounds: NDArray,
    inner: NDArray,
    first: int,
    end: int,
) -> tuple:
    """Merge each of the parts `first:end` into one node, and put its own ties' weight in `inner`.

    Part p has the nodes `order[bounds[p]:bounds[p + 1]]`.

    Returns:
        The degrees, neighbours and summed weights of those nodes. The rows are not sorted.
    """
    capacity = 1
    for v in order[bounds[first] : bounds[end]]:
        capacity += starts[v + 1] - starts[v]
    capacity = min(capacity, (end - first) * len(inner) + 1)
    degrees, weight_to = np.zeros(end - first, np.int32), np.zeros(len(inner))
    others, sums, count = np.empty(capacity, np.int32), np.empty(capacity, np.float32), 0
    for part in range(first, end):
        row_start = count
        for i in range(bounds[part], bounds[part + 1]):
            _prefetch_rows(starts, neighbours, labels, order, i)
            prefetch(weights, starts[order[min(i + 8, len(order) - 1)]])
            for at in span(starts, order[i]):
                other = others[count] = labels[np.uint32(neighbours[at])]
                # To avoid a branch, always write, but advance only for a part not met before.
                count += (weight_to[np.uint32(other)] == 0) & (other != part)
                weight_to[np.uint32(other)] += weights[at]
        for slot in range(row_start, count):
            sums[slot], weight_to[others[slot]] = weight_to[others[slot]], 0
        inner[part], weight_to[part], degrees[part - first] = weight_to[part], 0, count - row_start
    return degrees, others[:count].copy(), sums[:count].copy()


@inlined
def _prefetch_rows(
    starts: NDArray, neighbours: NDArray, by_node: NDArray, nodes: NDArray, i: int
) -> None:
    """Prefetch for a pass that is at row `nodes[i]`, and reads `by_node` for each neighbour."""
    last = len(nodes) - 1
    prefetch(starts, nodes[min(i + 16, last)])
    prefetch(neighbours, starts[nodes[min(i + 8, last)]])
    for at in span(starts, nodes[min(i + 4, last)]):
        prefetch(by_node, neighbours[at])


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
            prefetch(labels, upcoming(neighbours, at))
            prefetch(parent, upcoming(neighbours, at))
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
