"""Measure how unlikely a group is in a random graph with the same degrees and communities.

SpokEn's groups are ranked by this measure, which is the project's own.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import kl_div

from callweave.linalg.adjacency import Adjacency
from callweave.linalg.threads import in_parallel
from callweave.methods.labels import Labels, Nodes
from callweave.methods.spectral.graph import Graph
from callweave.methods.spoken.candidates import Candidates, SearchedGraph, bounds_of
from callweave.methods.spoken.groups import Group, background_degrees, log_choices, log_odds_against

NEARLY_COMPLETE = 0.75  # the density from which a clique can be detached


def surprises(matrix: csr_array, groups: Sequence[Nodes], communities: Labels) -> list[float]:
    """Return, for each group, the log odds in nats against any set like it arising by chance.

    Ten people in a village know each other far more often than ten in a country, so the null model
    has a rate of ties for every two communities. A group's own ties are left out of those rates, or
    a group that is a community by itself would not be surprising at all.

    Args:
        matrix: A symmetric binary adjacency matrix, in single precision.
        groups: The sorted rows of each group.
        communities: The community of each row, numbered from 0.
    """
    model = _NullModel(matrix, communities)
    return np.concatenate(in_parallel(model.surprises, Candidates.of(groups).batches())).tolist()


def detachments(graph: Adjacency, groups: Sequence[Group]) -> NDArray:
    """Return the log odds against each group having so few outside ties that lie in a triangle.

    The members of a club have families and friends who know each other. A fraud ring's lines are
    tied only to strangers, or to nobody. At the graph's rate of ties in triangles, a group is
    expected to have them in proportion to its outside ties, or to as many as average nodes have.
    Only a nearly complete clique is judged. Other groups get 0.
    """
    matrix = graph.weights
    sets = Candidates.of([group.members for group in groups])
    running = np.append(0, np.cumsum(graph.triangles > 0, dtype=np.int32))
    first, end = matrix.indptr[sets.nodes], matrix.indptr[sets.nodes + 1]
    inside = np.array([group.density for group in groups]) * sets.sizes * (sets.sizes - 1)
    in_triangles = np.maximum(sets.sums(running[end] - running[first]) - inside, 0)
    usual = sets.sizes * matrix.nnz / matrix.shape[0]
    expected = np.maximum(sets.sums(end - first) - inside, usual) * running[-1] / matrix.nnz
    is_judged = [group.kind == "clique" and group.density >= NEARLY_COMPLETE for group in groups]
    return np.where(is_judged & (in_triangles < expected), kl_div(in_triangles, expected), 0)


class _NullModel:
    """The ties between every two communities, and the communities' sizes and volumes."""

    def __init__(self, matrix: csr_array, communities: Labels) -> None:
        self.graph, self.communities = SearchedGraph.of(matrix), communities
        self.sizes = np.bincount(communities)
        self.volumes = np.bincount(communities, np.diff(matrix.indptr))
        between, inside = Graph(matrix.indptr, matrix.indices, matrix.data).contract_with_inner(
            communities
        )
        # Code each pair of communities as one integer, which can be searched for.
        own = np.arange(len(inside))
        codes = np.append(self._code(between.rows(), between.neighbours), self._code(own, own))
        order = np.argsort(codes)
        self.codes = codes[order]
        self.ties = np.append(between.weights, inside)[order]
        # People in a large city choose friends from a small part of it, so its average rate of ties
        # is too low. Unless a group is half of its community or more, the rate within that
        # community is taken to be at least that of the median node's community.
        self.min_rate = np.median((inside / np.maximum(self.volumes, 1) ** 2)[communities])

    def surprises(self, groups: Candidates) -> NDArray:
        """Return the log odds against each group's number of ties.

        A *cell* is the members of one group who are in one community.
        """
        inner = self.graph.ties_among(groups)
        codes, cell, counts = np.unique(
            self._code(groups.owners(), self.communities[groups.nodes]),
            return_inverse=True,
            return_counts=True,
        )
        group, community = np.divmod(codes, len(self.sizes))
        # List the ordered pairs (a, b) of cells of one group. Such a pair is at `offsets[a] + b`.
        cells_in_group = np.bincount(group)
        partners = cells_in_group[group]
        offsets = bounds_of(partners)[:-1] - bounds_of(cells_in_group)[group]
        a = np.repeat(np.arange(len(codes)), partners)
        b = np.arange(len(a)) - offsets[a]
        from_cell, to_cell = inner.at_both_ends(cell)
        own_ties = np.bincount(offsets[from_cell] + to_cell, minlength=len(a))
        volumes = self.volumes[community] - np.bincount(cell, inner.degrees)
        # A pseudo-count of one tie shrinks a rate that rests on few ties towards the whole graph's.
        rates = self._ties_between(community[a], community[b]) - own_ties + 1
        rates /= volumes[a] * volumes[b] + self.graph.matrix.nnz
        is_minority = 2 * counts < self.sizes[community]
        rates[a == b] = np.maximum(rates[a == b], self.min_rate * is_minority)
        # Sum rate × degree × degree over all pairs of distinct members.
        degrees = background_degrees(self.graph, groups, inner)
        totals, squares = np.bincount(cell, degrees), np.bincount(cell, degrees**2)
        expected = (
            np.bincount(group[a], rates * (totals[a] * totals[b] - (a == b) * squares[a])) / 2
        )
        # Any set that draws as many from each of as many communities would have done as well.
        choices = log_choices(self.sizes[community], counts) + np.log(len(self.sizes))
        return log_odds_against(groups.sums(inner.degrees) / 2, expected) - np.bincount(
            group, choices
        )

    def _code(self, first: NDArray, community: NDArray) -> NDArray[np.int64]:
        return first.astype(np.int64) * len(self.sizes) + community

    def _ties_between(self, a: NDArray, b: NDArray) -> NDArray:
        wanted = self._code(a, b)
        at = np.minimum(np.searchsorted(self.codes, wanted), len(self.codes) - 1)
        return self.ties[at] * (self.codes[at] == wanted)
