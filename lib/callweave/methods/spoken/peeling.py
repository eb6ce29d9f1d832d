"""SpokEn's default search: find many spokes at once, remove their groups' ties, and repeat.

The search is the project's own; the paper takes one group from each eigenvector. Groups of similar
size share an eigenvalue, so each eigenvector mixes several of them, and nothing is gained by
computing it precisely. Instead, sixteen random vectors are filtered towards one end of the
spectrum, which mixes all the groups in sixteen different ways. In that embedding each group is a
spoke with a direction of its own, however many groups there are, and a round takes time linear in
the number of ties. To *peel* a group is to remove its ties from later rounds.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from callweave.linalg import subspace
from callweave.linalg.adjacency import Adjacency
from callweave.linalg.jit import kernel, span
from callweave.linalg.lanczos import spectrum_bounds
from callweave.linalg.matrices import normalized_by, pattern, reordered
from callweave.linalg.panels import PANEL_WIDTH
from callweave.methods.labels import Nodes
from callweave.methods.spoken import growth
from callweave.methods.spoken.groups import (
    MAX_GROUP_SIZE,
    Group,
    as_group,
    is_too_sparse,
    sides_of,
    ties_among,
    tightest_clique,
)
from callweave.settings.methods import SpokenSettings

CLIQUE_END, BIPARTITE_END = 1, -1  # the sign of the eigenvalues at which each kind of group shows
# At least this is added to every degree before normalising, so that the star around a hub has an
# eigenvalue of 0.22 at most.
REGULARIZATION = 20
FILTER_DEGREE = 10  # the degree of the Chebyshev polynomial that filters the random vectors
FILTER_CUTOFF = 0.6  # the filter damps eigenvalues below this share of the largest
MIN_SPOKE_LENGTH = 1e-3  # a spoke shorter than this share of the longest waits for a later round
MAX_ROUNDS = 20  # rounds at each end of the spectrum
MAX_EMPTY_ROUNDS = 2  # the search stops after this many empty rounds in a row
# A round counts as empty if it adds no more than this share to the groups found so far. Among
# thousands of groups, one more turns up in every round, so waiting for none would take too long.
MIN_YIELD = 0.002
# Most of a search's time goes on faint groups. In a warm start, the faint ones worth having are
# among the previous groups, so only ties in this many triangles are searched for further cliques.
WARM_START_TRIANGLES = 3


def peel_groups(
    graph: Adjacency, settings: SpokenSettings, rng: Generator, previous: list[Nodes]
) -> list[Group]:
    """Find near-cliques and then bipartite groups, removing each group's ties as it is found.

    Cliques are sought at the top of the spectrum of the ties that lie in triangles. Bipartite
    groups are sought at the bottom of the spectrum of all the remaining ties.

    Args:
        graph: The graph, with every weight 1.
        settings: The least size and density of a group.
        rng: The source of the random vectors.
        previous: The rows of each previous group. These are tried first.

    Returns:
        The groups, in the order in which they were found.
    """
    # Reordering puts a group's members in nearby rows, so the steps below stay in the CPU cache.
    order = reverse_cuthill_mckee(
        _select_ties(graph.weights, graph.triangles > 0), symmetric_mode=True
    )
    permuted = graph.select(order)
    peeler = _Peeler(permuted.weights, settings, rng)
    row_of = np.argsort(order).astype(np.int32)  # the inverse permutation
    peeler.resume([np.sort(row_of[group]) for group in previous])
    # If previous groups were found again, only ties in several triangles are searched for more.
    peeler.search(CLIQUE_END, permuted.triangles >= (WARM_START_TRIANGLES if peeler.groups else 1))
    peeler.search(BIPARTITE_END, np.ones(graph.weights.nnz, bool))
    return [group.renumbered(order) for group in peeler.groups]


def _select_ties(matrix: csr_array, is_kept: NDArray[np.bool_], sign: int = 1) -> csr_array:
    """Return a matrix of only the stored entries that `is_kept` marks, multiplied by `sign`."""
    return csr_array(
        _select_entries(matrix.indptr, matrix.indices, matrix.data, is_kept, sign), matrix.shape
    )


class _Peeler:
    """The state of one search: the groups found so far, and the ties that none of them has claimed.

    Attributes:
        groups: The groups found so far.
    """

    def __init__(self, matrix: csr_array, settings: SpokenSettings, rng: Generator) -> None:
        self.groups: list[Group] = []
        self._matrix, self._settings, self._rng = matrix, settings, rng
        self._is_free = np.ones(matrix.nnz, bool)  # ties that no group has claimed
        self._resumed = 0  # how many of the groups came from the warm start
        self._scratch = np.zeros((growth.SCRATCH_ROWS, matrix.shape[0]), np.int32)
        degrees = np.diff(matrix.indptr)
        regularised_degrees = degrees + max(REGULARIZATION, degrees.mean())
        self._scale = (regularised_degrees**-0.5).astype(np.float32)
        self._normalised = normalized_by(pattern(matrix, np.float32), regularised_degrees)

    def resume(self, previous: list[Nodes]) -> None:
        """Update the members of each previous group, and record those that still count as groups.

        This is the warm start. A recorded group claims its ties, which the search then skips. A
        group is dropped if more than half of its members are in groups recorded before it.
        """
        arrays = self._matrix.indptr, self._matrix.indices
        is_claimed = np.zeros(self._matrix.shape[0], bool)
        for nodes in sorted(previous, key=len, reverse=True):
            # Half the least size is enough here, because refining may add members.
            if 2 * len(nodes) < self._settings.min_size or len(nodes) > MAX_GROUP_SIZE:
                continue
            sides = sides_of(ties_among(self._matrix, nodes))
            members = growth.refine_members(*arrays, nodes, sides, self._scratch, MAX_GROUP_SIZE)
            is_new = len(members) > 0 and is_claimed[members].mean() <= 0.5
            # There is no spoke to take scores from. A member's distance along one grows with its
            # ties to the other members, so their number serves instead.
            if is_new and self._claim(members, ties_among(self._matrix, members).sum(axis=1)):
                is_claimed[members] = True
        self._resumed = len(self.groups)

    def search(self, end: int, is_searched: NDArray[np.bool_]) -> None:
        """Find and claim groups at one end of the spectrum, in rounds, until few more turn up.

        A spoke is a line of nodes through the origin of the embedding, and may hold a group. To
        claim a group is to record it and remove its ties from later rounds.

        Args:
            end: `CLIQUE_END` or `BIPARTITE_END`.
            is_searched: Marks the stored entries of the matrix to search among, and is changed in
                place. The ties of a spoke that holds no group are cleared too, or that spoke would
                hide fainter ones in every round.
        """
        empty_rounds = 0
        for _ in range(MAX_ROUNDS):
            is_searched &= self._is_free
            if not is_searched.any() or empty_rounds == MAX_EMPTY_ROUNDS:
                break
            groups_before, unclaimed_ties = (
                len(self.groups),
                _select_ties(self._normalised, self._is_free),
            )
            is_claimed = np.zeros(self._matrix.shape[0], bool)
            operator = _select_ties(self._normalised, is_searched, end)
            for nodes, sides, lengths in self._spokes(operator, end):
                members = self._members_of_spoke(unclaimed_ties, nodes, sides)
                is_new = len(members) > 0 and is_claimed[members].mean() <= 0.5
                if is_new and self._claim(members, lengths[members]):
                    is_claimed[members] = True  # the rest of the spoke may hold another group
                else:
                    self._clear(is_searched, nodes)
            # A round that adds only a tiny share to the groups found by searching counts as empty.
            is_empty = len(self.groups) - groups_before <= MIN_YIELD * (
                groups_before - self._resumed
            )
            empty_rounds = empty_rounds + 1 if is_empty else 0

    def _spokes(self, operator: csr_array, end: int) -> Iterator[tuple[Nodes, NDArray, NDArray]]:
        """Embed the nodes with filtered random vectors, and yield each spoke, the longest first.

        A spoke is a line of points through the origin, on which the members of a tight group lie.
        Its tip is the node furthest out.

        Args:
            operator: The normalised matrix of the ties to search, multiplied by `end` so that the
                wanted eigenvalues are the largest.
            end: `CLIQUE_END` or `BIPARTITE_END`.

        Yields:
            The spoke's nodes, their sides, and the distance from the origin of every node in the
            graph.
        """
        tied_rows = np.flatnonzero(np.diff(operator.indptr))  # skip the rows that have no tie left
        tied_matrix = reordered(operator, tied_rows)
        low, top = spectrum_bounds(tied_matrix, self._rng)
        vectors = subspace.random_block(len(tied_rows), PANEL_WIDTH, np.float32, self._rng)
        subspace.chebyshev_filter(
            tied_matrix, vectors, FILTER_DEGREE, low, FILTER_CUTOFF * top, top
        )
        points = np.zeros((operator.shape[0], PANEL_WIDTH), np.float32)
        # Scaling by 1 / sqrt(degree) puts a group's members equally far out, at any degree.
        points[tied_rows] = vectors[0] * self._scale[tied_rows, None]
        lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
        arrays = operator.indptr, operator.indices
        tips = growth.tips(*arrays, lengths)
        tips = tips[lengths[tips] > MIN_SPOKE_LENGTH * lengths.max()]
        is_visited = np.zeros(len(lengths), bool)
        for tip in tips[np.argsort(-lengths[tips], kind="stable")].tolist():
            if not is_visited[tip]:
                nodes, sides = growth.follow_spoke(
                    *arrays, points, lengths, tip, end, is_visited, MAX_GROUP_SIZE
                )
                # Half the least size is enough here, because refining may add members.
                if 2 * len(nodes) >= self._settings.min_size:
                    yield nodes, sides, lengths

    def _members_of_spoke(self, free: csr_array, nodes: Nodes, sides: NDArray) -> Nodes:
        """Turn the nodes of one spoke into the sorted members of a candidate group.

        A spoke (a line of nodes in the embedding) can miss members and include outsiders, so the
        members are settled by counting ties.

        Args:
            free: The matrix of the ties that no group has claimed.
            nodes: The nodes on the spoke.
            sides: The side of each of them, 0 or 1.

        Returns:
            The members. The array is empty if the spoke holds no group.
        """

        def refine_members(members: Nodes, sides: NDArray) -> Nodes:
            arrays = free.indptr, free.indices
            return growth.refine_members(*arrays, members, sides, self._scratch, MAX_GROUP_SIZE)

        order = np.argsort(nodes)
        nodes, sides = nodes[order], sides[order]
        central = growth.is_central(ties_among(free, nodes), sides)
        members = refine_members(nodes[central], sides[central])
        if len(members) < self._settings.min_size:
            return members[:0]
        inner = ties_among(free, members)
        measured_sides = np.zeros(len(inner), np.int8)
        if not is_too_sparse(inner, self._settings):
            measured_sides = sides_of(inner)
        if measured_sides.any():  # a bipartite group can turn up among the cliques, or the reverse
            return members if sides.any() else refine_members(members, measured_sides)
        # Small circles that touch a group can outnumber its members. The median, and so the
        # threshold for staying, was then theirs, so narrow the candidate down and refine it again.
        clique = tightest_clique(inner)
        is_kept = growth.is_central(inner, measured_sides) if clique is None else clique
        # Nothing was dropped, and the members were already refined as a clique.
        if is_kept.all() and not sides.any():
            return members
        return refine_members(members[is_kept], measured_sides[is_kept])

    def _claim(self, members: Nodes, scores: NDArray) -> bool:
        """Record `members` if they form a group, and return whether they do.

        The ties among them are then claimed, which removes them from the rest of the search.
        `scores` says how far out each member lies in the embedding, on any scale.
        """
        group = as_group(self._matrix, members, scores, self._settings)
        if group:
            self.groups.append(group)
            self._clear(self._is_free, members)
        return group is not None

    def _clear(self, flags: NDArray[np.bool_], members: Nodes) -> None:
        """Clear the flag of every stored entry of the matrix that joins two of the `members`."""
        _clear_among(self._matrix.indptr, self._matrix.indices, flags, members, self._scratch[0])


@kernel
def _select_entries(
    starts: NDArray, neighbours: NDArray, weights: NDArray, is_kept: NDArray, sign: int
) -> tuple:
    """Filter CSR arrays to the entries that `is_kept` marks, and multiply the weights by `sign`.

    Returns:
        The data, indices and row starts, in the order that `csr_array` takes.
    """
    # Every entry is written, but `end` advances only past kept ones. That avoids a branch, and
    # needs one spare slot.
    capacity = is_kept.sum() + 1
    new_starts = np.zeros_like(starts)
    new_neighbours, new_weights = (
        np.empty(capacity, neighbours.dtype),
        np.empty(capacity, np.float32),
    )
    end = 0
    for v in range(len(starts) - 1):
        for at in span(starts, v):
            new_neighbours[end], new_weights[end] = neighbours[at], sign * weights[at]
            end += is_kept[at]
        new_starts[v + 1] = end
    return new_weights[:end], new_neighbours[:end], new_starts


@kernel
def _clear_among(
    starts: NDArray, neighbours: NDArray, flags: NDArray, members: NDArray, scratch: NDArray
) -> None:
    """Set `flags` to False for each CSR entry that joins two of the `members`.

    `scratch` has an entry for each node, and is all zeros before and after.
    """
    for v in members:
        scratch[v] = 1
    for v in members:
        for at in span(starts, v):
            flags[at] &= not scratch[neighbours[at]]
    for v in members:
        scratch[v] = 0
