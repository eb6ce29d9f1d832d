"""Work on a sparse matrix a band of rows at a time, keeping only each row's largest entries."""

import heapq
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from callweave.linalg.jit import kernel
from callweave.linalg.threads import in_parallel, pieces_of

BANDS = 256  # a product sweeps an array as long as a row, so more of them would be quadratic
NARROWEST_BAND = 256


def bands(rows: int) -> list[slice]:
    return pieces_of(rows, max(NARROWEST_BAND, rows // BANDS))


def by_bands(function: Callable[[slice], csr_array], rows: int) -> csr_array:
    return vstack(in_parallel(function, bands(rows)), format="csr")


def row_of_entries(matrix: csr_array) -> NDArray:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def with_values(matrix: csr_array, values: NDArray) -> csr_array:
    return csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def selected(matrix: csr_array, is_kept: NDArray[np.bool_]) -> csr_array:
    """Some of the entries."""
    kept = np.flatnonzero(is_kept)
    starts = np.searchsorted(kept, matrix.indptr).astype(matrix.indptr.dtype)
    return csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def largest_in_rows(matrix: csr_array, count: int | NDArray) -> csr_array:
    """So many entries of each row. Of equals, those in the first columns."""
    counts = np.zeros(matrix.shape[0], np.int64) + count
    arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
    return selected(matrix, _is_largest(*arrays, matrix.data.astype(float, copy=False), counts))


@kernel
def _is_largest(starts: NDArray, columns: NDArray, values: NDArray, counts: NDArray) -> NDArray:
    is_kept = np.zeros(len(values), np.bool_)
    for row in range(len(counts)):
        first, end = starts[row], starts[row + 1]
        if counts[row] == 0 or first == end:
            continue
        full = min(first + counts[row], end)
        best = [(values[at], -columns[at], at) for at in range(first, full)]
        heapq.heapify(best)
        for at in range(full, end):
            if values[at] >= best[0][0]:
                heapq.heappushpop(best, (values[at], -columns[at], at))
        for entry in best:
            is_kept[entry[2]] = True
    return is_kept
