"""Follow one spoke in from its tip, and settle who belongs to the group there.

Kernels share `scratch`, two rows of integers for each node, and leave it as they found it: zero.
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
    weight = np.ones(len(inner))
    for _ in range(POWER_STEPS):
        weight += inner @ weight
        weight /= weight.max()
    is_kept = np.zeros(len(inner), np.bool_)
    for side in range(sides.max() + 1):
        own = weight[sides == side]
        is_kept |= (sides == side) & (weight * own.sum() >= TO_STAY * (own @ own))
    return is_kept


@kernel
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
    other = np.int8(sides.max())  # XOR with this gives the side that a member's ties lead to
    for _ in range(SETTLING_ROUNDS):
        touched = _count_ties(starts, neighbours, members, sides ^ other, scratch)
        typical = np.zeros(2)
        for side in range(other + 1):
            own = scratch[side][members[sides == side]]
            typical[side] = np.median(own) if len(own) else 0
        was_member = set(members)
        kept, kept_sides = [], []
        for u in touched:
            side = int(scratch[1, u] * typical[0] > scratch[0, u] * typical[1])
            share = TO_STAY if u in was_member else TO_JOIN
            if scratch[side, u] >= max(2, share * typical[side]):
                kept.append(u)
                kept_sides.append(side)
            scratch[0, u] = scratch[1, u] = 0
        members, sides = np.array(kept, np.int32), np.array(kept_sides, np.int8)
        if typical[: other + 1].min() < 2 or len(members) > most:
            return members[:0]
        if set(members) == was_member:
            break
    return np.sort(members)


@kernel
def _count_ties(
    starts: NDArray, neighbours: NDArray, members: NDArray, leads_to: NDArray, scratch: NDArray
) -> list:
    """Count each node's ties as a would-be member of either side. Returns those with any."""
    touched = []
    for i, v in enumerate(members):
        for at in span(starts, v):
            u = neighbours[at]
            if scratch[0, u] == 0 and scratch[1, u] == 0:
                touched.append(u)
            scratch[leads_to[i], u] += 1
    return touched
