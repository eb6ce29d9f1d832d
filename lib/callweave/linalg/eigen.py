"""The leading eigenvectors of a sparse symmetric matrix."""

from contextlib import suppress
from typing import Any, get_args

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from callweave.errors import ConvergenceError, InputError
from callweave.linalg.arpack import arpack
from callweave.linalg.chebyshev import chebyshev
from callweave.linalg.classic import block_lanczos, power_iteration
from callweave.linalg.lanczos import Pairs, lanczos
from callweave.linalg.matrices import as_square, check_rank, rescale
from callweave.linalg.threads import using_threads
from callweave.settings.tree import Solver

DENSE_BELOW = 200  # rows; LAPACK is quicker there, and exact
SOLVERS = {"block_lanczos": block_lanczos, "power": power_iteration}


def top_eigenvectors(
    M: Any,
    k: int,
    tol: float = 1e-3,
    *,
    solver: Solver = "chebyshev",
    start: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Pairs:
    """The k largest eigenvalues of a symmetric matrix, descending, and their vectors as columns.

    Each pair has |Mv - λv| <= tol * |largest λ|, or ConvergenceError is raised. No residual is
    sought below 1e-13 of the matrix's norm. The entry of largest magnitude in each vector is
    positive. `start` holds guesses at the vectors, such as those of a similar matrix; the Chebyshev
    solver begins from them.

    >>> from scipy.sparse import diags_array
    >>> values, vectors = top_eigenvectors(diags_array([1.0, -5.0, 3.0]), 2)
    >>> values, vectors[:, 0] + 0
    (array([3., 1.]), array([0., 0., 1.]))
    """
    matrix = as_square(M)
    check_rank(k, matrix.shape[0], "the number of rows")
    if not 0 < tol < 1:
        raise InputError(f"tol is {tol}, but must lie between 0 and 1.")
    if solver not in get_args(Solver):
        raise InputError(f"There is no solver {solver}. Choose from {get_args(Solver)}.")
    guesses = None if start is None else _checked_guesses(start, matrix.shape[0])
    scale = rescale(matrix)
    if not _is_symmetric(matrix):
        raise InputError("The matrix is not symmetric. Pass (M + M.T) / 2 if that is meant.")
    with using_threads(threads):
        rng = np.random.default_rng(seed)
        values, vectors = leading_pairs(matrix, k, tol, solver, rng, guesses)
    return values * scale, with_fixed_signs(vectors)


def leading_pairs(
    matrix: csr_array,
    k: int,
    tol: float,
    solver: Solver,
    rng: Generator,
    start: NDArray | None = None,
) -> Pairs:
    """`top_eigenvectors` for a matrix that is known to be sound."""
    if matrix.nnz == 0:
        return np.zeros(k), np.eye(matrix.shape[0], k)
    if _is_small(matrix, k):
        values, vectors = np.linalg.eigh(matrix.toarray())
        return values[::-1][:k], vectors[:, ::-1][:, :k]
    if solver == "chebyshev":
        # A few far-out eigenvalues stall a fixed filter, while Lanczos adapts to them.
        with suppress(ConvergenceError):
            return chebyshev(matrix, k, tol, rng, start)
    return SOLVERS.get(solver, lanczos)(matrix, k, tol, rng)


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


def _checked_guesses(start: ArrayLike, rows: int) -> NDArray:
    guesses = np.asarray(start)
    if guesses.ndim != 2 or len(guesses) != rows:
        raise InputError(f"start must have {rows} rows, but its shape is {guesses.shape}.")
    if guesses.dtype.kind not in "biuf" or not np.isfinite(guesses).all():
        raise InputError("start must hold real numbers, without NaN or infinities.")
    return guesses


def _is_symmetric(matrix: csr_array) -> bool:
    """Two products with a random vector show what a transpose would, for less."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    image = matrix @ probe
    return bool(np.abs(image - probe @ matrix).max() <= 1e-5 * np.abs(image).max())


def _is_small(matrix: csr_array, k: int) -> bool:
    return matrix.shape[0] < max(DENSE_BELOW, 4 * k)
