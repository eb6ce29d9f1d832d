"""The leading eigenvectors of a sparse symmetric matrix."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.errors import InputError
from callweave.linalg.lanczos import Pairs, arpack, lanczos
from callweave.linalg.matrices import as_square

DENSE_BELOW = 200  # rows; LAPACK is quicker there, and exact


def top_eigenvectors(M: Any, k: int, tol: float = 1e-3, *, seed: int = 0) -> Pairs:
    """The k largest eigenvalues of a symmetric matrix, descending, and their vectors as columns.

    Each pair has |Mv - λv| <= tol * |largest λ|, or ConvergenceError is raised. The entry of
    largest magnitude in each vector is positive.

    >>> from scipy.sparse import diags_array
    >>> values, vectors = top_eigenvectors(diags_array([1.0, -5.0, 3.0]), 2)
    >>> values, vectors[:, 0] + 0
    (array([3., 1.]), array([0., 0., 1.]))
    """
    matrix = as_square(M)
    if not 1 <= k <= matrix.shape[0]:
        raise InputError(f"k is {k}, but must be from 1 to the matrix's {matrix.shape[0]} rows.")
    if not 0 < tol < 1:
        raise InputError(f"tol is {tol}, but must lie between 0 and 1.")
    if abs(matrix - matrix.T).max() > 1e-6 * abs(matrix).max():
        raise InputError("The matrix is not symmetric. Pass (M + M.T) / 2 if that is meant.")
    values, vectors = leading_pairs(matrix, k, tol, np.random.default_rng(seed))
    return values, with_fixed_signs(vectors)


def leading_pairs(matrix: csr_array, k: int, tol: float, rng: Generator) -> Pairs:
    """`top_eigenvectors` for a matrix that is known to be sound."""
    if matrix.nnz == 0:
        return np.zeros(k), np.eye(matrix.shape[0], k)
    if _is_small(matrix, k):
        values, vectors = np.linalg.eigh(matrix.toarray())
        return values[::-1][:k], vectors[:, ::-1][:, :k]
    return lanczos(matrix, k, tol, rng)


def singular_pairs(matrix: csr_array, k: int, tol: float, rng: Generator) -> Pairs:
    """The eigenpairs of largest magnitude, which for a symmetric matrix are its SVD."""
    if _is_small(matrix, k):
        values, vectors = np.linalg.eigh(matrix.toarray())
    else:
        values, vectors = arpack(matrix, k, "LM", tol, rng)
    order = np.argsort(-np.abs(values), kind="stable")[:k]
    return values[order], with_fixed_signs(vectors[:, order])


def with_fixed_signs(vectors: NDArray) -> NDArray:
    return vectors * np.where(vectors.max(axis=0) >= -vectors.min(axis=0), 1, -1).astype(np.int8)


def _is_small(matrix: csr_array, k: int) -> bool:
    return matrix.shape[0] < max(DENSE_BELOW, 4 * k)
