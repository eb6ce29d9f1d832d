"""Types and operations for arrays of labels, which give the part that each node is in."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.errors import InputError
from callweave.linalg.jit import kernel
from callweave.linalg.ordering import by_label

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
    # Labels that are small enough to index an array need no sort.
    is_dense = len(labels) and labels.min() >= UNPLACED and labels.max() <= len(labels)
    numbers = labels.astype(int) + 1 if is_dense else np.unique(labels, return_inverse=True)[1]
    sizes = np.bincount(numbers)
    first_node = np.full(len(sizes), len(labels))
    rank = np.empty(len(sizes), np.int32)
    np.minimum.at(first_node, numbers, np.arange(len(labels)))
    rank[np.lexsort((first_node, -sizes))] = np.arange(len(sizes))
    return rank[numbers]


def members_of(labels: NDArray[np.integer]) -> list[Nodes]:
    """Return a sorted array of nodes for each label from 0 to the highest. None may be negative."""
    order, ends = by_label(labels), np.cumsum(np.bincount(labels)).tolist()
    return [order[first:end] for first, end in pairwise([0, *ends])]


def compact(labels: NDArray[np.integer]) -> Labels:
    """Renumber the labels from 0 without gaps, in the same order: [0, 5, 2] becomes [0, 2, 1]."""
    return _compact(labels.astype(np.int32, copy=False))


def validate_start(start: ArrayLike, size: int) -> NDArray[np.int64]:
    """Check the previous labels that a caller gave for a warm start, and return them as int64.

    Args:
        start: A previous label for each row, or -1 for a row that had none.

    Raises:
        InputError: `start` has the wrong length, is not of an integer type or goes below -1.
    """
    labels = np.asarray(start)
    if labels.shape != (size,) or labels.dtype.kind not in "iu" or (labels < UNPLACED).any():
        raise InputError(f"start must hold a label, or -1, for each of the {size:,} rows.")
    return labels.astype(np.int64)


@kernel
def _compact(labels: NDArray) -> NDArray:
    highest = -1
    for label in labels:
        if label < 0:
            raise ValueError("A node is in no part.")
        highest = max(highest, label)
    numbers, count = np.zeros(highest + 1, np.int32), 0
    for label in labels:
        numbers[np.uint32(label)] = 1
    for label in range(len(numbers)):
        numbers[label], count = count, count + numbers[label]
    renumbered = np.empty(len(labels), np.int32)
    for v, label in enumerate(labels):
        renumbered[v] = numbers[np.uint32(label)]
    return renumbered
