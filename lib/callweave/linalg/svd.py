"""The truncated singular value decomposition of a rectangular matrix."""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from callweave.errors import InputError
from callweave.linalg.arpack import arpack
from callweave.linalg.eigen import DENSE_BELOW, with_fixed_signs
from callweave.linalg.lanczos import lanczos
from callweave.linalg.matrices import as_sparse, check_rank, rescale
from callweave.linalg.threads import using_threads

TOLERANCE = 1e-8
NEGLIGIBLE = 1e-7  # of the largest singular value; its square is lost in rounding


class SVD(NamedTuple):
    """The matrix is nearest to `left * values @ right.T`."""

    left: NDArray
    values: NDArray  # descending
    right: NDArray

    def fold_in(self, rows: Any) -> NDArray:
        """Where further rows would stand in `left`: new users, documents or queries."""
        further = as_sparse(rows)
        if further.shape[1] != len(self.right):
            raise InputError(
                f"The rows need {len(self.right):,} columns, not {further.shape[1]:,}."
            )
        is_real = self.values > NEGLIGIBLE * self.values[0]
        return further @ self.right / np.where(is_real, self.values, np.inf)


def truncated_svd(M: Any, k: int, *, seed: int = 0) -> SVD:
    """The k largest singular values of any sparse matrix, with their vectors as columns.

    >>> found = truncated_svd([[3, 0, 0], [0, 0, 4]], 1)
    >>> found.values, found.fold_in([[0, 0, 2]])
    (array([4.]), array([[0.5]]))
    """
    matrix = as_sparse(M)
    check_rank(k, min(matrix.shape), "the shorter side")
    scale = rescale(matrix)
    with using_threads(1):
        left, values, right = decomposed(aslinearoperator(matrix), k, np.random.default_rng(seed))
    signs = np.sign(np.einsum("ij,ij->j", right, with_fixed_signs(right)))
    return SVD(left * signs, values * scale, right * signs)


def decomposed(matrix: LinearOperator, k: int, rng: Generator, roughly: float = 0) -> SVD:
    """By Lanczos on the Gram matrix of the shorter side. Only products with it are needed.

    `roughly` is a tolerance at which repeated values are not searched for.
    """
    height, width = matrix.shape
    if width > height:
        right, values, left = decomposed(matrix.H, k, rng, roughly)
        return SVD(left, values, right)
    gram = matrix.H @ matrix
    if not (matrix @ rng.standard_normal(width)).any():  # ARPACK fails on zeros
        basis: NDArray = np.eye(width, k)
    elif width < max(DENSE_BELOW, 2 * k + 1):
        square = np.column_stack([gram @ unit for unit in np.eye(width)])
        basis = np.linalg.eigh(square)[1][:, -k:]
    elif roughly:
        basis = arpack(gram, k, "LA", roughly, rng)[1]
    else:
        basis = lanczos(gram, k, TOLERANCE, rng)[1]
    return within(matrix, basis)


def within(matrix: LinearOperator, basis: NDArray) -> SVD:
    """The best approximation whose right vectors lie in the span of an orthonormal basis."""
    left, values, turn = np.linalg.svd(matrix @ basis, full_matrices=False)
    return SVD(left, values, basis @ turn.T)
