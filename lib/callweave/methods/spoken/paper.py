"""SpokEn as published: one group from each singular vector (Prakash et al. 2010, section 5).

A node's score is the magnitude of its entry in the vector. There are three departures from the
paper. `has_spoke` replaces its judgement by eye, weakly tied members are dropped after trimming,
and a group must pass the tests in `groups` and not mostly repeat the groups before it.
"""

import heapq

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.eigen import eigenpairs_by_magnitude
from callweave.methods.labels import Nodes
from callweave.methods.spoken.candidates import Candidates, SearchedGraph
from callweave.methods.spoken.groups import MAX_GROUP_SIZE, Group, judge
from callweave.settings.methods import SpokenSettings

EPSILON = 1e-4  # nodes with smaller scores are left out of the relative modularity
TOLERANCE = 1e-4  # the solver's tolerance for the singular vectors
MIN_SPOKE_MASS = 0.5  # the share of a vector's squared norm that its top nodes must hold
MAX_CUT_CONDUCTANCE = 0.1  # a group is bisected only by a cut with at most this conductance
MIN_TIE_SHARE = 0.3  # a member needs this share of the median member's ties within the group


def extract_groups(matrix: csr_array, settings: SpokenSettings, rng: Generator) -> list[Group]:
    """Extract at most one group from each leading singular vector (the paper's Algorithm 1).

    A group is skipped if more than half of its members are already in other groups.
    """
    groups, graph = [], SearchedGraph.of(matrix)
    is_taken = np.zeros(matrix.shape[0], bool)
    _, vectors = eigenpairs_by_magnitude(matrix.astype(float), settings.vectors, TOLERANCE, rng)
    for vector in vectors.T:
        scores = np.abs(vector)  # a bipartite group's sides may have opposite signs
        if not has_spoke(matrix, scores):
            continue
        members = _drop_weak_members(graph, np.sort(trim(matrix, discover(matrix, scores))))
        verdicts = judge(graph, Candidates.of([members]), settings)
        if verdicts.is_group[0] and is_taken[members].mean() <= 0.5:
            is_taken[members] = True
            groups.append(verdicts.group(0, scores[members]))
    return groups


def has_spoke(matrix: csr_array, scores: NDArray) -> bool:
    """Return whether a singular vector is concentrated on a few nodes that are tied to each other.

    The paper judges this by eye. In a graph without groups, a vector is spread over many nodes or
    sits on a hub and its star. So the top `scores` must hold half of the squared norm, and the
    nodes that score highest must have more ties among them than nodes, which no star has.
    """
    count = min(MAX_GROUP_SIZE, len(scores))
    top = np.argpartition(-scores, count - 1)[:count]
    top = top[np.argsort(-scores[top], kind="stable")]
    if (scores[top] ** 2).sum() < MIN_SPOKE_MASS:
        return False
    # The highest scores are those of at least a quarter of the largest.
    highest = top[scores[top] >= scores[top[0]] / 4]
    return matrix[highest][:, highest].nnz / 2 > len(highest)


def discover(matrix: csr_array, scores: NDArray) -> Nodes:
    """Grow a group from the highest-scoring node while its relative modularity rises (section 5.1).

    Each step adds the highest-scoring neighbour of the group. Relative modularity is modularity in
    the subgraph of nodes whose score exceeds `EPSILON` (section 5.2).

    Returns:
        The members, in the order in which they were added.
    """
    is_relevant = scores > EPSILON
    degrees = matrix @ is_relevant.astype(float)
    total_volume = degrees[is_relevant].sum()
    seed = int(scores.argmax())
    # A min-heap of (-score, node), so that the highest score comes out first.
    frontier, ties_to_group = [(0.0, seed)], {seed: 0}
    members: list[int] = []
    inner_volume = volume = modularity = 0.0
    while frontier and len(members) < MAX_GROUP_SIZE:
        v = heapq.heappop(frontier)[1]
        inner_volume, volume = inner_volume + 2 * ties_to_group[v], volume + degrees[v]
        previous_modularity = modularity
        modularity = inner_volume / total_volume - (volume / total_volume) ** 2
        # If the group is all of the relevant subgraph, its modularity is negative and falls at
        # first. So only a fall from a positive value stops the growth.
        if modularity < previous_modularity and previous_modularity > 0:
            break
        members.append(v)
        neighbours = matrix.indices[matrix.indptr[v] : matrix.indptr[v + 1]]
        for u in neighbours[is_relevant[neighbours]].tolist():
            if u not in ties_to_group:
                heapq.heappush(frontier, (-scores[u], u))
            ties_to_group[u] = ties_to_group.get(u, 0) + 1
    return np.array(members, np.int32)


def trim(matrix: csr_array, members: Nodes) -> Nodes:
    """Remove the false members that growing by modularity adds (sections 5.1 and 5.2).

    `members` must be in the order of discovery. The prefix with the lowest conductance is kept, and
    is bisected if it has a clean cut. The first member, the seed, always stays.
    """
    degrees = np.diff(matrix.indptr)[members]
    inner = matrix[members][:, members].toarray().astype(float)
    # The order of discovery is a sweep along the singular vector.
    # Row i of the lower triangle holds the ties from member i to those before it.
    inner_volume = np.cumsum(2 * np.tril(inner).sum(axis=1))
    conductance = 1 - inner_volume / np.cumsum(degrees)
    prefix_size = conductance.argmin() + 1
    return members[:prefix_size][_seed_side(inner[:prefix_size, :prefix_size])]


def _seed_side(inner: NDArray) -> NDArray[np.bool_]:
    """Bisect a group's dense adjacency matrix, and return a mask of the side that holds row 0.

    The cut is the best one along the Fiedler vector of the random-walk Laplacian. If its
    conductance is above `MAX_CUT_CONDUCTANCE`, the group stays whole and every row is marked.
    """
    everyone = np.ones(len(inner), bool)
    if len(inner) < 4:
        return everyone
    degrees = inner.sum(axis=1)
    scale = degrees**-0.5
    # The Fiedler vector is the normalised matrix's eigenvector of second largest eigenvalue,
    # rescaled.
    order = np.argsort(np.linalg.eigh(inner * scale * scale[:, None])[1][:, -2] * scale)
    # For each prefix of that order: its summed degrees, and the ties that leave it.
    volume = np.cumsum(degrees[order])[:-1]
    cut = volume - np.cumsum(2 * np.tril(inner[np.ix_(order, order)]).sum(axis=1))[:-1]
    conductance = cut / np.minimum(volume, degrees.sum() - volume)
    if conductance.min() > MAX_CUT_CONDUCTANCE:
        return everyone
    side = np.isin(np.arange(len(inner)), order[: conductance.argmin() + 1])
    return side == side[0]


def _drop_weak_members(graph: SearchedGraph, members: Nodes) -> Nodes:
    """Repeatedly drop the members with few ties inside a group, and return the others.

    A node whose one tie leads into the group lowers the group's conductance, so trimming by
    conductance keeps it.
    """
    for _ in range(len(members)):
        degrees = graph.ties_among(Candidates.of([members])).degrees
        is_strong = degrees >= max(2, MIN_TIE_SHARE * np.median(degrees))
        members = members[is_strong]
        if is_strong.all() or not len(members):
            break
    return members
