"""Decide whether a set of nodes is a near-clique or a dense bipartite group, and describe it.

Both of SpokEn's searches put their candidates to these tests, which are the project's own.
Throughout, `inner` is the dense 0/1 adjacency matrix among a candidate's members.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.special import betaln, kl_div

from callweave.linalg.jit import kernel
from callweave.methods.labels import Nodes
from callweave.settings.methods import SpokenSettings

Kind = Literal["clique", "bipartite"]
MAX_GROUP_SIZE = 1000  # members
BIPARTITE_SHARE = 0.85  # a group is bipartite if this share of its ties run between its two sides
MIN_SIDE_SIZE = 3  # members on each side; a side of one or two makes a star
# A candidate is taken for several cliques if its clustering coefficient is more than this many
# times its density.
MIN_CLUSTERING_RATIO = 1.35
SAMPLED_MEMBERS = 64  # the most members whose triangles are counted
POWER_STEPS = 24  # steps of power iteration to find a group's sides
HASH_SLOTS = 2048  # the size of the table that maps a node to its position in a group
# In a group with a density under DENSE, the median member must have at least MIN_INWARD_SHARE of
# its ties inside the group.
DENSE = 0.6
MIN_INWARD_SHARE = 0.5
MIN_LOG_ODDS = 7.0  # a group needs odds of about 1,000 to 1 against arising by chance


@dataclass(frozen=True)
class Group:
    """One near-clique or bipartite group.

    Attributes:
        members: Its nodes, in order.
        scores: How far out along the group's spoke each member lies. The furthest has 1.
        sides: The side of each member, 0 or 1. All members of a clique have 0.
        kind: `"clique"` or `"bipartite"`.
        density: The share of its possible ties that exist; if bipartite, of those between sides.
        conductance: The number of ties that leave it, divided by the summed degrees of the group
            or of the rest of the graph, whichever is less.
    """

    members: Nodes
    scores: NDArray
    sides: NDArray[np.int8]
    kind: Kind
    density: float
    conductance: float

    def renumbered(self, nodes: Nodes) -> "Group":
        """Return the group with each node i renamed to `nodes[i]`, and its members sorted again."""
        order = np.argsort(members := nodes[self.members])
        return replace(
            self, members=members[order], scores=self.scores[order], sides=self.sides[order]
        )


def as_group(
    matrix: csr_array, members: Nodes, scores: NDArray, settings: SpokenSettings
) -> Group | None:
    """Test whether some nodes form a near-clique or a bipartite group, and describe it if so.

    Args:
        matrix: The binary adjacency matrix of the whole graph.
        members: The candidate's nodes, in order.
        scores: How far out along its spoke each of them lies, on any scale.
        settings: The least size and density of a group.

    Returns:
        The group. None if the nodes are too few or too many, are too sparsely connected, form a
        star, or could be this dense by chance.
    """
    if not settings.min_size <= len(members) <= MAX_GROUP_SIZE:
        return None
    inner = ties_among(matrix, members)
    degrees = (matrix.indptr[members + 1] - matrix.indptr[members]).astype(float)
    if is_too_sparse(inner, settings) or not _is_surprising(inner, degrees, matrix):
        return None
    sides = sides_of(inner)
    side_sizes = np.bincount(sides)
    if sides.any():
        density = inner[sides == 0][:, sides == 1].mean()
    else:
        density = inner.sum() / (len(members) * (len(members) - 1))
    if density < settings.min_density or side_sizes.min() < MIN_SIDE_SIZE:
        return None
    if density < DENSE and np.median(inner.sum(axis=1) / degrees) < MIN_INWARD_SHARE:
        return None  # this is only a dense patch of a larger community, as any community has
    volume = degrees.sum()
    conductance = (volume - inner.sum()) / max(min(volume, matrix.nnz - volume), 1)
    kind: Kind = "bipartite" if sides.any() else "clique"
    scores = scores / scores.max() if scores.any() else np.ones_like(scores)
    return Group(members, scores, sides, kind, float(density), float(conductance))


def is_too_sparse(inner: NDArray, settings: SpokenSettings) -> bool:
    """Return whether a candidate's adjacency matrix is clearly too sparse for a group.

    This quick test of degrees saves computing an eigenvector. It lets through a bipartite group
    with very unequal sides, because the members of the smaller side have high degrees.
    """
    return _is_too_sparse(inner, settings.min_density)


def tightest_clique(inner: NDArray) -> NDArray[np.bool_] | None:
    """Pick out one clique from a candidate that is really several touching cliques.

    Such a candidate has more triangles than its density would predict. The clique is taken to be
    the common neighbours of the tie that lies in the most triangles.

    Returns:
        A mask of those common neighbours among the rows of the adjacency matrix `inner`, or None
        if the candidate has no excess of triangles.
    """
    u, v = _tie_in_most_triangles(inner)
    return None if u < 0 else inner[u] * inner[v] > 0


def sides_of(inner: NDArray) -> NDArray[np.int8]:
    """Return each member's side, 0 or 1, if a group is nearly bipartite, and otherwise all zeros.

    The eigenvector of the lowest eigenvalue of a bipartite adjacency matrix has one sign on each
    side. Side 0 is the larger.
    """
    side = _lowest_eigenvector(inner) > 0
    # Flip the signs if need be, so that side 0 is the larger or, if they are equal, holds row 0.
    side = side != (side[0] if 2 * side.sum() == len(side) else 2 * side.sum() > len(side))
    is_bipartite = 2 * (side @ inner @ ~side) >= BIPARTITE_SHARE * inner.sum()
    return (side & is_bipartite).astype(np.int8)


def ties_among(matrix: csr_array, members: Nodes) -> NDArray[np.float64]:
    """Return the dense 0/1 adjacency matrix among some nodes.

    SciPy's slicing would take time in proportion to the whole graph, for every group.

    Args:
        matrix: The adjacency matrix of the whole graph, with sorted rows. Weights are ignored.
        members: The nodes, in ascending order.
    """
    return _ties_among(matrix.indptr, matrix.indices, members)


def background_degrees(inner: NDArray, degrees: NDArray, matrix: csr_array) -> NDArray:
    """Return the degrees that a group's members would plausibly have if the group did not exist.

    A null model with their true degrees would explain any group away, since the group's own ties
    raise those degrees. So each member's ties inside the group count for no more than the graph's
    mean degree. `inner` is the adjacency matrix among the members, `degrees` holds their true
    degrees, and `matrix` is the whole graph.
    """
    return np.minimum(degrees, degrees - inner.sum(axis=1) + 2 * matrix.nnz / matrix.shape[0])


def log_odds_against(ties: float, expected: float, pools: ArrayLike, drawn: ArrayLike) -> float:
    """Return the log odds against chance giving so many ties to any set of nodes like this one.

    Sets are alike if they draw the same number of members from each population. The result is the
    Chernoff bound for one set, less the log of the number of such sets.

    Args:
        ties: The number of ties observed within the set.
        expected: The mean number under the null model, in which it has a Poisson distribution.
        pools: The size of each population that members come from, or of the only one.
        drawn: The number of members from each population.
    """
    pools, drawn = np.asarray(pools), np.asarray(drawn)
    # The log of the product of the binomial coefficients C(pool, drawn).
    log_sets = np.sum(-np.log(pools + 1) - betaln(pools - drawn + 1, drawn + 1))
    log_odds = kl_div(ties, expected) if ties > expected else 0  # Chernoff's bound, for Poisson
    return float(log_odds - log_sets)


def _is_surprising(inner: NDArray, degrees: NDArray, matrix: csr_array) -> bool:
    """Return whether a random graph with these degrees would hardly ever hold so dense a group."""
    degrees = background_degrees(inner, degrees, matrix)
    # The configuration model expects d(u) d(v) / 2m ties for each pair of distinct members.
    expected = (degrees.sum() ** 2 - degrees @ degrees) / (2 * matrix.nnz)
    return (
        log_odds_against(inner.sum() / 2, expected, pools=matrix.shape[0], drawn=len(inner))
        > MIN_LOG_ODDS
    )


@kernel
def _is_too_sparse(inner: NDArray, min_density: float) -> bool:
    """Return whether the degrees in a dense adjacency matrix are too low for it to be a group.

    They are too low if their median is under `MIN_SIDE_SIZE`, or if the mean degree at the end of
    a tie is under 40% of what `min_density` implies.
    """
    total = squares = 0.0
    weak, highest_weak, lowest_other = 0, 0.0, np.inf
    for row in inner:
        degree = row.sum()
        total, squares = total + degree, squares + degree * degree
        if degree < MIN_SIDE_SIZE:
            weak, highest_weak = weak + 1, max(highest_weak, degree)
        else:
            lowest_other = min(lowest_other, degree)
    # This tests the median without sorting. If exactly half of the degrees are weak, the median is
    # the mean of the highest weak one and the lowest other.
    is_median_weak = 2 * weak > len(inner) or (
        2 * weak == len(inner) and highest_weak + lowest_other < 2 * MIN_SIDE_SIZE
    )
    return is_median_weak or 2.5 * (squares / max(total, 1)) < min_density * len(inner)


@kernel
def _tie_in_most_triangles(inner: NDArray) -> tuple[int, int]:
    """Return the ends of the tie with the most common neighbours in a dense adjacency matrix.

    Only the ties of a sample of the rows are examined. The result is (-1, -1) unless their
    clustering coefficient is more than `MIN_CLUSTERING_RATIO` times the density.
    """
    best_tie, most_common, triangles, wedges = (0, 0), 0.0, 0.0, 0.0
    neighbours = np.empty(len(inner), np.uint32)
    for u in range(0, len(inner), len(inner) // SAMPLED_MEMBERS + 1):
        degree = 0
        for v in range(len(inner)):
            # Gather the neighbours of u without a branch: a non-neighbour is overwritten.
            neighbours[degree] = v
            degree += inner[u, v] > 0
        wedges += degree * (degree - 1)
        for v in neighbours[:degree]:
            common = 0.0
            for w in neighbours[:degree]:
                common += inner[v, w]
            triangles += common
            if common > most_common:
                best_tie, most_common = (u, int(v)), common
    return (
        best_tie
        if triangles > MIN_CLUSTERING_RATIO * wedges * (inner.sum() / inner.size)
        else (-1, -1)
    )


@kernel
def _lowest_eigenvector(inner: NDArray) -> NDArray:
    """Approximate the eigenvector of the lowest eigenvalue of a dense adjacency matrix.

    Shifted power iteration converges quickly in the case that matters, because a bipartite group's
    lowest eigenvalue is far from the others. The vector is not normalised.
    """
    size = len(inner)
    degrees, vector, product = np.empty(size), np.empty(size), np.empty(size)
    busiest = 0
    for v in range(size):
        degrees[v] = inner[v].sum()
        busiest = v if degrees[v] > degrees[busiest] else busiest
    np.dot(inner, degrees, product)
    # Start from a guess at the sides: the neighbours of the busiest node against the rest. The
    # square root of the most two-step walks from any node bounds the largest eigenvalue.
    most_walks = 0.0
    for v in range(size):
        most_walks, vector[v] = max(most_walks, product[v]), 0.5 - inner[busiest, v]
    shift = 0.6 * np.sqrt(most_walks) + 1  # over half the largest eigenvalue
    for _ in range(POWER_STEPS):
        np.dot(inner, vector, product)
        for v in range(size):
            vector[v] -= product[v] / shift
    return vector


@kernel
def _ties_among(starts: NDArray, neighbours: NDArray, members: NDArray) -> NDArray:
    """Build the dense 0/1 adjacency matrix among sorted `members`, from a graph's CSR arrays.

    A small hash table finds each neighbour's position among the members, with binary search as the
    fallback when two members share a slot.
    """
    inner = np.zeros((len(members), len(members)))
    # Each slot holds the position, counted from 1, of the last member that hashes to it.
    position_by_slot = np.zeros(HASH_SLOTS, np.int32)
    for i, v in enumerate(members):
        position_by_slot[v % HASH_SLOTS] = i + 1
    for i, v in enumerate(members):
        row = neighbours[starts[v] : starts[v + 1]]
        if len(row) <= 8 * len(members):
            for u in row:
                j = position_by_slot[u % HASH_SLOTS] - 1
                # A later member may have overwritten the slot, so search, but no further than it.
                if j >= 0 and members[j] != u:
                    j = min(np.searchsorted(members, u), j)
                if j >= 0 and members[j] == u:
                    inner[i, j] = 1
        else:  # a hub's row is too long to scan, so search it for each member
            for column, u in enumerate(members):
                at = np.searchsorted(row, u)
                inner[i, column] = at < len(row) and row[at] == u
    return inner
