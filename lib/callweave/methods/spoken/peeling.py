"""SpokEn's default search: find many spokes at once, remove their groups' ties, and repeat.

The search is the project's own; the paper takes one group from each eigenvector. Groups of similar
size share an eigenvalue, so each eigenvector mixes several of them, and nothing is gained by
computing it precisely. Instead, sixteen random vectors are filtered towards one end of the
spectrum, which mixes all the groups in sixteen different ways. In that embedding each group is a
spoke with a direction of its own, however many groups there are, and a round takes time linear in
the number of ties. To *peel* a group is to remove its ties from later rounds.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from callweave.linalg.adjacency import Adjacency
from callweave.linalg.jit import kernel, span
from callweave.linalg.ordering import inverse
from callweave.linalg.progress import report
from callweave.linalg.rows import select_entries
from callweave.linalg.threads import in_parallel
from callweave.methods.labels import Nodes
from callweave.methods.spoken.candidates import Candidates, SearchedGraph
from callweave.methods.spoken.groups import (
    MAX_GROUP_SIZE,
    Group,
    Verdicts,
    judge,
    with_measured_sides,
)
from callweave.methods.spoken.growth import members_of_spokes, refine_members
from callweave.methods.spoken.spokes import find_spokes
from callweave.settings.methods import SpokenSettings

CLIQUE_END, BIPARTITE_END = 1, -1  # the sign of the eigenvalues at which each kind of group shows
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
        graph: The graph. Its weights are ignored.
        settings: The least size and density of a group.
        previous: The rows of each previous group. These are tried first.

    Returns:
        The groups, in the order in which they were found.
    """
    graph, order = graph.for_cache() if graph.is_large else _by_triangles(graph)
    peeler, row_of = _Peeler(graph.weights, settings, rng), inverse(order)
    peeler.resume([np.sort(row_of[group]) for group in previous])
    # If previous groups were found again, only ties in several triangles are searched for more.
    peeler.search(CLIQUE_END, graph.triangles >= (WARM_START_TRIANGLES if peeler.groups else 1))
    peeler.search(BIPARTITE_END, np.ones(graph.weights.nnz, bool))
    return [group.renumbered(order) for group in peeler.groups]


def _by_triangles(graph: Adjacency) -> tuple[Adjacency, Nodes]:
    """Renumber a small graph so that a group's members are in nearby rows, and return the order."""
    in_triangles = select_entries(graph.weights, graph.triangles > 0)
    order = reverse_cuthill_mckee(in_triangles, symmetric_mode=True)
    return graph.select(order), order


class _Peeler:
    """The state of one search: the groups found so far, and the ties that none of them has claimed.

    Candidates are made and judged in parallel batches. Only then are they claimed, in their order,
    so the result does not depend on the number of threads.

    Attributes:
        groups: The groups found so far.
    """

    def __init__(self, matrix: csr_array, settings: SpokenSettings, rng: Generator) -> None:
        self.groups: list[Group] = []
        self._settings, self._rng = settings, rng
        self._whole, self._free = SearchedGraph.of(matrix), SearchedGraph.of(matrix)
        self._resumed = 0  # how many of the groups came from the warm start
        # Half the least size is enough for a candidate, because refining may add members.
        self._min_size = settings.min_size / 2

    def resume(self, previous: list[Nodes]) -> None:
        """Update the members of each previous group, and claim those that still count as groups."""
        whole = self._whole

        def examine(sets: Candidates) -> tuple[Verdicts, NDArray]:
            sets = with_measured_sides(sets, whole.ties_among(sets), sets.sizes > 0)
            sets = refine_members(whole, sets)
            # There is no spoke to take scores from. A member's distance along one grows with its
            # ties to the other members, so their number serves instead.
            return judge(whole, sets, self._settings), whole.ties_among(sets).degrees

        kept = [nodes for nodes in previous if self._min_size <= len(nodes) <= MAX_GROUP_SIZE]
        largest_first = Candidates.of(sorted(kept, key=len, reverse=True))
        self._claim(in_parallel(examine, largest_first.batches()))
        self._resumed = len(self.groups)

    def search(self, end: int, is_searched: NDArray[np.bool_]) -> None:
        """Find and claim groups at one end of the spectrum, in rounds, until few more turn up.

        Args:
            end: `CLIQUE_END` or `BIPARTITE_END`.
            is_searched: Marks the stored entries of the matrix to search among, and is changed in
                place.
        """
        empty_rounds = 0
        kind = "cliques" if end == CLIQUE_END else "bipartite groups"
        for number in range(MAX_ROUNDS):
            is_searched &= self._free.is_present
            if not is_searched.any() or empty_rounds == MAX_EMPTY_ROUNDS:
                break
            before = len(self.groups)
            report(f"round {number + 1} of the search for {kind}, with {before:,} groups so far")
            self._search_once(end, is_searched)
            # A round that adds only a tiny share to the groups found by searching counts as empty.
            is_empty = len(self.groups) - before <= MIN_YIELD * (before - self._resumed)
            empty_rounds = empty_rounds + 1 if is_empty else 0

    def _search_once(self, end: int, is_searched: NDArray[np.bool_]) -> None:
        whole, settings = self._whole, self._settings
        spokes, lengths = find_spokes(whole.matrix, is_searched, end, self._min_size, self._rng)

        def examine(batch: Candidates) -> tuple[Verdicts, NDArray]:
            members = members_of_spokes(self._free, batch, settings)
            return judge(whole, members, settings), lengths[members.nodes]

        batches = in_parallel(Candidates.in_order, spokes.batches())
        claimed = self._claim(in_parallel(examine, batches))
        # A spoke that holds no group would hide fainter ones in every round. One that gave a group
        # keeps its other ties, since it may hold another.
        self._clear(is_searched, [b.only(~mask) for b, mask in zip(batches, claimed, strict=True)])

    def _claim(self, batches: list[tuple[Verdicts, NDArray]]) -> list[NDArray[np.bool_]]:
        """Record the groups among judged candidates with their scores, and remove their ties.

        A group is skipped if more than half of its members are in those before it.

        Returns:
            For each batch, which of its candidates were claimed.
        """
        is_taken = np.zeros(self._whole.matrix.shape[0], bool)
        claimed = []
        sets = []
        for verdicts, scores in batches:
            is_new = _take_if_new(*verdicts.sets[:2], verdicts.is_group, is_taken)
            self.groups += [verdicts.group(n, scores) for n in np.flatnonzero(is_new).tolist()]
            claimed.append(is_new)
            sets.append(verdicts.sets.only(is_new))
        self._clear(self._free.is_present, sets)
        return claimed

    def _clear(self, flags: NDArray[np.bool_], batches: list[Candidates]) -> None:
        """Clear the flag of every stored entry of the matrix that lies within one of the sets."""
        in_parallel(lambda sets: flags.put(self._whole.ties_among(sets).entries, False), batches)


@kernel
def _take_if_new(bounds: NDArray, nodes: NDArray, is_group: NDArray, is_taken: NDArray) -> NDArray:
    """Return which groups have at most half of their members taken, and take those, in order."""
    is_new = np.zeros_like(is_group)
    for number in range(len(is_group)):
        taken = 0
        for at in span(bounds, number):
            taken += is_taken[nodes[at]]
        is_new[number] = is_group[number] and 2 * taken <= bounds[number + 1] - bounds[number]
        for at in span(bounds, number):
            is_taken[nodes[at]] |= is_new[number]
    return is_new
