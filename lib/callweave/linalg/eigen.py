"""Find the leading eigenvectors of a sparse symmetric matrix, choosing a solver that suits it."""

from contextlib import suppress
from typing import Any, get_args

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from callweave.errors import ConvergenceError, InputError
from callweave.linalg.arpack import arpack
from callweave.linalg.baselines import block_lanczos, power_iteration
from callweave.linalg.chebyshev import chebyshev
from callweave.linalg.lanczos import Eigenpairs, lanczos
from callweave.linalg.matrices import as_square, check_rank, rescale
from callweave.linalg.threads import using_threads
from callweave.settings.methods import Solver

# Matrices with fewer rows than this go to LAPACK's dense solver, which is exact and quicker there.
DENSE_BELOW = 200
BASELINE_SOLVERS = {"block_lanczos": block_lanczos, "power": power_iteration}


def top_eigenvectors(
    M: Any,
    k: int,
    tol: float = 1e-3,
    *,
    solver: Solver = "chebyshev",
    start: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Eigenpairs:
    """Return the k largest eigenvalues of a symmetric matrix, and their eigenvectors.

    "Largest" counts the sign: 1 is larger than -5. A repeated eigenvalue is returned as many times
    as it occurs. The matrix may be that of a disconnected graph, or of one with isolated nodes.
    Neither Spark nor Java is needed.

    Args:
        M: A square, symmetric matrix of real numbers, SciPy sparse or dense. It is not changed.
        k: The number of eigenvalues, from 1 to the number of rows.
        tol: The accuracy, between 0 and 1. Each residual `|Mv - λv|` is at most `tol` times the
            magnitude of the largest eigenvalue. However small `tol` is, no residual is pushed
            below 1e-13 of the matrix's norm.
        solver: "chebyshev" is filtered subspace iteration, and falls back to Lanczos if it stalls.
            "lanczos" is thick-restart Lanczos. "block_lanczos" and "power" are there for
            comparison. A matrix with fewer than 200 rows, or fewer than 4k, is solved densely by
            LAPACK whatever the solver.
        start: Guesses at the eigenvectors, as columns, such as the eigenvectors of a similar
            matrix. Only the "chebyshev" solver uses them.
        seed: The seed of the random start vectors.
        threads: How many threads to use; by default, one for each CPU. The result does not depend
            on it.

    Returns:
        The k eigenvalues in descending order, and an array whose k columns are their unit
        eigenvectors. In each vector, the entry of largest magnitude is positive.

    Raises:
        InputError: The matrix is not square and symmetric, or holds NaN, infinite or complex
            values; or `k`, `tol`, `solver` or `start` is invalid.
        ConvergenceError: The solver cannot reach the tolerance.

    Examples:
        >>> from scipy.sparse import diags_array
        >>> values, vectors = top_eigenvectors(diags_array([1.0, -5.0, 3.0]), 2)
        >>> values
        array([3., 1.])
        >>> abs(vectors[:, 0])
        array([0., 0., 1.])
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
        values, vectors = leading_eigenpairs(matrix, k, tol, solver, rng, guesses)
    return values * scale, with_fixed_signs(vectors)


def leading_eigenpairs(
    matrix: csr_array,
    k: int,
    tol: float,
    solver: Solver,
    rng: Generator,
    start: NDArray | None = None,
) -> Eigenpairs:
    """Return the k largest eigenpairs of a matrix that is already known to be symmetric.

    This is `top_eigenvectors` for callers within the package. It does not check or rescale the
    matrix, start threads, or fix the signs of the vectors.

    Args:
        matrix: The symmetric matrix.
        tol: The largest residual allowed, as a share of the largest eigenvalue's magnitude.
        solver: The solver to use, unless the matrix is small enough to solve densely.
        start: Guesses at the eigenvectors, as columns, for the Chebyshev solver.

    Returns:
        The eigenvalues in descending order, and their vectors as columns.

    Raises:
        ConvergenceError: The solver cannot reach the tolerance.
    """
    if matrix.nnz == 0:
        return np.zeros(k), np.eye(matrix.shape[0], k)
    if _suits_dense_solver(matrix, k):
        values, vectors = np.linalg.eigh(matrix.toarray())
        return values[::-1][:k], vectors[:, ::-1][:, :k]
    if solver == "chebyshev":
        # A few eigenvalues far from the rest can stall the Chebyshev filter. Lanczos adapts to
        # them, so it is the fallback.
        with suppress(ConvergenceError):
            return chebyshev(matrix, k, tol, rng, start)
    return BASELINE_SOLVERS.get(solver, lanczos)(matrix, k, tol, rng)


def eigenpairs_by_magnitude(matrix: csr_array, k: int, tol: float, rng: Generator) -> Eigenpairs:
    """Return the k eigenpairs of largest magnitude, which give a symmetric matrix's truncated SVD.

    Args:
        matrix: The symmetric matrix.
        tol: The relative accuracy, as in `scipy.sparse.linalg.eigsh`.

    Returns:
        The eigenvalues, with their signs, in descending order of magnitude, and their vectors as
        columns.

    Raises:
        ConvergenceError: ARPACK cannot reach the tolerance.
    """
    if _suits_dense_solver(matrix, k):
        values, vectors = np.linalg.eigh(matrix.toarray())
    else:
        values, vectors = arpack(matrix, k, "LM", tol, rng)
    order = np.argsort(-np.abs(values), kind="stable")[:k]
    return values[order], with_fixed_signs(vectors[:, order])


def with_fixed_signs(vectors: NDArray) -> NDArray:
    """Return the columns with signs chosen so that each one's entry of largest magnitude is > 0.

    The sign of an eigenvector is arbitrary. Fixing it makes the results of solvers comparable.
    """
    return vectors * np.where(vectors.max(axis=0) >= -vectors.min(axis=0), 1, -1).astype(np.int8)


def _checked_guesses(start: ArrayLike, rows: int) -> NDArray:
    """Return the user's `start` vectors as an array. Raise InputError on a bad shape or value."""
    guesses = np.asarray(start)
    if guesses.ndim != 2 or len(guesses) != rows:
        raise InputError(f"start must have {rows} rows, but its shape is {guesses.shape}.")
    # The kinds are boolean, signed and unsigned integer, and float.
    if guesses.dtype.kind not in "biuf" or not np.isfinite(guesses).all():
        raise InputError("start must hold real numbers, without NaN or infinities.")
    return guesses


def _is_symmetric(matrix: csr_array) -> bool:
    """Return whether a matrix is symmetric, to within rounding.

    It compares Mx with xM for one random vector x, which is cheaper than forming the transpose.
    """
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    image = matrix @ probe
    return bool(np.abs(image - probe @ matrix).max() <= 1e-5 * np.abs(image).max())


def _suits_dense_solver(matrix: csr_array, k: int) -> bool:
    """Return whether the matrix is so small, or k so large, that a dense solver is the better."""
    return matrix.shape[0] < max(DENSE_BELOW, 4 * k)
