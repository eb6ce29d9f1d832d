"""Types and operations for arrays of labels, which give the part that each node is in."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.errors import InputError

# The part of each node.
Labels = NDArray[np.int32]
# Nodes, as row numbers of the matrix.
Nodes = NDArray[np.int32]
# The label of a node that is in no part.
UNPLACED = -1


def renumber_by_size(labels: NDArray[np.integer]) -> Labels:
    """Renumber the parts from 0 in order of decreasing size.

    Of two parts of equal size, the one whose first node comes earlier gets the lower number, so the
    result does not depend on the old numbers. -1 is treated like any other label.
    """
    _, first_node, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    rank = np.empty(len(sizes), np.int32)
    rank[np.lexsort((first_node, -sizes))] = np.arange(len(sizes))
    return rank[inverse]


def members_of(labels: NDArray[np.integer]) -> list[Nodes]:
    """Return a sorted array of nodes for each label from 0 to the highest. None may be negative."""
    order = np.argsort(labels, kind="stable").astype(np.int32)
    # Splitting at the end of the last part leaves an empty array, which is dropped.
    return np.split(order, np.cumsum(np.bincount(labels)))[:-1]


def compact(labels: NDArray[np.integer]) -> Labels:
    """Renumber the labels from 0 without gaps, in the same order: [0, 5, 2] becomes [0, 2, 1]."""
    return (np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1)[labels]


def validate_start(start: ArrayLike, size: int) -> NDArray[np.int64]:
    """Check the previous labels that a caller gave for a warm start, and return them as int64.

    Args:
        start: A previous label for each row, or -1 for a row that had none.
        size: The number of rows of the matrix.

    Raises:
        InputError: `start` has the wrong length, is not of an integer type or goes below -1.
    """
    labels = np.asarray(start)
    if labels.shape != (size,) or labels.dtype.kind not in "iu" or (labels < UNPLACED).any():
        raise InputError(f"start must hold a label, or -1, for each of the {size:,} rows.")
    return labels.astype(np.int64)
