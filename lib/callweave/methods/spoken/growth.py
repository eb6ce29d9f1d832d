"""Follow one spoke in from its tip, and settle who belongs to the group there.

Kernels share `scratch`, which has a column for each node. Rows 0 and 1 count its ties to each side.
They and the row `IS_MEMBER` are left as they were found: zero.
"""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span

ALIGNMENT = 0.7  # least cosine with the tip, for a node to lie on its spoke
REACH = 0.25  # least distance out along the spoke, as a share of the tip's
TO_JOIN = 0.5  # of a typical member's ties to the group
TO_STAY = 0.35
SETTLING_ROUNDS = 4
POWER_STEPS = 12
IS_MEMBER, TOUCHED, SCRATCH_ROWS = 2, 3, 4


@kernel
def tips(starts: NDArray, neighbours: NDArray, lengths: NDArray) -> NDArray:
    """The nodes that lie further out than all their neighbours."""
    is_tip = np.zeros(len(lengths), np.bool_)
    for v in range(len(lengths)):
        is_tip[v] = starts[v + 1] - starts[v] >= 3
        for at in span(starts, v):
            if lengths[neighbours[at]] > lengths[v]:
                is_tip[v] = False
                break
    return np.flatnonzero(is_tip)


@kernel
def follow(
    starts: NDArray,
    neighbours: NDArray,
    points: NDArray,
    lengths: NDArray,
    tip: int,
    sign: int,
    is_visited: NDArray,
    most: int,
) -> tuple:
    """The connected nodes on the tip's spoke, and their sides.

    With `sign` -1, neighbours lie on opposite rays of the spoke, as a bipartite core's sides do.
    """
    nodes, rays = np.empty(most, np.int32), np.empty(most, np.int8)
    nodes[0], rays[0], is_visited[tip] = tip, 1, True
    head, tail = 0, 1
    while head < tail < most:
        ray = rays[head] * sign
        for at in span(starts, nodes[head]):
            u = neighbours[at]
            if is_visited[u] or lengths[u] < REACH * lengths[tip] or tail == most:
                continue
            along = 0.0
            for d in range(points.shape[1]):
                along += np.float64(points[u, d]) * points[tip, d]
            if ray * along / lengths[tip] >= max(ALIGNMENT * lengths[u], REACH * lengths[tip]):
                nodes[tail], rays[tail], is_visited[u] = u, ray, True
                tail += 1
        head += 1
    return nodes[:tail], (rays[:tail] < 0).astype(np.int8)


@kernel
def is_at_heart(inner: NDArray, sides: NDArray) -> NDArray:
    """Which nodes weigh in the leading eigenvector of their own matrix, each on its side.

    A circle that shares a member with a group lies on the group's spoke, and has ties enough of
    its own to stay. Here it is faint.
    """
    size = len(inner)
    weight, added = np.ones(size), np.empty(size)
    for _ in range(POWER_STEPS):
        most = 0.0
        np.dot(inner, weight, added)
        for v in range(size):
            weight[v] += added[v]
            most = max(most, weight[v])
        for v in range(size):
            weight[v] /= most
    totals, squares, is_kept = np.zeros(2), np.zeros(2), np.empty(size, np.bool_)
    for v in range(size):
        totals[sides[v]] += weight[v]
        squares[sides[v]] += weight[v] * weight[v]
    for v in range(size):
        is_kept[v] = weight[v] * totals[sides[v]] >= TO_STAY * squares[sides[v]]
    return is_kept


def settle(
    starts: NDArray,
    neighbours: NDArray,
    members: NDArray,
    sides: NDArray,
    scratch: NDArray,
    most: int,
) -> NDArray:
    """Drop the members with few ties to the group, and take in outsiders with many. Sorted.

    Only ties to the other side count in a bipartite core, and each side has its own typical number.
    """
    return np.sort(_settle(starts, neighbours, members, sides, scratch, most))


@kernel
def _settle(
    starts: NDArray,
    neighbours: NDArray,
    members: NDArray,
    sides: NDArray,
    scratch: NDArray,
    most: int,
) -> NDArray:
    other = sides.max()  # XOR with this gives the side that a member's ties lead to
    touched = scratch[TOUCHED]
    for _ in range(SETTLING_ROUNDS):
        count = _count_ties(starts, neighbours, members, sides, other, scratch)
        typical = _median_ties(members, sides, 0, scratch), _median_ties(members, sides, 1, scratch)
        for v in members:
            scratch[IS_MEMBER, v] = 1
        kept, kept_sides = np.empty(count, np.int32), np.empty(count, np.int8)
        size = stayed = 0
        for u in touched[:count]:
            side = int(scratch[1, u] * typical[0] > scratch[0, u] * typical[1])
            share = TO_STAY if scratch[IS_MEMBER, u] else TO_JOIN
            if scratch[side, u] >= max(2, share * typical[side]):
                kept[size], kept_sides[size] = u, side
                size, stayed = size + 1, stayed + scratch[IS_MEMBER, u]
            scratch[0, u] = scratch[1, u] = 0
        for v in members:
            scratch[IS_MEMBER, v] = 0
        if min(typical[0], typical[other]) < 2 or size > most:
            return kept[:0]
        is_settled = size == stayed == len(members)
        members, sides = kept[:size], kept_sides[:size]
        if is_settled:
            break
    return members


@kernel
def _count_ties(
    starts: NDArray,
    neighbours: NDArray,
    members: NDArray,
    sides: NDArray,
    other: int,
    scratch: NDArray,
) -> int:
    """Count each node's ties as a would-be member of either side. Return how many have any."""
    count = 0
    for i, v in enumerate(members):
        for at in span(starts, v):
            u = neighbours[at]
            if scratch[0, u] == 0 and scratch[1, u] == 0:
                scratch[TOUCHED, count] = u
                count += 1
            scratch[sides[i] ^ other, u] += 1
    return count


@kernel
def _median_ties(members: NDArray, sides: NDArray, side: int, scratch: NDArray) -> float:
    """By counting, since NumPy's median takes seconds to compile. 0 if the side is empty."""
    having, size = np.zeros(len(members) + 1, np.int32), 0
    for i, v in enumerate(members):
        if sides[i] == side:
            having[scratch[side, v]] += 1
            size += 1
    below, middle = 0, 0.0
    for ties in range(len(having)):
        above = below + int(having[ties])
        for place in ((size - 1) // 2, size // 2):
            middle += ties / 2 * (below <= place < above)
        below = above
    return middle
