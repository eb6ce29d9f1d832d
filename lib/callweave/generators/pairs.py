"""Edge lists as integer arrays, with a row for each edge and a column for each of its ends."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Pairs = NDArray[np.integer]


def simplify(pairs: Pairs, *, directed: bool = False) -> Pairs:
    """Return the edges in sorted order, without loops or duplicates.

    Unless `directed` is true, (u, v) and (v, u) are the same edge, and the lower node comes first.
    """
    pairs = pairs[pairs[:, 0] != pairs[:, 1]].astype(np.int64)
    base = pairs.max(initial=0) + 1
    # Each pair is encoded as one integer, so that a one-dimensional `unique` can be used.
    codes = np.unique((pairs if directed else np.sort(pairs)) @ [base, 1])
    return np.column_stack(np.divmod(codes, base))


def pairs_within(label: NDArray, density: float, rng: Generator) -> Pairs:
    """Draw random edges between nodes that have the same label.

    Args:
        label: The group of each node, or -1 for a node in none.
        density: The probability that each pair within a group gets an edge. 1 makes cliques.

    Returns:
        A row for each edge, with its two nodes.
    """
    members = np.flatnonzero(label >= 0)
    members = members[np.argsort(label[members], kind="stable")]
    edges_by_gap = [np.empty((0, 2), int)]
    # Members are sorted by group, so pair each with the one `gap` places on, until no group is
    # that large.
    for gap in range(1, len(members)):
        pairs = np.column_stack([members[:-gap], members[gap:]])
        together = label[pairs[:, 0]] == label[pairs[:, 1]]
        if not together.any():
            break
        edges_by_gap.append(pairs[together & (rng.random(len(pairs)) < density)])
    return np.concatenate(edges_by_gap)
