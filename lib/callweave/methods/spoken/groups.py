"""Decide which sets of nodes are near-cliques or dense bipartite groups, and describe them.

Both of SpokEn's searches put their candidates to these tests, which are the project's own.
Each takes a batch of candidates, and `inner` holds the ties within them.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, kl_div

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import Nodes
from callweave.methods.spoken.candidates import Candidates, InnerTies, SearchedGraph, multiply_rows
from callweave.settings.methods import SpokenSettings

Kind = Literal["clique", "bipartite"]
MAX_GROUP_SIZE = 1000  # members
BIPARTITE_SHARE = 0.85  # a group is bipartite if this share of its ties run between its two sides
MIN_SIDE_SIZE = 3  # members on each side; a side of one or two makes a star
POWER_STEPS = 24  # steps of power iteration to find a group's sides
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
        members = nodes[self.members]
        order = np.argsort(members)
        return replace(
            self, members=members[order], scores=self.scores[order], sides=self.sides[order]
        )


class Verdicts(NamedTuple):
    """Candidates with their measured sides, and whether each is a group, with its measures."""

    sets: Candidates
    is_group: NDArray[np.bool_]
    densities: NDArray[np.float64]
    conductances: NDArray[np.float64]

    def group(self, number: int, scores: NDArray) -> Group:
        """Describe one set. `scores` says how far out each member of any set lies, on any scale."""
        members = slice(*self.sets.bounds[number : number + 2])
        scores, sides = scores[members], self.sets.sides[members].copy()
        return Group(
            self.sets.nodes[members].copy(),
            scores / scores.max() if scores.any() else np.ones_like(scores),
            sides,
            "bipartite" if sides.any() else "clique",
            float(self.densities[number]),
            float(self.conductances[number]),
        )


def judge(graph: SearchedGraph, sets: Candidates, settings: SpokenSettings) -> Verdicts:
    """Test which candidates form a near-clique or a bipartite group in the whole graph.

    One fails if its nodes are too few or too many, are too sparsely connected, form a star, or
    could be this dense by chance.
    """
    inner = graph.ties_among(sets)
    degrees = graph.degrees(sets)
    sizes = sets.sizes
    is_group = (settings.min_size <= sizes) & (sizes <= MAX_GROUP_SIZE)
    is_group &= ~is_too_sparse(sets, inner, settings) & _is_surprising(graph, sets, inner)
    sets = with_measured_sides(sets, inner, is_group)
    inside, on_side_1 = sets.sums(inner.degrees), sets.sums(sets.sides)
    across = _entries_across(sets, inner, sets.sides)
    densities = np.where(
        on_side_1 > 0,
        across / np.maximum(2 * on_side_1 * (sizes - on_side_1), 1),
        inside / np.maximum(sizes * (sizes - 1), 1),
    )
    is_group &= densities >= settings.min_density
    is_group &= np.where(on_side_1 > 0, on_side_1, sizes) >= MIN_SIDE_SIZE
    # Any community has such dense patches, whose members have most of their ties elsewhere.
    is_outward = sets.median_is_below(inner.degrees / np.maximum(degrees, 1), MIN_INWARD_SHARE)
    is_group &= (densities >= DENSE) | ~is_outward
    volumes = sets.sums(degrees)
    smaller_volumes = np.maximum(np.minimum(volumes, graph.matrix.nnz - volumes), 1)
    return Verdicts(sets, is_group, densities, (volumes - inside) / smaller_volumes)


def is_too_sparse(sets: Candidates, inner: InnerTies, settings: SpokenSettings) -> NDArray:
    """Return whether each candidate is clearly too sparse for a group.

    It is if its median degree is under `MIN_SIDE_SIZE`, or if the mean degree at the end of a tie
    is under 40% of what `min_density` implies. This quick test saves computing an eigenvector. It
    lets through a bipartite group with very unequal sides, whose smaller side has high degrees.
    """
    degrees = inner.degrees
    at_end_of_tie = sets.sums(degrees**2) / np.maximum(sets.sums(degrees), 1)
    is_thin = 2.5 * at_end_of_tie < settings.min_density * sets.sizes
    return is_thin | sets.median_is_below(degrees, MIN_SIDE_SIZE)


def with_measured_sides(sets: Candidates, inner: InnerTies, is_wanted: NDArray) -> Candidates:
    """Give sides to the wanted sets that are nearly bipartite, and put all others on side 0.

    The eigenvector of the lowest eigenvalue of a bipartite adjacency matrix has one sign on each
    side. Side 0 is the larger or, if they are equal, holds the first member.
    """
    side = _lowest_eigenvectors(sets.bounds, inner.starts, inner.neighbours, is_wanted) > 0
    excess = 2 * sets.sums(side) - sets.sizes
    of_first = np.append(side, False)[sets.bounds[:-1]]
    side ^= sets.spread(np.where(excess == 0, of_first, excess > 0))
    is_bipartite = _entries_across(sets, inner, side) >= BIPARTITE_SHARE * sets.sums(inner.degrees)
    return sets._replace(sides=(side & sets.spread(is_bipartite)).astype(np.int8))


def background_degrees(graph: SearchedGraph, sets: Candidates, inner: InnerTies) -> NDArray:
    """Return the degrees that the members would plausibly have if their group did not exist.

    A null model with their true degrees would explain any group away, since the group's own ties
    raise those degrees. So each member's ties inside the group count for no more than twice the
    graph's mean degree.
    """
    degrees, matrix = graph.degrees(sets), graph.matrix
    return np.minimum(degrees, degrees - inner.degrees + 2 * matrix.nnz / matrix.shape[0])


def log_odds_against(ties: NDArray, expected: NDArray) -> NDArray:
    """Return Chernoff's bound on the log odds against a Poisson count of so many ties."""
    return np.where(ties > expected, kl_div(ties, expected), 0)


def log_choices(pool: NDArray | int, drawn: NDArray) -> NDArray:
    """Return the log of the number of ways to draw so many nodes from a pool."""
    return -np.log(pool + 1) - betaln(pool - drawn + 1, drawn + 1)


def _is_surprising(graph: SearchedGraph, sets: Candidates, inner: InnerTies) -> NDArray[np.bool_]:
    """Return whether a random graph with these degrees would hardly ever hold so dense a set."""
    degrees, matrix = background_degrees(graph, sets, inner), graph.matrix
    # The configuration model expects d(u) d(v) / 2m ties for each pair of distinct members.
    expected = (sets.sums(degrees) ** 2 - sets.sums(degrees**2)) / (2 * matrix.nnz)
    log_odds = log_odds_against(sets.sums(inner.degrees) / 2, expected)
    return log_odds - log_choices(matrix.shape[0], sets.sizes) > MIN_LOG_ODDS


def _entries_across(sets: Candidates, inner: InnerTies, sides: NDArray) -> NDArray:
    """Return twice the number of ties between the two sides of each set."""
    running = np.append(0, np.cumsum(np.not_equal(*inner.at_both_ends(sides)), dtype=np.int32))
    return np.diff(running[inner.starts[sets.bounds]])


@kernel
def _lowest_eigenvectors(
    bounds: NDArray, starts: NDArray, neighbours: NDArray, is_wanted: NDArray
) -> NDArray:
    """Approximate the eigenvector of the lowest eigenvalue of each wanted set's adjacency matrix.

    Shifted power iteration converges quickly in the case that matters, because a bipartite group's
    lowest eigenvalue is far from the others. The vectors are not normalised. Other sets get zeros.
    """
    vector, product = np.zeros(bounds[-1]), np.empty(bounds[-1])
    for number in range(len(is_wanted)):
        first, end = bounds[number], bounds[number + 1]
        if not is_wanted[number] or first == end:
            continue
        # The square root of the most two-step walks from any node bounds the largest eigenvalue.
        busiest, most_walks = first, 0
        for v in range(first, end):
            if starts[v + 1] - starts[v] > starts[busiest + 1] - starts[busiest]:
                busiest = v
            walks, vector[v] = 0, 0.5
            for at in span(starts, v):
                walks += starts[neighbours[at] + 1] - starts[neighbours[at]]
            most_walks = max(most_walks, walks)
        # Start from a guess at the sides: the neighbours of the busiest node against the rest.
        for at in span(starts, busiest):
            vector[neighbours[at]] = -0.5
        shift = 0.6 * np.sqrt(most_walks) + 1  # over half the largest eigenvalue
        for _ in range(POWER_STEPS):
            multiply_rows(starts, neighbours, vector, product, first, end)
            for v in range(first, end):
                vector[v] -= product[v] / shift
    return vector
