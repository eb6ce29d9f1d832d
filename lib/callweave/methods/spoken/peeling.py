"""The default search: find every spoke at once, peel off their groups, and look again.

Groups of like size share an eigenvalue, so each eigenvector mixes several. Nothing is gained by
converging on those. Sixteen random vectors, filtered towards one end of the spectrum, mix them all
in sixteen different ways. Each group is then a spoke in a direction of its own, whatever their
number, and a round takes time linear in the ties.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from callweave.linalg import subspace
from callweave.linalg.jit import kernel, span
from callweave.linalg.lanczos import spectrum_bounds
from callweave.linalg.matrices import normalized_by, pattern, reordered
from callweave.linalg.panels import PANEL_WIDTH
from callweave.linalg.triangles import triangles_per_tie
from callweave.methods.labels import Nodes
from callweave.methods.spoken import growth
from callweave.methods.spoken.groups import (
    LARGEST_GROUP,
    Group,
    as_group,
    is_loose,
    sides_of,
    ties_among,
    tightest_knot,
)
from callweave.settings.tree import SpokenSettings

CLIQUES, CORES = 1, -1  # the end of the spectrum at which each shows
REGULARIZATION = 20  # added to every degree; a hub's star then has an eigenvalue of 0.22 at most
FILTER_DEGREE = 10
CUT = 0.6  # of the largest eigenvalue
FAINTEST = 1e-3  # of the longest spoke; fainter ones wait for a later round
MOST_ROUNDS = 20
EMPTY_ROUNDS = 2
LEAST_YIELD = 0.002  # of the groups so far; among thousands, a straggler turns up in every round
# Most of a search goes on faint circles. Once earlier groups are peeled off, the faint ones worth
# having are among them, so only ties in this many triangles are searched for new cliques.
RESUMED_TRIANGLES = 3


def peel_groups(
    matrix: csr_array, settings: SpokenSettings, rng: Generator, earlier: list[Nodes]
) -> list[Group]:
    """Cliques top the spectrum of the ties in triangles; cores end that of all the ties."""
    # With a group's members in adjacent rows, every step below stays in the cache.
    order = reverse_cuthill_mckee(_among(matrix, _in_triangles(matrix)), symmetric_mode=True)
    near = reordered(matrix, order)
    near.sort_indices()
    peeler = _Peeler(near, settings, rng)
    row_of = np.argsort(order).astype(np.int32)
    peeler.resume([np.sort(row_of[group]) for group in earlier])
    peeler.search(CLIQUES, _in_triangles(near, RESUMED_TRIANGLES if peeler.groups else 1))
    peeler.search(CORES, np.ones(near.nnz, bool))
    return [group.renumbered(order) for group in peeler.groups]


def _in_triangles(matrix: csr_array, least: int = 1) -> NDArray[np.bool_]:
    return triangles_per_tie(matrix.indptr, matrix.indices) >= least


def _among(matrix: csr_array, is_kept: NDArray[np.bool_], sign: int = 1) -> csr_array:
    """The matrix of some of the ties."""
    return csr_array(_kept(matrix.indptr, matrix.indices, matrix.data, is_kept, sign), matrix.shape)


class _Peeler:
    def __init__(self, matrix: csr_array, settings: SpokenSettings, rng: Generator) -> None:
        self.groups: list[Group] = []
        self._matrix, self._settings, self._rng = matrix, settings, rng
        self._is_free = np.ones(matrix.nnz, bool)  # ties that no group has claimed
        self._resumed = 0  # groups that are earlier ones
        self._scratch = np.zeros((growth.SCRATCH_ROWS, matrix.shape[0]), np.int32)
        degrees = np.diff(matrix.indptr)
        raised = degrees + max(REGULARIZATION, degrees.mean())
        self._scale = (raised**-0.5).astype(np.float32)
        self._normalised = normalized_by(pattern(matrix, np.float32), raised)

    def resume(self, earlier: list[Nodes]) -> None:
        """Peel off the earlier groups that still hold, with their members settled anew."""
        arrays = self._matrix.indptr, self._matrix.indices
        is_claimed = np.zeros(self._matrix.shape[0], bool)
        for nodes in sorted(earlier, key=len, reverse=True):
            if 2 * len(nodes) < self._settings.min_size or len(nodes) > LARGEST_GROUP:
                continue
            sides = sides_of(ties_among(self._matrix, nodes))
            members = growth.settle(*arrays, nodes, sides, self._scratch, LARGEST_GROUP)
            is_new = len(members) > 0 and is_claimed[members].mean() <= 0.5
            # On a spoke, a member lies as far out as its ties to the others carry it.
            if is_new and self._claim(members, ties_among(self._matrix, members).sum(axis=1)):
                is_claimed[members] = True
        self._resumed = len(self.groups)

    def search(self, end: int, is_searched: NDArray[np.bool_]) -> None:
        """Spokes that hold no group are peeled from the search too, or they would hide others."""
        empty_rounds = 0
        for _ in range(MOST_ROUNDS):
            is_searched &= self._is_free
            if not is_searched.any() or empty_rounds == EMPTY_ROUNDS:
                break
            before, free = len(self.groups), _among(self._normalised, self._is_free)
            is_claimed = np.zeros(self._matrix.shape[0], bool)
            operator = _among(self._normalised, is_searched, end)
            for nodes, sides, lengths in self._spokes(operator, end):
                members = self._settled(free, nodes, sides)
                is_new = len(members) > 0 and is_claimed[members].mean() <= 0.5
                if is_new and self._claim(members, lengths[members]):
                    is_claimed[members] = True  # the rest of the spoke may hold another group
                else:
                    self._clear(is_searched, nodes)
            is_empty = len(self.groups) - before <= LEAST_YIELD * (before - self._resumed)
            empty_rounds = empty_rounds + 1 if is_empty else 0

    def _spokes(self, operator: csr_array, end: int) -> Iterator[tuple[Nodes, NDArray, NDArray]]:
        """The nodes and sides of each spoke, longest first, with everyone's distance out."""
        live = np.flatnonzero(np.diff(operator.indptr))  # ever fewer rows have a tie left
        packed = reordered(operator, live)
        low, top = spectrum_bounds(packed, self._rng)
        block = subspace.random_block(len(live), PANEL_WIDTH, np.float32, self._rng)
        subspace.chebyshev_filter(packed, block, FILTER_DEGREE, low, CUT * top, top)
        points = np.zeros((operator.shape[0], PANEL_WIDTH), np.float32)
        points[live] = block[0] * self._scale[live, None]  # level across a group, at any degree
        lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
        arrays = operator.indptr, operator.indices
        tips = growth.tips(*arrays, lengths)
        tips = tips[lengths[tips] > FAINTEST * lengths.max()]
        is_visited = np.zeros(len(lengths), bool)
        for tip in tips[np.argsort(-lengths[tips], kind="stable")].tolist():
            if not is_visited[tip]:
                nodes, sides = growth.follow(
                    *arrays, points, lengths, tip, end, is_visited, LARGEST_GROUP
                )
                if 2 * len(nodes) >= self._settings.min_size:
                    yield nodes, sides, lengths

    def _settled(self, free: csr_array, nodes: Nodes, sides: NDArray) -> Nodes:
        """The sorted members of the group on a spoke; none if there is no such group."""

        def settle(members: Nodes, sides: NDArray) -> Nodes:
            arrays = free.indptr, free.indices
            return growth.settle(*arrays, members, sides, self._scratch, LARGEST_GROUP)

        order = np.argsort(nodes)
        nodes, sides = nodes[order], sides[order]
        heart = growth.is_at_heart(ties_among(free, nodes), sides)
        members = settle(nodes[heart], sides[heart])
        if len(members) < self._settings.min_size:
            return members[:0]
        inner = ties_among(free, members)
        true_sides = np.zeros(len(inner), np.int8)
        if not is_loose(inner, self._settings):
            true_sides = sides_of(inner)
        if true_sides.any():  # a core can turn up among the cliques, or the reverse
            return members if sides.any() else settle(members, true_sides)
        # Circles that touch a group can outnumber it, and have then set the bar for staying.
        knot = tightest_knot(inner)
        kept = growth.is_at_heart(inner, true_sides) if knot is None else knot
        return (
            members if kept.all() and not sides.any() else settle(members[kept], true_sides[kept])
        )

    def _claim(self, members: Nodes, scores: NDArray) -> bool:
        group = as_group(self._matrix, members, scores, self._settings)
        if group:
            self.groups.append(group)
            self._clear(self._is_free, members)
        return group is not None

    def _clear(self, flags: NDArray[np.bool_], members: Nodes) -> None:
        _clear_among(self._matrix.indptr, self._matrix.indices, flags, members, self._scratch[0])


@kernel
def _kept(
    starts: NDArray, neighbours: NDArray, weights: NDArray, is_kept: NDArray, sign: int
) -> tuple:
    room = is_kept.sum() + 1
    new_starts = np.zeros_like(starts)
    new_neighbours, new_weights = np.empty(room, neighbours.dtype), np.empty(room, np.float32)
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
    for v in members:
        scratch[v] = 1
    for v in members:
        for at in span(starts, v):
            flags[at] &= not scratch[neighbours[at]]
    for v in members:
        scratch[v] = 0
