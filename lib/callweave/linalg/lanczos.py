"""Thick-restart Lanczos (Wu and Simon, 2000), with a search for repeated eigenvalues.

Where the tolerance allows, it works in single precision, sweeps the whole basis only as often as
orthogonality needs, and checks the result in double precision. Threads share the rows.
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
from callweave.linalg.jit import kernel, span
from callweave.linalg.matrices import reordered
from callweave.linalg.threads import over_rows

Pairs = tuple[NDArray[np.float64], NDArray[np.floating]]
Product = Callable[[NDArray], NDArray]
MOST_RESTARTS = 1000
PROBE_STEPS = 16
FEWEST_STEPS = 20  # between two restarts
SINGLE_PRECISION_REACH = 2e-5  # residuals that float32 can certify, relative to the matrix's norm
DOUBLE_PRECISION_REACH = 1e-13
MOST_SKEW = 1e-5  # the cosine between two vectors of the basis that is put up with
NEAR_BREAKDOWN = 0.02  # dividing by a shorter length would magnify the rounding
DIVERGED = 4.0  # no vector's image is this long while the basis is orthogonal
ROWS_PER_BAND = 4096
ROWS_PER_PIECE = 2**16  # a product with one vector is too little work to share in smaller pieces


def lanczos(matrix: csr_array | LinearOperator, k: int, tol: float, rng: Generator) -> Pairs:
    """Return the k largest eigenpairs, descending, with residuals under `tol` times the largest."""
    low, top = spectrum_bounds(matrix, rng)
    norm = max(abs(low), abs(top)) or 1.0
    if isinstance(matrix, csr_array) and precision_for(tol * abs(top), norm) == np.float32:
        with suppress(ConvergenceError):
            order = _by_length_within_bands(matrix)
            search = _Search(reordered(matrix, order), norm, np.float32, rng)
            values, vectors = _with_repeats(search, k, tol)
            if _is_accurate(matrix, values, vectors := vectors[np.argsort(order)], tol):
                return values, vectors
    return _with_repeats(_Search(matrix, norm, np.float64, rng), k, tol)


def precision_for(residual: float, norm: float) -> type:
    """Return the smallest float that can reach this residual on a matrix of this norm."""
    return np.float32 if residual >= SINGLE_PRECISION_REACH * norm else np.float64


def spectrum_bounds(matrix: csr_array | LinearOperator, rng: Generator) -> tuple[float, float]:
    """A little below the smallest eigenvalue, and near the largest, from a few Lanczos steps."""
    vector, before, beta = rng.standard_normal(matrix.shape[0]), np.zeros(matrix.shape[0]), 0.0
    vector /= np.linalg.norm(vector)
    alphas, betas, times = [], [], _product_with(matrix, 1, np.float64)
    for _ in range(PROBE_STEPS):
        image = times(vector) - beta * before
        alphas.append(image @ vector)
        image -= alphas[-1] * vector
        beta = float(np.linalg.norm(image))
        betas.append(beta)
        if beta <= 1e-12 * max(map(abs, alphas + betas)):
            break
        before, vector = vector, image / beta
    values, vectors = eigh_tridiagonal(alphas, betas[:-1])
    margin = beta * abs(vectors[-1, 0]) + 0.01 * np.abs(values).max()
    return float(values[0] - margin), float(values[-1])


def not_converged(found: int, k: int) -> ConvergenceError:
    return ConvergenceError(
        f"Lanczos found {found} of {k} eigenvectors in {MOST_RESTARTS} restarts. "
        "Loosen the tolerance, or damp widely spread weights with 1 + log w. The tolerance is "
        "relative to the largest eigenvalue: if that is near 0, add a multiple of the identity."
    )


def _by_length_within_bands(matrix: csr_array) -> NDArray:
    """An order in which rows of one length follow each other, so their loops are predicted."""
    return np.lexsort((np.diff(matrix.indptr), np.arange(matrix.shape[0]) // ROWS_PER_BAND))


def _is_accurate(matrix: csr_array, values: NDArray, vectors: NDArray, tol: float) -> bool:
    def squares(rows: slice) -> NDArray:
        errors = matrix[rows] @ vectors - vectors[rows] * values
        return np.einsum("ij,ij->j", errors, errors)

    worst = np.sqrt(np.sum(over_rows(squares, len(vectors)), axis=0).max())
    skew = np.abs(vectors.T @ vectors - np.eye(len(values))).max()
    return bool(worst <= tol * abs(values[0]) and skew <= 10 * MOST_SKEW)


def _with_repeats(search: "_Search", k: int, tol: float) -> Pairs:
    """One Krylov space holds one vector of each eigenvalue.

    So after the first k, look among the vectors orthogonal to them, until none beats the kth.
    """
    values, vectors = search.largest(k, tol, np.empty((0, search.rows)))
    slack, count = max(tol * abs(values[0]) / 2, DOUBLE_PRECISION_REACH), 1
    for _ in range(k):
        more_values, more = search.largest(count, tol, vectors, scale=values[0])
        if more_values[0] <= values[-1] + slack:
            break
        values, vectors = np.append(values, more_values), np.vstack([vectors, more])
        best = np.argsort(-values, kind="stable")[:k]
        values, vectors, count = values[best], vectors[best], min(2 * count, k)
    return values * search.norm, np.ascontiguousarray(vectors.T, float)


class _Sweeps:
    """Decide when to sweep: twice in a row, then a gap that grows while the skew stays small."""

    def __init__(self, *, may_skip: bool) -> None:
        self._may_skip, self._gap, self._to_skip, self._in_a_row = may_skip, 0, 0, 0

    def is_due(self) -> bool:
        return self._to_skip <= 0

    def note(self, skew: float | None) -> None:
        """Record a step, with the skew that its sweep found, if it had one."""
        if skew is None:
            self._to_skip, self._in_a_row = self._to_skip - 1, 0
            return
        self._in_a_row += 1
        if self._in_a_row == 2 and self._may_skip:
            self._gap = self._gap // 2 if skew > MOST_SKEW else self._gap + (skew < MOST_SKEW / 3)
            self._to_skip, self._in_a_row = self._gap, 0


class _Search:
    """Lanczos on a matrix that is scaled to a norm of 1. Vectors are rows."""

    def __init__(
        self, matrix: csr_array | LinearOperator, norm: float, dtype: type, rng: Generator
    ) -> None:
        self.rows, self.norm, self._dtype, self._rng = matrix.shape[0], norm, dtype, rng
        self._times = _product_with(matrix, norm, dtype)

    def largest(self, k: int, tol: float, known: NDArray, scale: float | None = None) -> Pairs:
        """Return the k largest pairs that are orthogonal to the `known` vectors."""
        first, size = len(known), min(k + max(k, FEWEST_STEPS), self.rows - len(known) - 1)
        basis = np.empty((first + size + 1, self.rows), self._dtype)
        basis[:first] = known
        self._set_to_random(basis, first)
        own, projected, kept = basis[first:], np.zeros((size + 1, size + 1)), 0
        schedule = _Sweeps(may_skip=self._dtype == np.float32)
        for _ in range(MOST_RESTARTS):
            for step in range(kept, size):
                # The last two vectors of a cycle are the start of the next.
                is_swept = schedule.is_due() or step >= size - 2
                skew = self._extend(basis, first, projected, step, kept, is_swept=is_swept)
                schedule.note(skew)
            values, ritz = np.linalg.eigh(projected[:size, :size])
            values, ritz = values[::-1], ritz[:, ::-1]
            residuals = projected[size, size - 1] * ritz[-1]
            goal = max(
                0.7 * tol * abs(values[0] if scale is None else scale), DOUBLE_PRECISION_REACH
            )
            found = int((np.abs(residuals[:k]) <= goal).sum())
            kept = k if found == k else k + (size - k) // 3
            _rotate(own, ritz[:, :kept].T.astype(self._dtype))
            if found == k:
                return values[:k], own[:k].copy()
            own[kept], projected[:] = own[size], 0
            projected[range(kept), range(kept)] = values[:kept]
            projected[kept, :kept] = residuals[:kept]
        raise not_converged(found, k)

    def _extend(
        self,
        basis: NDArray,
        first: int,
        projected: NDArray,
        step: int,
        kept: int,
        *,
        is_swept: bool,
    ) -> float | None:
        """Add one vector to the basis, and its entries to the lower half of `projected`.

        If it is swept against the whole basis, return how far from orthogonal it was.
        """
        at = first + step
        image = self._times(basis[at])
        # The recurrence goes first, so that the sweep over the whole basis only mends rounding.
        earlier = 0 if step == kept else step - 1
        image -= projected[step, earlier:step].astype(self._dtype) @ basis[first + earlier : at]
        diagonal = image @ basis[at]
        image -= diagonal * basis[at]
        projected[step, step] = diagonal
        length, skew = float(np.linalg.norm(image)), None
        if length > DIVERGED and self._dtype == np.float32:
            raise ConvergenceError("The basis has lost its orthogonality in single precision.")
        if is_swept or length < NEAR_BREAKDOWN:
            length, skew = _orthogonalise(image, basis[: at + 1])
        projected[step + 1, step] = length
        if length > 10 * np.finfo(self._dtype).eps:
            np.divide(image, length, basis[at + 1])
        else:  # the basis spans an invariant subspace
            projected[step + 1, step] = 0
            self._set_to_random(basis, at + 1)
        return skew

    def _set_to_random(self, basis: NDArray, at: int) -> None:
        vector = self._rng.standard_normal(self.rows).astype(self._dtype)
        basis[at] = vector / _orthogonalise(vector, basis[:at])[0]


def _orthogonalise(vector: NDArray, basis: NDArray) -> tuple[float, float]:
    """Remove the vector's parts along the basis. Return its length, and the largest cosine."""

    def subtract(rows: slice) -> float:
        vector[rows] -= parts @ basis[:, rows]
        return float(vector[rows] @ vector[rows])

    for _ in range(2):  # twice is enough
        parts = sum(over_rows(lambda r: basis[:, r] @ vector[r], len(vector), ROWS_PER_PIECE))
        length = sum(over_rows(subtract, len(vector), ROWS_PER_PIECE)) ** 0.5
        if np.linalg.norm(parts) < length:
            break
    return float(length), float(np.abs(parts).max(initial=0) / (length or 1))


def _rotate(basis: NDArray, turn: NDArray) -> None:
    def rotate(rows: slice) -> None:
        basis[: len(turn), rows] = turn @ basis[: turn.shape[1], rows]

    over_rows(rotate, basis.shape[1])


def _product_with(matrix: csr_array | LinearOperator, norm: float, dtype: type) -> Product:
    if not isinstance(matrix, csr_array):
        return lambda vector: matrix @ vector / norm
    arrays = matrix.indptr, matrix.indices, (matrix.data / norm).astype(dtype)

    def times(vector: NDArray) -> NDArray:
        image = np.empty_like(vector)
        over_rows(
            lambda r: _multiply(*arrays, vector, image, r.start, r.stop),
            len(vector),
            ROWS_PER_PIECE,
        )
        return image

    return times


@kernel
def _multiply(
    starts: NDArray, columns: NDArray, values: NDArray, x: NDArray, y: NDArray, first: int, end: int
) -> None:
    for row in range(first, end):
        total = y.dtype.type(0)
        for at in span(starts, row):
            total += values[at] * x[np.uint32(columns[at])]
        y[row] = total
