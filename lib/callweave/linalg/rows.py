"""Select and replace the entries of a CSR matrix, and build one a chunk of rows at a time.

Together these compute a sparse product that is too large to hold, by keeping only the largest
entries of each row as each chunk is finished.
"""

import heapq
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from callweave.linalg.jit import kernel
from callweave.linalg.threads import chunks_of, in_parallel

# Each sparse product passes over a work array as long as a row. If the number of chunks grew with
# the matrix, the total time would be quadratic.
TARGET_CHUNKS = 256
MIN_ROWS_PER_CHUNK = 256


def proportional_chunks(rows: int) -> list[slice]:
    """Divide rows into chunks for threads: about `TARGET_CHUNKS` of them, or fewer if rows are few.

    Unlike in `threads.chunks_of`, the chunks grow with the number of rows. That suits work with a
    large fixed cost for each chunk, such as a product of sparse matrices.
    """
    return chunks_of(rows, max(MIN_ROWS_PER_CHUNK, rows // TARGET_CHUNKS))


def build_in_chunks(function: Callable[[slice], csr_array], rows: int) -> csr_array:
    """Build a sparse matrix by computing chunks of its rows in parallel, and stacking them.

    Args:
        function: Given a range of rows, returns those rows of the result.
        rows: The number of rows of the result.
    """
    return vstack(in_parallel(function, proportional_chunks(rows)), format="csr")


def row_of_entries(matrix: csr_array) -> NDArray:
    """Return the row of each stored entry of a CSR matrix, in the order of `matrix.data`."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def starts_of(starts: NDArray, rows: slice) -> NDArray:
    """Return the part of a CSR matrix's `indptr` that bounds these rows."""
    return starts[rows.start : rows.stop + 1]


def with_values(matrix: csr_array, values: NDArray) -> csr_array:
    """Return a matrix that has these values in place of `matrix.data`, and shares its indices."""
    return csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def select_entries(matrix: csr_array, is_kept: NDArray[np.bool_]) -> csr_array:
    """Return a matrix with only the entries marked by `is_kept`, a mask of `matrix.data`."""
    kept = np.flatnonzero(is_kept)
    # A row starts after all the kept entries that came before its old start.
    starts = np.searchsorted(kept, matrix.indptr).astype(matrix.indptr.dtype)
    return csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def largest_in_rows(matrix: csr_array, count: int | NDArray) -> csr_array:
    """Return a matrix with only the `count` largest stored entries of each row.

    Args:
        count: How many entries to keep: one number for all rows, or one for each row. Among equal
            values, those in the lowest columns are kept.
    """
    counts = np.zeros(matrix.shape[0], np.int64) + count  # Broadcast to one for each row.
    arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)
    return select_entries(
        matrix, _is_largest(*arrays, matrix.data.astype(float, copy=False), counts)
    )


@kernel
def _is_largest(starts: NDArray, columns: NDArray, values: NDArray, counts: NDArray) -> NDArray:
    """Return a mask of a CSR matrix's entries that marks the `counts[row]` largest of each row.

    A min-heap holds the best entries so far. Among equal values, the lower column wins.
    """
    is_kept = np.zeros(len(values), np.bool_)
    for row in range(len(counts)):
        first, end = starts[row], starts[row + 1]
        if counts[row] == 0 or first == end:
            continue
        heap_end = min(first + counts[row], end)
        best = [(values[at], -columns[at], at) for at in range(first, heap_end)]
        heapq.heapify(best)
        for at in range(heap_end, end):
            if values[at] >= best[0][0]:
                heapq.heappushpop(best, (values[at], -columns[at], at))
        for entry in best:
            is_kept[entry[2]] = True
    return is_kept
