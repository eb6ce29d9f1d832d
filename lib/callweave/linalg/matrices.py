"""Check the matrices that callers pass, and put them in one form."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.errors import InputError
from callweave.linalg.jit import kernel, span
from callweave.linalg.rows import row_of_entries, with_values

MOST_ENTRIES = 2**31 - 1  # kernels index with 32 bits


def as_sparse(matrix: Any, dtype: type = np.float64) -> csr_array:
    """A copy with sorted indices and no repeated entries."""
    try:
        own = csr_array(matrix, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"Expected a SciPy sparse matrix, not {type(matrix).__name__}.") from None
    if own.ndim != 2:
        raise InputError(f"The matrix must have rows and columns, but its shape is {own.shape}.")
    if max(own.nnz, *own.shape) > MOST_ENTRIES:
        raise InputError(f"The matrix has more than {MOST_ENTRIES:,} entries. Prune it first.")
    if np.iscomplexobj(own.data) or not np.isfinite(own.data).all():
        raise InputError("The matrix holds NaN, infinite or complex values. Remove them.")
    own.sum_duplicates()
    indices, indptr = (a.astype(np.int32, copy=False) for a in (own.indices, own.indptr))
    return csr_array((own.data.astype(dtype, copy=False), indices, indptr), own.shape)


def as_square(matrix: Any, dtype: type = np.float64) -> csr_array:
    """The same, and without stored zeros."""
    square = as_sparse(matrix, dtype)
    if square.shape[0] != square.shape[1]:
        raise InputError(f"The matrix must be square, but its shape is {square.shape}.")
    square.eliminate_zeros()
    return square


def as_undirected(matrix: Any) -> csr_array:
    """Weights without loops. A pair stored both ways takes the larger of its two."""
    weights = as_square(matrix)
    if (weights.data < 0).any():
        raise InputError("The matrix holds negative weights. A tie's weight must be positive.")
    if weights.diagonal().any():
        weights.data[row_of_entries(weights) == weights.indices] = 0
        weights.eliminate_zeros()
    if _is_symmetric(weights.indptr, weights.indices, weights.data):
        return weights
    return weights.maximum(weights.T)


def rescale(matrix: csr_array) -> float:
    """Divide a matrix in place so that its largest entry is near 1, and return the divisor.

    Squares of its entries then neither overflow nor vanish. A power of two loses no digit.
    """
    divisor = float(np.ldexp(1.0, np.frexp(np.abs(matrix.data).max(initial=0))[1] - 1))
    matrix.data /= divisor
    return divisor


def check_rank(k: int, most: int, limit: str) -> None:
    """Refuse a number of vectors that is not a whole number from 1 to `most`, named by `limit`."""
    if not isinstance(k, Integral) or not 1 <= k <= most:
        raise InputError(f"k is {k!r}, but must be an integer from 1 to {limit}, {most}.")


def pattern(matrix: csr_array, dtype: type = np.float64) -> csr_array:
    """The same entries, all 1."""
    return with_values(matrix, np.ones(matrix.nnz, dtype))


def normalized_by(matrix: csr_array, degrees: NDArray) -> csr_array:
    """D^-1/2 A D^-1/2, in single precision."""
    scale, values = (degrees**-0.5).astype(np.float32), matrix.data.astype(np.float32, copy=False)
    return with_values(matrix, _scaled(matrix.indptr, matrix.indices, values, scale))


def reordered(matrix: csr_array, order: NDArray) -> csr_array:
    """Row and column i are the matrix's `order[i]`. Those that it leaves out must be empty."""
    place = np.empty(matrix.shape[0], np.int32)
    place[order] = np.arange(len(order))
    rows = matrix[order]
    return csr_array((rows.data, place[rows.indices], rows.indptr), (len(order), len(order)))


@kernel
def _scaled(starts: NDArray, columns: NDArray, values: NDArray, scale: NDArray) -> NDArray:
    scaled = np.empty_like(values)
    for row in range(len(scale)):
        for at in span(starts, row):
            scaled[at] = values[at] * (scale[row] * scale[np.uint32(columns[at])])
    return scaled


@kernel
def _is_symmetric(starts: NDArray, columns: NDArray, values: NDArray) -> bool:
    """Rows must be sorted. Each entry's mirror image is then the next unseen one of its row."""
    next_in_row = starts[:-1].copy()
    for row in range(len(next_in_row)):
        for at in span(starts, row):
            column = columns[at]
            if column > row:
                mirror = next_in_row[column]
                if mirror == starts[column + 1] or columns[mirror] != row:
                    return False
                if values[mirror] != values[at]:
                    return False
                next_in_row[column] += 1
            elif np.int64(at) >= next_in_row[row]:  # no earlier row has claimed it
                return False
    return True
