"""Thick-restart Lanczos (Wu and Simon, 2000), for the largest eigenpairs of a symmetric matrix.

Two things are added to the published method:

- One Krylov space holds only one eigenvector for each distinct eigenvalue, so further searches
  look for the other copies of repeated eigenvalues.
- Where the tolerance allows, the solver works in single precision, for speed. It then
  reorthogonalises against the whole basis only as often as the measured loss of orthogonality
  demands, and checks the result in double precision.

The rows of each product are shared among the threads of `using_threads`.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from callweave.errors import ConvergenceError
from callweave.linalg.jit import kernel, prefetch, span, upcoming
from callweave.linalg.ordering import renumbered
from callweave.linalg.threads import CACHED_NODES, over_rows

# Eigenvalues, and their eigenvectors.
Eigenpairs = tuple[NDArray[np.float64], NDArray[np.floating]]
# A function that multiplies a vector by a matrix.
Product = Callable[[NDArray], NDArray]

MAX_RESTARTS = 1000
# Lanczos steps that `spectrum_bounds` takes.
PROBE_STEPS = 16
# The basis has at least this many vectors beyond the k wanted, if the matrix is large enough.
MIN_EXTRA_VECTORS = 20
# The smallest residuals that each precision can certify, as shares of the matrix's norm.
MIN_RESIDUAL_FLOAT32 = 2e-5
MIN_RESIDUAL_FLOAT64 = 1e-13
# The largest cosine between two basis vectors that is tolerated.
MAX_ORTHOGONALITY_LOSS = 1e-5
# A vector that the recurrence leaves shorter than this is always reorthogonalised, because
# scaling it to unit length magnifies its rounding error.
NEAR_BREAKDOWN_LENGTH = 0.02
# A vector longer than this shows that the basis is no longer orthogonal, since the scaled matrix
# has a norm of about 1.
DIVERGED_LENGTH = 4.0
# Rows are sorted by their number of entries within windows of this many rows.
ROWS_PER_SORT_WINDOW = 4096
# Rows for one thread. An operation on one vector is too little work to share in smaller chunks.
ROWS_PER_CHUNK = 2**16


def lanczos(matrix: csr_array | LinearOperator, k: int, tol: float, rng: Generator) -> Eigenpairs:
    """Return the k largest eigenpairs of a symmetric matrix, by thick-restart Lanczos.

    A sparse matrix is tried in single precision first, if the tolerance allows. If that fails to
    converge or its result fails the check, the work is repeated in double precision.

    Args:
        matrix: The symmetric matrix.
        tol: The largest residual allowed, as a share of the largest eigenvalue's magnitude.

    Returns:
        The eigenvalues in descending order, and their vectors as columns.

    Raises:
        ConvergenceError: The tolerance is not met within `MAX_RESTARTS` restarts.
    """
    low, top = spectrum_bounds(matrix, rng)
    norm = max(abs(low), abs(top)) or 1.0
    if isinstance(matrix, csr_array) and precision_for(tol * abs(top), norm) == np.float32:
        with suppress(ConvergenceError):
            order = _order_by_row_length(matrix)
            solver = _ThickRestartLanczos(renumbered(matrix, order)[0], norm, np.float32, rng)
            values, vectors = _largest_with_repeats(solver, k, tol)
            vectors = vectors[np.argsort(order)]  # Back to the original order of the rows.
            if _is_accurate(matrix, values, vectors, tol):
                return values, vectors
    return _largest_with_repeats(_ThickRestartLanczos(matrix, norm, np.float64, rng), k, tol)


def precision_for(residual: float, norm: float) -> type:
    """Return float32 if it can reach this residual on a matrix of this norm, and else float64."""
    return np.float32 if residual >= MIN_RESIDUAL_FLOAT32 * norm else np.float64


def spectrum_bounds(matrix: csr_array | LinearOperator, rng: Generator) -> tuple[float, float]:
    """Estimate the range of a symmetric matrix's eigenvalues, from a few Lanczos steps.

    The solvers need it to scale the matrix, and to know which interval a filter should damp.

    Args:
        matrix: The symmetric matrix.

    Returns:
        An estimate of the smallest eigenvalue, lowered by a safety margin, and an estimate of the
        largest, which may fall a little short of it.
    """
    # Single precision is enough, and halves the cache misses of a long vector.
    dtype = (
        np.float32 if matrix.dtype == np.float32 and matrix.shape[0] > CACHED_NODES else np.float64
    )
    vector = rng.standard_normal(matrix.shape[0]).astype(dtype, copy=False)
    vector /= np.linalg.norm(vector)
    before, beta = np.zeros_like(vector), 0.0
    alphas = []
    betas = []
    multiply = product_with(matrix, norm=1, dtype=dtype)
    for _ in range(PROBE_STEPS):
        image = multiply(vector)
        image -= np.multiply(before, beta, out=before)
        alphas.append(float(image @ vector))
        image -= np.multiply(vector, alphas[-1], out=before)
        beta = float(np.linalg.norm(image))
        betas.append(beta)
        # Stop early if the vectors so far span an invariant subspace.
        if beta <= 100 * np.finfo(dtype).eps * max(map(abs, alphas + betas)):
            break
        before, vector = vector, np.divide(image, beta, out=image)
    values, vectors = eigh_tridiagonal(alphas, betas[:-1])
    # The residual of the lowest Ritz pair, plus 1% of the estimated norm.
    margin = beta * abs(vectors[-1, 0]) + 0.01 * np.abs(values).max()
    return float(values[0] - margin), float(values[-1])


def convergence_error(found: int, k: int) -> ConvergenceError:
    """Return the error to raise when Lanczos or ARPACK has found only `found` of k eigenvectors."""
    return ConvergenceError(
        f"Lanczos found {found} of {k} eigenvectors in {MAX_RESTARTS} restarts. "
        "Loosen the tolerance or, if the weights vary widely, replace each weight w by 1 + log w. "
        "The tolerance is relative to the largest eigenvalue: if that is near 0, add a multiple "
        "of the identity."
    )


def _order_by_row_length(matrix: csr_array) -> NDArray:
    """Return an order of the rows that sorts them by their number of entries, within windows.

    When consecutive rows are equally long, the CPU predicts where the loop over each one ends, and
    a product with the matrix is quicker. No row leaves its window of `ROWS_PER_SORT_WINDOW` rows.
    """
    return np.lexsort((np.diff(matrix.indptr), np.arange(matrix.shape[0]) // ROWS_PER_SORT_WINDOW))


def _is_accurate(matrix: csr_array, values: NDArray, vectors: NDArray, tol: float) -> bool:
    """Return whether eigenpairs from single precision pass a check in double precision.

    Each residual must be at most `tol` times the magnitude of the first eigenvalue, and the
    vectors, which are columns, must be nearly orthonormal.
    """

    def squared_residuals(rows: slice) -> NDArray:
        """Return these rows' contribution to the squared residual of each vector."""
        errors = matrix[rows] @ vectors - vectors[rows] * values
        return np.einsum("ij,ij->j", errors, errors)

    worst_residual = np.sqrt(np.sum(over_rows(squared_residuals, len(vectors)), axis=0).max())
    orthogonality_loss = np.abs(vectors.T @ vectors - np.eye(len(values))).max()
    return bool(
        worst_residual <= tol * abs(values[0]) and orthogonality_loss <= 10 * MAX_ORTHOGONALITY_LOSS
    )


def _largest_with_repeats(solver: "_ThickRestartLanczos", k: int, tol: float) -> Eigenpairs:
    """Return the k largest eigenpairs, including every copy of a repeated eigenvalue.

    One Krylov space holds only one eigenvector for each distinct eigenvalue. So after the first k
    are found, the search is repeated among the vectors orthogonal to them, until it finds no
    eigenvalue above the kth.

    Returns:
        The eigenvalues of the unscaled matrix in descending order, and their vectors as columns.
    """
    values, vectors = solver.largest(k, tol, known=np.empty((0, solver.rows)))
    slack, search_size = max(tol * abs(values[0]) / 2, MIN_RESIDUAL_FLOAT64), 1
    for _ in range(k):
        more_values, more_vectors = solver.largest(search_size, tol, vectors, scale=values[0])
        if more_values[0] <= values[-1] + slack:
            break
        values, vectors = np.append(values, more_values), np.vstack([vectors, more_vectors])
        best = np.argsort(-values, kind="stable")[:k]
        values = values[best]
        vectors = vectors[best]
        search_size = min(2 * search_size, k)
    return values * solver.norm, np.ascontiguousarray(vectors.T, float)


class _ReorthogonalisationSchedule:
    """Decides which Lanczos steps reorthogonalise their vector against the whole basis.

    Reorthogonalising at every step is costly. So two steps in a row do it, since the recurrence
    builds on the last two vectors, and then some steps skip it. The number skipped grows by one
    while the measured loss of orthogonality stays small, and is halved when the loss exceeds
    `MAX_ORTHOGONALITY_LOSS`.

    Args:
        may_skip: If false, every step reorthogonalises.
    """

    def __init__(self, *, may_skip: bool) -> None:
        # `_gap` is the length of each stretch of skipping steps, and `_to_skip` what is left of it.
        # `_in_a_row` counts the consecutive steps that have reorthogonalised.
        self._may_skip = may_skip
        self._gap = 0
        self._to_skip = 0
        self._in_a_row = 0

    def should_reorthogonalise(self) -> bool:
        """Return whether the next Lanczos step should reorthogonalise against the whole basis."""
        return self._to_skip <= 0

    def record_step(self, loss: float | None) -> None:
        """Record a Lanczos step, and adjust how many later steps skip reorthogonalisation.

        Args:
            loss: The loss of orthogonality that the step measured, as the largest cosine between
                its vector and the basis. None if the step did not reorthogonalise.
        """
        if loss is None:
            self._to_skip, self._in_a_row = self._to_skip - 1, 0
            return
        self._in_a_row += 1
        if self._in_a_row == 2 and self._may_skip:
            if loss > MAX_ORTHOGONALITY_LOSS:
                self._gap //= 2
            elif loss < MAX_ORTHOGONALITY_LOSS / 3:
                self._gap += 1
            self._to_skip, self._in_a_row = self._gap, 0


class _ThickRestartLanczos:
    """The thick-restart Lanczos iteration, on one matrix and in one precision.

    It works on `matrix / norm`, so that its thresholds need not depend on the scale of the matrix.
    Vectors are stored as rows.

    Attributes:
        norm: The estimate of the matrix's norm by which it is divided.
    """

    def __init__(
        self, matrix: csr_array | LinearOperator, norm: float, dtype: type, rng: Generator
    ) -> None:
        self.rows = matrix.shape[0]
        self.norm = norm
        self._dtype = dtype
        self._rng = rng
        self._multiply = product_with(matrix, norm, dtype)

    def largest(self, k: int, tol: float, known: NDArray, scale: float | None = None) -> Eigenpairs:
        """Return the k largest eigenpairs whose vectors are orthogonal to the `known` vectors.

        Each cycle extends the basis to its full size and computes the Ritz pairs. If they have not
        converged, the next cycle restarts from the best k and a third of the others.

        Args:
            tol: The largest residual allowed, as a share of the magnitude of `scale`.
            known: Orthonormal eigenvectors to leave out of the search, as rows. It may have no
                rows.
            scale: The eigenvalue that `tol` is relative to; by default, the largest one found.

        Returns:
            The eigenvalues of the scaled matrix in descending order, and their vectors as rows.

        Raises:
            ConvergenceError: The tolerance is not met within `MAX_RESTARTS` restarts, or the
                iteration diverged in single precision.
        """
        # `basis` holds the known vectors and then, from row `first`, `size + 1` Lanczos vectors.
        first = len(known)
        size = min(k + max(k, MIN_EXTRA_VECTORS), self.rows - len(known) - 1)
        basis = np.empty((first + size + 1, self.rows), self._dtype)
        basis[:first] = known
        self._set_to_random(basis, first)
        vectors = basis[first:]
        projected = np.zeros((size + 1, size + 1))
        kept = 0
        schedule = _ReorthogonalisationSchedule(may_skip=self._dtype == np.float32)
        for _ in range(MAX_RESTARTS):
            for step in range(kept, size):
                # The next cycle builds on the last two vectors, so they must be orthogonal.
                reorthogonalise = schedule.should_reorthogonalise() or step >= size - 2
                loss = self._extend(
                    basis, first, projected, step, kept, reorthogonalise=reorthogonalise
                )
                schedule.record_step(loss)
            values, ritz = np.linalg.eigh(projected[:size, :size])
            values, ritz = values[::-1], ritz[:, ::-1]
            # Lanczos gives the residual of each Ritz pair without a product with the matrix.
            residuals = projected[size, size - 1] * ritz[-1]
            goal = max(0.7 * tol * abs(values[0] if scale is None else scale), MIN_RESIDUAL_FLOAT64)
            converged = int((np.abs(residuals[:k]) <= goal).sum())
            kept = k if converged == k else k + (size - k) // 3
            _rotate(vectors, ritz[:, :kept].T.astype(self._dtype))
            if converged == k:
                return values[:k], vectors[:k].copy()
            # Restart from the kept Ritz vectors, followed by the last Lanczos vector.
            vectors[kept], projected[:] = vectors[size], 0
            projected[range(kept), range(kept)] = values[:kept]
            projected[kept, :kept] = residuals[:kept]
        raise convergence_error(converged, k)

    def _extend(
        self,
        basis: NDArray,
        first: int,
        projected: NDArray,
        step: int,
        kept: int,
        *,
        reorthogonalise: bool,
    ) -> float | None:
        """Take one Lanczos step: add a vector to `basis`, and its coefficients to `projected`.

        Args:
            basis: As rows, the eigenvectors that are already known, and then the Lanczos vectors.
            first: The row of `basis` at which the Lanczos vectors begin.
            projected: The matrix in the basis of the Lanczos vectors. Only its lower half is
                filled.
            step: The Lanczos vector to multiply, counted from `first`. The result is stored after
                it.
            kept: The number of Ritz vectors kept at the last restart. The first step after a
                restart is coupled to all of them, and any other step only to the vector before it.
            reorthogonalise: Whether to orthogonalise against the whole basis. That is done anyway
                if the recurrence leaves a very short vector.

        Returns:
            The loss of orthogonality, as the largest cosine between the added vector and the basis
            before it was reorthogonalised. None if it was not reorthogonalised.

        Raises:
            ConvergenceError: The iteration has diverged in single precision.
        """
        at = first + step
        image = self._multiply(basis[at])
        # The recurrence comes first, so that reorthogonalisation has only rounding error to remove.
        coupled_from = 0 if step == kept else step - 1
        couplings: NDArray = projected[step, coupled_from:step].astype(self._dtype)
        image -= couplings @ basis[first + coupled_from : at]
        diagonal = image @ basis[at]
        image -= diagonal * basis[at]
        projected[step, step] = diagonal
        length, loss = float(np.linalg.norm(image)), None
        if length > DIVERGED_LENGTH and self._dtype == np.float32:
            raise ConvergenceError("The basis has lost its orthogonality in single precision.")
        if reorthogonalise or length < NEAR_BREAKDOWN_LENGTH:
            length, loss = _orthogonalise(image, basis[: at + 1])
        projected[step + 1, step] = length
        if length > 10 * np.finfo(self._dtype).eps:
            np.divide(image, length, out=basis[at + 1])
        else:  # The basis spans an invariant subspace, so continue in a random direction.
            projected[step + 1, step] = 0
            self._set_to_random(basis, at + 1)
        return loss

    def _set_to_random(self, basis: NDArray, at: int) -> None:
        """Set row `at` of the basis to a random unit vector, orthogonal to the rows before it."""
        vector = self._rng.standard_normal(self.rows).astype(self._dtype)
        # `_orthogonalise` changes the vector in place, and returns its remaining length first.
        basis[at] = vector / _orthogonalise(vector, basis[:at])[0]


def _orthogonalise(vector: NDArray, basis: NDArray) -> tuple[float, float]:
    """Make a vector orthogonal to the rows of an orthonormal basis, in place, by Gram-Schmidt.

    Returns:
        The length of what remains, and the largest component that the last pass removed, divided by
        that length. For a nearly orthogonal vector, this is its largest cosine with the basis.
    """

    def subtract(rows: slice) -> float:
        """Subtract the components from one chunk of the vector, and return its squared length."""
        vector[rows] -= components @ basis[:, rows]
        return float(vector[rows] @ vector[rows])

    # A pass that removes most of the vector leaves a large rounding error. One more corrects it.
    for _ in range(2):
        components = sum(over_rows(lambda r: basis[:, r] @ vector[r], len(vector), ROWS_PER_CHUNK))
        length = sum(over_rows(subtract, len(vector), ROWS_PER_CHUNK)) ** 0.5
        if np.linalg.norm(components) < length:
            break
    return float(length), float(np.abs(components).max(initial=0) / (length or 1))


def _rotate(basis: NDArray, rotation: NDArray) -> None:
    """Overwrite the first rows of `basis` with the combinations of its rows that `rotation` gives.

    A restart uses this to turn Lanczos vectors into Ritz vectors. It goes a chunk of coordinates at
    a time, and so needs no second copy of the basis.
    """

    def rotate(rows: slice) -> None:
        basis[: len(rotation), rows] = rotation @ basis[: rotation.shape[1], rows]

    over_rows(rotate, basis.shape[1])


def product_with(matrix: csr_array | LinearOperator, norm: float, dtype: type) -> Product:
    """Return a function that multiplies a vector by `matrix / norm`.

    A CSR matrix is converted to `dtype` once, and its rows are shared among threads in each
    product.
    """
    if not isinstance(matrix, csr_array):
        return lambda vector: matrix @ vector / norm
    values = (matrix.data if norm == 1 else matrix.data / norm).astype(dtype, copy=False)
    arrays = matrix.indptr, matrix.indices, values

    def multiply(vector: NDArray) -> NDArray:
        image = np.empty_like(vector)
        over_rows(
            lambda r: _multiply(*arrays, vector, image, r.start, r.stop),
            len(vector),
            ROWS_PER_CHUNK,
        )
        return image

    return multiply


@kernel
def _multiply(
    starts: NDArray, columns: NDArray, values: NDArray, x: NDArray, y: NDArray, first: int, end: int
) -> None:
    """Set `y[first:end]` to those rows of Mx, where M is the CSR matrix in the first arguments."""
    for row in range(first, end):
        total = y.dtype.type(0)
        for at in span(starts, row):
            prefetch(x, upcoming(columns, at))
            total += values[at] * x[np.uint32(columns[at])]
        y[row] = total
