"""The truncated singular value decomposition (SVD) of a rectangular matrix."""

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

# The residual allowed in the eigenvectors of MᵀM, as a share of its largest eigenvalue.
TOLERANCE = 1e-8
# A singular value below this share of the largest counts as 0. The solver works with the squares
# of the values, and the square of so small a one is lost in rounding.
NEGLIGIBLE_SHARE = 1e-7


class SVD(NamedTuple):
    """The k largest singular values of a matrix and their vectors, as `truncated_svd` returns them.

    `left * values @ right.T` is the best approximation of rank k to the matrix. The result can also
    be unpacked as the tuple `left, values, right`.

    Attributes:
        left: The left singular vectors, as k columns. It has a row for each row of the matrix.
        values: The k singular values, in descending order.
        right: The right singular vectors, as k columns. It has a row for each column of the matrix.

    Examples:
        >>> left, values, right = truncated_svd([[1, 2], [2, 4]], 1)
        >>> (left * values @ right.T).round(6)
        array([[1., 2.],
               [2., 4.]])
    """

    left: NDArray
    values: NDArray
    right: NDArray

    def fold_in(self, rows: Any) -> NDArray:
        """Return the coordinates that further rows would have in `left`, without refitting.

        This places a new user, document or query among those that were decomposed.

        Args:
            rows: A sparse or dense matrix with the same columns as the decomposed matrix.

        Returns:
            An array with k coordinates for each of the rows: `rows @ right / values`. A coordinate
            is 0 where the singular value is negligible, which is 1e-7 of the largest or less.

        Raises:
            InputError: `rows` has the wrong number of columns, or is not a matrix of finite real
                numbers.

        Examples:
            >>> found = truncated_svd([[3, 0, 0], [0, 0, 4]], 1)
            >>> found.fold_in([[0, 0, 2]])  # half of the second row, whose coordinate is 1
            array([[0.5]])
        """
        new_rows = as_sparse(rows)
        if new_rows.shape[1] != len(self.right):
            raise InputError(
                f"The rows need {len(self.right):,} columns, not {new_rows.shape[1]:,}."
            )
        is_nonzero = self.values > NEGLIGIBLE_SHARE * self.values[0]
        return new_rows @ self.right / np.where(is_nonzero, self.values, np.inf)


def truncated_svd(M: Any, k: int, *, seed: int = 0) -> SVD:
    """Return the k largest singular values of a matrix, and their singular vectors.

    On counts of words, with a row for each document, this is latent semantic indexing. Entries that
    are not stored count as zeros. To treat them as unknown, use `complete_ratings`.

    Args:
        M: A matrix of real numbers of any shape, SciPy sparse or dense. It is not changed.
        k: The number of singular values, from 1 to the shorter side of the matrix.
        seed: The seed of the random start vectors.

    Returns:
        An `SVD`, with `values` in descending order, the vectors as the columns of `left` and
        `right`, and the method `fold_in` for further rows. In each column of `right`, the entry of
        largest magnitude is positive.

    Raises:
        InputError: `M` is not a matrix of finite real numbers, or `k` is out of range.
        ConvergenceError: The solver cannot reach its tolerance.

    Examples:
        >>> found = truncated_svd([[3, 0, 0], [0, 0, 4]], 2)
        >>> found.values
        array([4., 3.])
        >>> found.left.shape, found.right.shape
        ((2, 2), (3, 2))
    """
    matrix = as_sparse(M)
    check_rank(k, min(matrix.shape), "the shorter side")
    scale = rescale(matrix)
    with using_threads(1):
        left, values, right = operator_svd(aslinearoperator(matrix), k, np.random.default_rng(seed))
    # A left vector is negated whenever its right vector is, which leaves their product unchanged.
    signs = np.sign(np.einsum("ij,ij->j", right, with_fixed_signs(right)))
    return SVD(left * signs, values * scale, right * signs)


def operator_svd(matrix: LinearOperator, k: int, rng: Generator, rough_tol: float = 0) -> SVD:
    """Return the truncated SVD of a matrix that is known only through its products with vectors.

    It finds the leading eigenvectors of MᵀM or MMᵀ, whichever is smaller, by Lanczos. If that
    matrix is small, it is formed and solved densely. The arguments are not checked.

    Args:
        matrix: The matrix M.
        rough_tol: If not 0, use ARPACK with this tolerance, and do not search for the copies of
            repeated singular values. That suits callers who need only an approximation.

    Raises:
        ConvergenceError: The solver cannot reach its tolerance.
    """
    height, width = matrix.shape
    if width > height:  # Decompose the transpose, whose Gram matrix is the smaller.
        right, values, left = operator_svd(matrix.H, k, rng, rough_tol)
        return SVD(left, values, right)
    gram = matrix.H @ matrix
    if not (matrix @ rng.standard_normal(width)).any():  # ARPACK fails on a matrix of zeros.
        basis: NDArray = np.eye(width, k)
    elif width < max(DENSE_BELOW, 2 * k + 1):
        dense_gram = np.column_stack([gram @ unit for unit in np.eye(width)])
        basis = np.linalg.eigh(dense_gram)[1][:, -k:]
    elif rough_tol:
        basis = arpack(gram, k, "LA", rough_tol, rng)[1]
    else:
        basis = lanczos(gram, k, TOLERANCE, rng)[1]
    return svd_in_subspace(matrix, basis)


def svd_in_subspace(matrix: LinearOperator, basis: NDArray) -> SVD:
    """Project the rows of a matrix onto a subspace, and return the SVD of the result.

    If the subspace is that of the leading right singular vectors, this is the truncated SVD.

    Args:
        basis: Orthonormal columns that span the subspace. Their number is the rank of the result.
    """
    left, values, rotation = np.linalg.svd(matrix @ basis, full_matrices=False)
    return SVD(left, values, basis @ rotation.T)
