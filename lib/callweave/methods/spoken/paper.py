"""SpokEn as published: one group along each singular vector (Prakash et al. 2010, section 5)."""

import heapq

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.eigen import eigenpairs_by_magnitude
from callweave.methods.labels import Nodes
from callweave.methods.spoken.groups import LARGEST_GROUP, Group, as_group, ties_among
from callweave.settings.tree import SpokenSettings

EPSILON = 1e-4  # smaller scores are left out of the relative modularity
TOLERANCE = 1e-4
SPOKE_MASS = 0.5
CLEAN_CUT = 0.1
WEAK_SHARE = 0.3  # of a typical member's ties within the group


def chip_groups(matrix: csr_array, settings: SpokenSettings, rng: Generator) -> list[Group]:
    """Algorithm 1."""
    groups = []
    is_taken = np.zeros(matrix.shape[0], bool)
    for vector in eigenpairs_by_magnitude(matrix.astype(float), settings.vectors, TOLERANCE, rng)[
        1
    ].T:
        scores = np.abs(vector)  # a bipartite core's sides may have opposite signs
        if not has_spoke(matrix, scores):
            continue
        members = _well_tied(matrix, np.sort(trim(matrix, discover(matrix, scores))))
        group = as_group(matrix, members, scores[members], settings)
        if group and is_taken[members].mean() <= 0.5:
            is_taken[members] = True
            groups.append(group)
    return groups


def has_spoke(matrix: csr_array, scores: NDArray) -> bool:
    """Whether a vector's mass lies on few nodes that are tied to each other.

    The paper judges this by eye. A vector of a graph without groups is spread over many nodes, or
    sits on a hub; the far end of a spoke has more ties than nodes, which no star has.
    """
    count = min(LARGEST_GROUP, len(scores))
    top = np.argpartition(-scores, count - 1)[:count]
    top = top[np.argsort(-scores[top], kind="stable")]
    if (scores[top] ** 2).sum() < SPOKE_MASS:
        return False
    tip = top[scores[top] >= scores[top[0]] / 4]
    return matrix[tip][:, tip].nnz / 2 > len(tip)


def discover(matrix: csr_array, scores: NDArray) -> Nodes:
    """From the highest score, add the best neighbour while the relative modularity rises."""
    relevant = scores > EPSILON
    degrees = matrix @ relevant.astype(float)
    total = degrees[relevant].sum()
    seed = int(scores.argmax())
    frontier, ties_to_group = [(0.0, seed)], {seed: 0}
    members: list[int] = []
    inside = volume = modularity = 0.0
    while frontier and len(members) < LARGEST_GROUP:
        v = heapq.heappop(frontier)[1]
        inside, volume = inside + 2 * ties_to_group[v], volume + degrees[v]
        before, modularity = modularity, inside / total - (volume / total) ** 2
        # A group that is all of its own neighbourhood dips below zero before it closes.
        if modularity < before and before > 0:
            break
        members.append(v)
        neighbours = matrix.indices[matrix.indptr[v] : matrix.indptr[v + 1]]
        for u in neighbours[relevant[neighbours]].tolist():
            if u not in ties_to_group:
                heapq.heappush(frontier, (-scores[u], u))
            ties_to_group[u] = ties_to_group.get(u, 0) + 1
    return np.array(members, np.int32)


def trim(matrix: csr_array, members: Nodes) -> Nodes:
    """Cut back the overshoot by conductance. The first member is the seed, and stays."""
    degrees = np.diff(matrix.indptr)[members]
    inner = matrix[members][:, members].toarray().astype(float)
    # The order of discovery is a sweep along the singular vector.
    inside = np.cumsum(2 * np.tril(inner).sum(axis=1))
    conductance = 1 - inside / np.cumsum(degrees)
    end = conductance.argmin() + 1
    return members[:end][_seed_side(inner[:end, :end])]


def _seed_side(inner: NDArray) -> NDArray[np.bool_]:
    """Bisect by the Fiedler vector of the random-walk Laplacian, if that finds a clean cut."""
    everyone = np.ones(len(inner), bool)
    if len(inner) < 4:
        return everyone
    degrees = inner.sum(axis=1)
    scale = degrees**-0.5
    order = np.argsort(np.linalg.eigh(inner * scale * scale[:, None])[1][:, -2] * scale)
    volume = np.cumsum(degrees[order])[:-1]
    cut = volume - np.cumsum(2 * np.tril(inner[np.ix_(order, order)]).sum(axis=1))[:-1]
    conductance = cut / np.minimum(volume, degrees.sum() - volume)
    if conductance.min() > CLEAN_CUT:
        return everyone
    side = np.isin(np.arange(len(inner)), order[: conductance.argmin() + 1])
    return side == side[0]


def _well_tied(matrix: csr_array, members: Nodes) -> Nodes:
    """Drop hangers-on. They lower a group's conductance, so trimming by it keeps them."""
    for _ in range(len(members)):
        degrees = ties_among(matrix, members).sum(axis=1)
        is_strong = degrees >= max(2, WEAK_SHARE * np.median(degrees))
        members = members[is_strong]
        if is_strong.all() or not len(members):
            break
    return members
