"""Check the matrices that users pass, convert them to one form, and derive other matrices.

That form is a `csr_array` with 32-bit indices, sorted within each row and without duplicates.
"""

from copy import copy
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, issparse

from callweave.errors import InputError
from callweave.linalg.jit import kernel, prefetch, span, upcoming
from callweave.linalg.rows import row_of_entries, starts_of, with_values
from callweave.linalg.threads import over_rows

# The most entries, rows or columns of a matrix, since the kernels use 32-bit indices.
MAX_ENTRIES = 2**31 - 1


def as_sparse(matrix: Any, dtype: type = np.float64) -> csr_array:
    """Check a user's matrix, and return a CSR copy with sorted, 32-bit indices.

    Entries that are stored twice are summed. Stored zeros are kept.

    Args:
        matrix: Anything that `scipy.sparse.csr_array` accepts, dense arrays and lists included.
        dtype: The type of the copy's values.

    Raises:
        InputError: It is not a two-dimensional matrix of finite real numbers, or it is too large
            for 32-bit indices.
    """
    try:
        sparse = _as_csr_of_floats(matrix)
    except (TypeError, ValueError):
        raise InputError(f"Expected a SciPy sparse matrix, not {type(matrix).__name__}.") from None
    if sparse.ndim != 2:
        raise InputError(f"The matrix must have rows and columns, but its shape is {sparse.shape}.")
    if max(sparse.nnz, *sparse.shape) > MAX_ENTRIES:
        raise InputError(f"The matrix has more than {MAX_ENTRIES:,} entries. Prune it first.")
    if np.iscomplexobj(sparse.data) or not np.isfinite(sparse.data).all():
        raise InputError("The matrix holds NaN, infinite or complex values. Remove them.")
    sparse.sum_duplicates()
    indices, indptr = (a.astype(np.int32, copy=False) for a in (sparse.indices, sparse.indptr))
    return csr_array((sparse.data.astype(dtype, copy=False), indices, indptr), sparse.shape)


def _as_csr_of_floats(matrix: Any) -> csr_array:
    """Widen the values first: 128 + 128 is 0 in `uint8`, and SciPy has no `float16`."""
    if not issparse(matrix) and not isinstance(matrix, tuple):
        matrix = np.asarray(matrix)
    kind = getattr(matrix, "dtype", np.dtype(np.float64))
    if kind.kind not in "biuf" or kind in (np.float32, np.float64):
        return csr_array(matrix, copy=True)
    if not issparse(matrix) or matrix.format not in ("coo", "csr", "csc"):
        return csr_array(matrix.astype(np.float64))
    widened = copy(matrix)  # `astype` would sum the duplicates first.
    widened.data = matrix.data.astype(np.float64)
    return csr_array(widened, copy=True)


def as_weights(matrix: Any, dtype: type = np.float64) -> csr_array:
    """Do as `as_square` for the matrix of a graph, and refuse a negative weight."""
    weights = as_square(matrix, dtype)
    if (weights.data < 0).any():
        raise InputError("The matrix holds negative weights. A tie's weight must be positive.")
    return weights


def as_square(matrix: Any, dtype: type = np.float64) -> csr_array:
    """Check a user's square matrix, and return a CSR copy with sorted indices and no stored zeros.

    Args:
        matrix: Anything that `as_sparse` accepts.
        dtype: The type of the copy's values.

    Raises:
        InputError: The matrix is not square, or `as_sparse` refuses it.
    """
    square = as_sparse(matrix, dtype)
    if square.shape[0] != square.shape[1]:
        raise InputError(f"The matrix must be square, but its shape is {square.shape}.")
    square.eliminate_zeros()
    return square


def as_undirected(matrix: Any) -> csr_array:
    """Return a user's matrix as the symmetric adjacency matrix of an undirected graph.

    The diagonal is dropped. A pair that is stored in both directions takes the larger weight.

    Args:
        matrix: A square matrix of weights, in any form that `as_sparse` accepts.

    Raises:
        InputError: The matrix has a negative weight, or `as_square` refuses it.
    """
    weights = as_weights(matrix)
    if weights.diagonal().any():
        weights.data[row_of_entries(weights) == weights.indices] = 0
        weights.eliminate_zeros()
    if _is_symmetric(weights.indptr, weights.indices, weights.data):
        return weights
    return weights.maximum(weights.T)


def rescale(matrix: csr_array) -> float:
    """Divide a matrix in place so that its largest magnitude is near 1, and return the divisor.

    Otherwise the squares of entries such as 1e200 or 1e-200 would overflow or underflow in a
    solver. The divisor is a power of two, so no digit is lost.
    """
    # The largest power of two that does not exceed the largest magnitude.
    divisor = float(np.ldexp(1.0, np.frexp(np.abs(matrix.data).max(initial=0))[1] - 1))
    matrix.data /= divisor
    return divisor


def check_rank(k: int, maximum: int, maximum_name: str) -> None:
    """Raise InputError unless k, a number of vectors, is an integer from 1 to `maximum`.

    Args:
        k: The number that the user asked for.
        maximum_name: What that number is, for the message, such as "the number of rows".
    """
    if not isinstance(k, Integral) or not 1 <= k <= maximum:
        raise InputError(f"k is {k!r}, but must be an integer from 1 to {maximum_name}, {maximum}.")


def pattern(matrix: csr_array, dtype: type = np.float64) -> csr_array:
    """Return the unweighted form of a matrix, in which every stored entry is 1.

    The result shares its index arrays with the matrix.
    """
    return with_values(matrix, np.ones(matrix.nnz, dtype))


def normalized_by(matrix: csr_array, degrees: NDArray) -> csr_array:
    """Return the normalised adjacency matrix D^-1/2 A D^-1/2, in single precision.

    Args:
        matrix: The adjacency matrix A.
        degrees: The diagonal of D, all positive. It need not hold the sums of A's rows, so a caller
            may regularise the degrees.
    """
    scale, values = (degrees**-0.5).astype(np.float32), matrix.data.astype(np.float32, copy=False)
    scaled = np.empty(matrix.nnz, np.float32)
    arrays = matrix.indices, values, scale, scaled
    over_rows(lambda r: _scale_rows(starts_of(matrix.indptr, r), *arrays, r.start), len(scale))
    return with_values(matrix, scaled)


@kernel
def _scale_rows(
    starts: NDArray, columns: NDArray, values: NDArray, scale: NDArray, scaled: NDArray, first: int
) -> None:
    """Multiply each value by the `scale` of its row and its column. `starts` begins at `first`."""
    for row in range(len(starts) - 1):
        for at in span(starts, row):
            prefetch(scale, upcoming(columns, at))
            scaled[at] = values[at] * (scale[first + row] * scale[np.uint32(columns[at])])


@kernel
def _is_symmetric(starts: NDArray, columns: NDArray, values: NDArray) -> bool:
    """Return whether a CSR matrix is exactly symmetric, in one pass and without transposing it.

    Its rows must be sorted and its diagonal empty. Going down the rows, the mirror image of an
    entry (i, j) above the diagonal is then always the next unmatched entry of row j.
    """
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
            elif np.int64(at) >= next_in_row[row]:  # No entry above the diagonal matched this one.
                return False
    return True
