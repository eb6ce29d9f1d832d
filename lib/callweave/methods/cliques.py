"""Find overlapping communities by clique percolation.

The method is from Palla, Derényi, Farkas and Vicsek (2005), and section 4.1 of Kurucz's thesis
applies it to call graphs. Two cliques of k nodes are adjacent if they share k - 1 nodes. A
community is the union of a connected set of such cliques.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components

from callweave.errors import InputError
from callweave.linalg.jit import kernel
from callweave.linalg.ordering import renumbered
from callweave.methods.labels import Nodes, members_of
from callweave.settings.methods import CliqueSettings


def clique_communities(matrix: csr_array, settings: CliqueSettings) -> list[Nodes]:
    """Return the unions of k-cliques that are connected by sharing k - 1 nodes.

    Args:
        matrix: A symmetric adjacency matrix. Weights are ignored.
        settings: The size k of the cliques, and the limit on their number.

    Returns:
        The sorted rows of each community, the largest first. Communities may overlap.

    Raises:
        InputError: The graph has more cliques than `cliques.limit` allows.
    """
    cliques = k_cliques(matrix, settings)
    if len(cliques) == 0:
        return []
    n = matrix.shape[0]
    community = _clique_components(cliques).astype(np.int64)
    # Encode each (community, node) pair as one integer, to drop repeats and sort the pairs.
    memberships = np.unique(
        np.concatenate([np.unique(community * n + column) for column in cliques.T])
    )
    groups = [(memberships[rows] % n).astype(np.int32) for rows in members_of(memberships // n)]
    return sorted(groups, key=lambda nodes: (-len(nodes), nodes.tolist()))


def k_cliques(matrix: csr_array, settings: CliqueSettings) -> NDArray[np.int32]:
    """Return an array with a row for each clique of `settings.size` nodes.

    Every row lists its nodes in the same order, by degree, so that a subset which two cliques share
    reads the same in both.

    Raises:
        InputError: The graph has more cliques than `cliques.limit` allows.
    """
    order = np.argsort(np.diff(matrix.indptr), kind="stable").astype(np.int32)
    # In order of degree, a hub has few higher-numbered neighbours, which keeps the search small.
    upward = triu(renumbered(matrix, order)[0], k=1, format="csr")

    def list_into(into: NDArray) -> int:
        """Fill the rows of `into` with cliques, and return their total, or -1 if over the limit."""
        return _list_cliques(upward.indptr, upward.indices, into, settings.limit)

    # The first search only counts, so that the array can be allocated for the second.
    count = list_into(np.empty((0, settings.size), np.int32))
    if count < 0:
        raise InputError(
            f"The ties hold more than {settings.limit:,} cliques of 3 to {settings.size} nodes, "
            "which is the limit for clique percolation. Lower cliques.size, or raise cliques.limit."
        )
    cliques = np.empty((count, settings.size), np.int32)
    list_into(cliques)
    return order[cliques]


def _clique_components(cliques: NDArray[np.int32]) -> NDArray[np.int32]:
    """Label each k-clique with its component, where cliques that share k - 1 nodes are adjacent.

    Each subset of k - 1 nodes (a face) is encoded as one integer, and each clique connects its own
    k faces. That avoids comparing cliques with each other.
    """
    count, k = cliques.shape
    faces, base = np.zeros(count * k, np.int64), int(cliques.max()) + 1
    # Build each face's code one node at a time, skipping the node that the face leaves out.
    for position in range(k - 1):
        columns = [position if position < left_out else position + 1 for left_out in range(k)]
        nodes = cliques[:, columns].ravel()
        if (int(faces.max()) + 1) * base >= 2**63:  # renumber before the codes overflow
            faces = np.unique(faces, return_inverse=True)[1]
        faces = faces * base + nodes
    distinct, faces = np.unique(faces, return_inverse=True)
    faces = faces.astype(np.int32).reshape(count, k)
    # In a graph whose nodes are the faces, join each clique's first face to its others.
    ends = np.repeat(faces[:, 0], k - 1), faces[:, 1:].ravel()
    joined = csr_array((np.ones(len(ends[0]), bool), ends), shape=(len(distinct),) * 2)
    return connected_components(joined, directed=False)[1][faces[:, 0]]


@kernel
def _list_cliques(starts: NDArray, above: NDArray, found: NDArray, limit: int) -> int:
    """Count the k-cliques by depth-first search, and write out as many as `found` has room for.

    Args:
        starts: The CSR row starts of the upper triangle of the adjacency matrix.
        above: Its column indices: the higher-numbered neighbours of each node.
        found: The output, with k columns. With no rows, the cliques are only counted.
        limit: The most cliques of 3 to k nodes that the search may visit.

    Returns:
        The number of k-cliques, or -1 if the limit was exceeded.
    """
    n, k = len(starts) - 1, found.shape[1]
    n_adjacent = np.zeros(n, np.int32)  # how many of the chosen nodes are adjacent to each node
    chosen, next_at = np.zeros(k, np.int32), np.zeros(k, np.int64)
    count = visited = 0
    for root in range(n):
        size, node = 0, root
        while node >= 0 or size > 0:
            # `node` is the next one to add to the clique `chosen[:size]`, or -1 after backtracking.
            if node >= 0:
                chosen[size], next_at[size] = node, starts[node]
                size += 1
                visited += size >= 3
                if visited > limit:
                    return -1
                if size == k:
                    for position in range(k if count < len(found) else 0):
                        found[count, position] = chosen[position]
                    count, size = count + 1, size - 1
                else:
                    for u in above[starts[node] : starts[node + 1]]:
                        n_adjacent[u] += n_adjacent[u] == size - 1
            # Find the next neighbour of the last chosen node that is adjacent to all of them.
            last, node = chosen[size - 1], -1
            while node < 0 and next_at[size - 1] < starts[last + 1]:
                u = above[next_at[size - 1]]
                next_at[size - 1] += 1
                node = u if n_adjacent[u] == size else -1
            if node < 0:  # There is none, so backtrack.
                for u in above[starts[last] : starts[last + 1]]:
                    n_adjacent[u] -= n_adjacent[u] == size
                size -= 1
    return count
