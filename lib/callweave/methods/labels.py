"""Operations on an array that gives each node a part."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.errors import InputError

Labels = NDArray[np.int32]
Nodes = NDArray[np.int32]
UNPLACED = -1


def by_size(labels: NDArray[np.integer]) -> Labels:
    """Renumber from 0, largest part first; of equal parts, the one that starts earlier."""
    _, first, inverse, sizes = np.unique(labels, True, True, True)
    rank = np.empty(len(sizes), np.int32)
    rank[np.lexsort((first, -sizes))] = np.arange(len(sizes))
    return rank[inverse]


def members_of(labels: NDArray[np.integer]) -> list[Nodes]:
    """The nodes of each part, in order."""
    order = np.argsort(labels, kind="stable").astype(np.int32)
    return np.split(order, np.cumsum(np.bincount(labels)))[:-1]


def compact(labels: NDArray[np.integer]) -> Labels:
    """Close the gaps that empty parts leave, keeping the order."""
    return (np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1)[labels]


def checked_start(start: ArrayLike, size: int) -> NDArray[np.int64]:
    """Earlier labels, as a caller gave them."""
    labels = np.asarray(start)
    if labels.shape != (size,) or labels.dtype.kind not in "iu" or (labels < UNPLACED).any():
        raise InputError(f"start must hold a label, or -1, for each of the {size:,} rows.")
    return labels.astype(np.int64)
