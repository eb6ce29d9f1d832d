"""Kernels that collect the nodes on one spoke, and decide which of them belong to its group.

They serve the default search in `peeling`, and are the project's own. Each node has a point in a
spectral embedding. A spoke is a line of such points through the origin, and its tip is the node
furthest out. `starts` and `neighbours` are always the CSR arrays of a symmetric matrix.

The kernels share the work array `scratch`, which has a column for each node. Rows 0 and 1 count the
ties that the node would have as a member of side 0 or side 1. These rows and the row `IS_MEMBER`
are zero before and after `refine_members`. The row `TOUCHED` lists the nodes with a count.
"""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span

MIN_COSINE = 0.7  # the least cosine with the tip for a node to lie on its spoke
MIN_LENGTH_SHARE = 0.25  # the least distance out along the spoke, as a share of the tip's distance
SHARE_TO_JOIN = 0.5  # an outsider needs this share of the median member's ties to the group to join
SHARE_TO_STAY = 0.35  # a member needs this share of a typical member's ties, or eigenvector entry
MAX_REFINING_ROUNDS = 4  # rounds of dropping and adding members
POWER_STEPS = 12  # steps of power iteration for a group's leading eigenvector
IS_MEMBER, TOUCHED, SCRATCH_ROWS = 2, 3, 4


@kernel
def tips(starts: NDArray, neighbours: NDArray, lengths: NDArray) -> NDArray:
    """Return the nodes at which a spoke may end: the local maxima of `lengths`.

    A spoke is a line of points through the origin of an embedding, and `lengths` holds each node's
    distance from that origin. A tip has at least three neighbours, and none of them lies further
    out. `starts` and `neighbours` are the graph's CSR arrays.
    """
    is_tip = np.zeros(len(lengths), np.bool_)
    for v in range(len(lengths)):
        is_tip[v] = starts[v + 1] - starts[v] >= 3
        for at in span(starts, v):
            if lengths[neighbours[at]] > lengths[v]:
                is_tip[v] = False
                break
    return np.flatnonzero(is_tip)


@kernel
def follow_spoke(
    starts: NDArray,
    neighbours: NDArray,
    points: NDArray,
    lengths: NDArray,
    tip: int,
    sign: int,
    is_visited: NDArray,
    max_size: int,
) -> tuple:
    """Collect the nodes on one spoke, by breadth-first search from its tip.

    A neighbour is on the spoke if its point has nearly the tip's direction and is far enough out.

    Args:
        starts: The CSR row starts of the graph.
        neighbours: Its CSR column indices.
        points: The embedding, with a row for each node.
        lengths: The norm of each point.
        tip: The node to start from.
        sign: 1 to follow a clique. -1 to follow a bipartite group, whose two sides lie on opposite
            sides of the origin.
        is_visited: Marks the nodes to skip. The nodes collected are marked too.
        max_size: The most nodes to collect.

    Returns:
        The nodes, and the side of each: 0 for the tip's side and 1 for the opposite one.
    """
    # `nodes` is also the queue. A ray is 1 on the tip's side of the origin, and -1 opposite it.
    nodes, rays = np.empty(max_size, np.int32), np.empty(max_size, np.int8)
    nodes[0], rays[0], is_visited[tip] = tip, 1, True
    head, tail = 0, 1
    while head < tail < max_size:
        ray = rays[head] * sign
        for at in span(starts, nodes[head]):
            u = neighbours[at]
            if is_visited[u] or lengths[u] < MIN_LENGTH_SHARE * lengths[tip] or tail == max_size:
                continue
            dot_with_tip = 0.0
            for d in range(points.shape[1]):
                dot_with_tip += np.float64(points[u, d]) * points[tip, d]
            if ray * dot_with_tip / lengths[tip] >= max(
                MIN_COSINE * lengths[u], MIN_LENGTH_SHARE * lengths[tip]
            ):
                nodes[tail], rays[tail], is_visited[u] = u, ray, True
                tail += 1
        head += 1
    return nodes[:tail], (rays[:tail] < 0).astype(np.int8)


@kernel
def is_central(inner: NDArray, sides: NDArray) -> NDArray:
    """Mark the members that have a large entry in the leading eigenvector of their own subgraph.

    A small clique that shares a member with a group lies near the group in the embedding, and has
    enough ties of its own to survive a count of ties. Its entries in this eigenvector are small,
    however, so this test removes it.

    Args:
        inner: The dense adjacency matrix among the members.
        sides: The side of each member, 0 or 1. A member is compared only with its own side.
    """
    size = len(inner)
    # Power iteration on inner + I. Without the shift it would oscillate on a bipartite group.
    weight, product = np.ones(size), np.empty(size)
    for _ in range(POWER_STEPS):
        largest = 0.0
        np.dot(inner, weight, product)
        for v in range(size):
            weight[v] += product[v]
            largest = max(largest, weight[v])
        for v in range(size):
            weight[v] /= largest
    # A side's typical entry is squares / totals, a mean in which small entries count for little.
    totals, squares, is_kept = np.zeros(2), np.zeros(2), np.empty(size, np.bool_)
    for v in range(size):
        totals[sides[v]] += weight[v]
        squares[sides[v]] += weight[v] * weight[v]
    for v in range(size):
        is_kept[v] = weight[v] * totals[sides[v]] >= SHARE_TO_STAY * squares[sides[v]]
    return is_kept


def refine_members(
    starts: NDArray,
    neighbours: NDArray,
    members: NDArray,
    sides: NDArray,
    scratch: NDArray,
    max_size: int,
) -> NDArray:
    """Drop the members with few ties to a group, and add the outsiders with many.

    Each node is compared with the median member. In a bipartite group only ties to the other side
    count, and each side has its own median.

    Args:
        starts: The CSR row starts of the graph.
        neighbours: Its CSR column indices.
        members: The group's nodes so far.
        sides: The side of each member, 0 or 1. All members of a clique have 0.
        scratch: The zeroed work array, with `SCRATCH_ROWS` rows and a column for each node.
        max_size: The most members that a group may have.

    Returns:
        The members, in order. The array is empty if the group outgrows `max_size`, or if the
        median member of a side has fewer than two ties in it.
    """
    return np.sort(_refine_members(starts, neighbours, members, sides, scratch, max_size))


@kernel
def _refine_members(
    starts: NDArray,
    neighbours: NDArray,
    members: NDArray,
    sides: NDArray,
    scratch: NDArray,
    max_size: int,
) -> NDArray:
    """Drop weakly tied members and add strongly tied outsiders, for a few rounds or until stable.

    This is the kernel of `refine_members`, which describes the arguments. Its result is not sorted.
    """
    other = sides.max()  # XOR with this gives the side that a member's ties lead to
    touched = scratch[TOUCHED]
    for _ in range(MAX_REFINING_ROUNDS):
        touched_count = _count_ties(starts, neighbours, members, sides, other, scratch)
        median_ties = (
            _median_ties(members, sides, 0, scratch),
            _median_ties(members, sides, 1, scratch),
        )
        for v in members:
            scratch[IS_MEMBER, v] = 1
        kept, kept_sides = np.empty(touched_count, np.int32), np.empty(touched_count, np.int8)
        size = stayed = 0
        for u in touched[:touched_count]:
            # Put u on the side where its ties are the larger share of that side's median.
            side = int(scratch[1, u] * median_ties[0] > scratch[0, u] * median_ties[1])
            share = SHARE_TO_STAY if scratch[IS_MEMBER, u] else SHARE_TO_JOIN
            if scratch[side, u] >= max(2, share * median_ties[side]):
                kept[size], kept_sides[size] = u, side
                size, stayed = size + 1, stayed + scratch[IS_MEMBER, u]
            scratch[0, u] = scratch[1, u] = 0
        for v in members:
            scratch[IS_MEMBER, v] = 0
        if min(median_ties[0], median_ties[other]) < 2 or size > max_size:
            return kept[:0]
        is_stable = size == stayed == len(members)
        members, sides = kept[:size], kept_sides[:size]
        if is_stable:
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
    """Count the ties that each node would have to a group as a member of side 0 and of side 1.

    The counts go in rows 0 and 1 of `scratch`, and the nodes that have any are listed in the row
    `TOUCHED`. `other` is 1 for a bipartite group, whose ties lead to the other side, else 0.

    Returns:
        The number of nodes listed.
    """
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
    """Return the median number of in-group ties of one side's members, or 0 for an empty side.

    The numbers are read from row `side` of `scratch`. The median comes from a histogram, because
    numba takes seconds to compile `np.median`.
    """
    histogram, size = np.zeros(len(members) + 1, np.int32), 0
    for i, v in enumerate(members):
        if sides[i] == side:
            histogram[scratch[side, v]] += 1
            size += 1
    below, median = 0, 0.0
    for ties in range(len(histogram)):
        up_to = below + int(histogram[ties])
        # Average the two middle values, which are the same one if `size` is odd.
        for rank in ((size - 1) // 2, size // 2):
            median += ties / 2 * (below <= rank < up_to)
        below = up_to
    return median
