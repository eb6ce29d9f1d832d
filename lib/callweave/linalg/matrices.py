"""Check the matrices that callers pass, and put them in one form."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.errors import InputError

MOST_ENTRIES = 2**31 - 1  # kernels index with 32 bits


def as_square(matrix: Any, dtype: type = np.float64) -> csr_array:
    """A copy with sorted indices and no repeated or zero entries."""
    try:
        square = csr_array(matrix, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"Expected a SciPy sparse matrix, not {type(matrix).__name__}.") from None
    if square.ndim != 2 or square.shape[0] != square.shape[1]:
        raise InputError(f"The matrix must be square, but its shape is {square.shape}.")
    if max(square.nnz, square.shape[0]) > MOST_ENTRIES:
        raise InputError(f"The matrix has more than {MOST_ENTRIES:,} entries. Prune it first.")
    if np.iscomplexobj(square.data) or not np.isfinite(square.data).all():
        raise InputError("The matrix holds NaN, infinite or complex values. Remove them.")
    square.sum_duplicates()
    square.eliminate_zeros()
    indices, indptr = (a.astype(np.int32, copy=False) for a in (square.indices, square.indptr))
    return csr_array((square.data.astype(dtype, copy=False), indices, indptr), square.shape)


def as_undirected(matrix: Any) -> csr_array:
    """Weights without loops. A pair stored both ways takes the larger of its two."""
    weights = as_square(matrix)
    if (weights.data < 0).any():
        raise InputError("The matrix holds negative weights. A tie's weight must be positive.")
    if weights.diagonal().any():
        rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
        weights.data[rows == weights.indices] = 0
    return weights.maximum(weights.T)


def pattern(matrix: csr_array, dtype: type = np.float64) -> csr_array:
    """The same entries, all 1."""
    return csr_array((np.ones(matrix.nnz, dtype), matrix.indices, matrix.indptr), matrix.shape)


def reordered(matrix: csr_array, order: NDArray) -> csr_array:
    """Row and column i are the matrix's `order[i]`. Those that it leaves out must be empty."""
    place = np.empty(matrix.shape[0], np.int32)
    place[order] = np.arange(len(order))
    rows = matrix[order]
    return csr_array((rows.data, place[rows.indices], rows.indptr), (len(order), len(order)))
