"""What counts as a tight group, and how one is described."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.special import betaln, kl_div

from callweave.linalg.jit import kernel
from callweave.methods.labels import Nodes
from callweave.settings.tree import SpokenSettings

Kind = Literal["clique", "bipartite"]
LARGEST_GROUP = 1000
BIPARTITE_SHARE = 0.85  # of the ties run between the two sides
SMALLEST_SIDE = 3  # one or two make a star
CLUSTERED = 1.35
SAMPLED_MEMBERS = 64
POWER_STEPS = 24
HASH_SLOTS = 2048
DENSE = 0.6
LEAST_INWARD_SHARE = 0.5  # of a typical member's ties, in a group that is not dense
LEAST_LOG_ODDS = 7.0  # against chance: about 1,000 to 1


@dataclass(frozen=True)
class Group:
    members: Nodes  # in order
    scores: NDArray  # how far out along the spoke each member lies; the tip is 1
    sides: NDArray[np.int8]  # 0 or 1; all 0 in a clique
    kind: Kind
    density: float
    conductance: float

    def renumbered(self, nodes: Nodes) -> "Group":
        """With member i called `nodes[i]`."""
        order = np.argsort(members := nodes[self.members])
        return replace(
            self, members=members[order], scores=self.scores[order], sides=self.sides[order]
        )


def as_group(
    matrix: csr_array, members: Nodes, scores: NDArray, settings: SpokenSettings
) -> Group | None:
    """Describe sorted nodes as a group, unless they are too few, too loose, a star, or chance."""
    if not settings.min_size <= len(members) <= LARGEST_GROUP:
        return None
    inner = ties_among(matrix, members)
    degrees = (matrix.indptr[members + 1] - matrix.indptr[members]).astype(float)
    if is_loose(inner, settings) or not _is_surprising(inner, degrees, matrix):
        return None
    sides = sides_of(inner)
    counts = np.bincount(sides)
    if sides.any():
        density = inner[sides == 0][:, sides == 1].mean()
    else:
        density = inner.sum() / (len(members) * (len(members) - 1))
    if density < settings.min_density or counts.min() < SMALLEST_SIDE:
        return None
    if density < DENSE and np.median(inner.sum(axis=1) / degrees) < LEAST_INWARD_SHARE:
        return None  # any town has its denser corners
    volume = degrees.sum()
    conductance = (volume - inner.sum()) / max(min(volume, matrix.nnz - volume), 1)
    kind: Kind = "bipartite" if sides.any() else "clique"
    scores = scores / scores.max() if scores.any() else np.ones_like(scores)
    return Group(members, scores, sides, kind, float(density), float(conductance))


def is_loose(inner: NDArray, settings: SpokenSettings) -> bool:
    """A quick test that spares the eigenvectors. Even in a lopsided core, one side is well tied."""
    return _is_loose(inner, settings.min_density)


def tightest_knot(inner: NDArray) -> NDArray[np.bool_] | None:
    """If these are several cliques that touch, the corners of the best tie's triangles.

    Several cliques close more triangles than their density would.
    """
    u, v = _tie_in_most_triangles(inner)
    return None if u < 0 else inner[u] * inner[v] > 0


def sides_of(inner: NDArray) -> NDArray[np.int8]:
    """The lowest eigenvector of a bipartite graph has a sign for each side. 0 is the larger."""
    side = _lowest_vector(inner) > 0
    side = side != (side[0] if 2 * side.sum() == len(side) else 2 * side.sum() > len(side))
    is_bipartite = 2 * (side @ inner @ ~side) >= BIPARTITE_SHARE * inner.sum()
    return (side & is_bipartite).astype(np.int8)


def ties_among(matrix: csr_array, members: Nodes) -> NDArray[np.float64]:
    """The dense matrix of sorted nodes. SciPy's slicing takes time in the size of the graph."""
    return _ties_among(matrix.indptr, matrix.indices, members)


def ordinary_degrees(inner: NDArray, degrees: NDArray, matrix: csr_array) -> NDArray:
    """Its own ties would explain any group away, so a member is credited with ordinary ones."""
    return np.minimum(degrees, degrees - inner.sum(axis=1) + 2 * matrix.nnz / matrix.shape[0])


def log_odds_against(ties: float, expected: float, pools: ArrayLike, drawn: ArrayLike) -> float:
    """Return the log odds against so many ties in any set that is `drawn` from these `pools`."""
    pools, drawn = np.asarray(pools), np.asarray(drawn)
    log_sets = np.sum(-np.log(pools + 1) - betaln(pools - drawn + 1, drawn + 1))
    log_odds = kl_div(ties, expected) if ties > expected else 0  # Chernoff's bound, for Poisson
    return float(log_odds - log_sets)


def _is_surprising(inner: NDArray, degrees: NDArray, matrix: csr_array) -> bool:
    """Whether a random graph with these degrees would hardly hold any such set of this size."""
    degrees = ordinary_degrees(inner, degrees, matrix)
    expected = (degrees.sum() ** 2 - degrees @ degrees) / (2 * matrix.nnz)
    return log_odds_against(inner.sum() / 2, expected, matrix.shape[0], len(inner)) > LEAST_LOG_ODDS


@kernel
def _is_loose(inner: NDArray, min_density: float) -> bool:
    total = squares = 0.0
    weak, highest_weak, lowest_other = 0, 0.0, np.inf
    for row in inner:
        degree = row.sum()
        total, squares = total + degree, squares + degree * degree
        if degree < SMALLEST_SIDE:
            weak, highest_weak = weak + 1, max(highest_weak, degree)
        else:
            lowest_other = min(lowest_other, degree)
    is_median_weak = 2 * weak > len(inner) or (
        2 * weak == len(inner) and highest_weak + lowest_other < 2 * SMALLEST_SIDE
    )
    return is_median_weak or 2.5 * (squares / max(total, 1)) < min_density * len(inner)


@kernel
def _tie_in_most_triangles(inner: NDArray) -> tuple[int, int]:
    """Among the ties of some members. (-1, -1) if they close no more than their density would."""
    best, most, triangles, wedges = (0, 0), 0.0, 0.0, 0.0
    others = np.empty(len(inner), np.uint32)
    for u in range(0, len(inner), len(inner) // SAMPLED_MEMBERS + 1):
        degree = 0
        for v in range(len(inner)):
            others[degree] = v
            degree += inner[u, v] > 0
        wedges += degree * (degree - 1)
        for v in others[:degree]:
            common = 0.0
            for w in others[:degree]:
                common += inner[v, w]
            triangles += common
            if common > most:
                best, most = (u, int(v)), common
    return best if triangles > CLUSTERED * wedges * (inner.sum() / inner.size) else (-1, -1)


@kernel
def _lowest_vector(inner: NDArray) -> NDArray:
    """By power iteration, which is quick where it matters: a core's lowest value stands alone."""
    size = len(inner)
    degrees, vector, image = np.empty(size), np.empty(size), np.empty(size)
    busiest = 0
    for v in range(size):
        degrees[v] = inner[v].sum()
        busiest = v if degrees[v] > degrees[busiest] else busiest
    np.dot(inner, degrees, image)
    most = 0.0
    for v in range(size):
        most, vector[v] = max(most, image[v]), 0.5 - inner[busiest, v]
    shift = 0.6 * np.sqrt(most) + 1  # over half the largest eigenvalue
    for _ in range(POWER_STEPS):
        np.dot(inner, vector, image)
        for v in range(size):
            vector[v] -= image[v] / shift
    return vector


@kernel
def _ties_among(starts: NDArray, neighbours: NDArray, members: NDArray) -> NDArray:
    inner = np.zeros((len(members), len(members)))
    place = np.zeros(HASH_SLOTS, np.int32)  # of the last member with each remainder, from 1
    for i, v in enumerate(members):
        place[v % HASH_SLOTS] = i + 1
    for i, v in enumerate(members):
        own = neighbours[starts[v] : starts[v + 1]]
        if len(own) <= 8 * len(members):
            for u in own:
                j = place[u % HASH_SLOTS] - 1
                if j >= 0 and members[j] != u:
                    j = min(np.searchsorted(members, u), j)
                if j >= 0 and members[j] == u:
                    inner[i, j] = 1
        else:  # a hub's row is too long to walk
            for column, u in enumerate(members):
                at = np.searchsorted(own, u)
                inner[i, column] = at < len(own) and own[at] == u
    return inner
