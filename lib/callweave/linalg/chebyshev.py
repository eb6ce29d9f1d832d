"""Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and Chelikowsky, 2006).

This is the default eigensolver. Each round multiplies a block of vectors by a polynomial of the
matrix that damps the unwanted eigenvalues, and then extracts Ritz vectors from the block.

It has two advantages over Lanczos. A block can hold every copy of a repeated eigenvalue. And
nearly all of the work is in products with sixteen vectors at once (see `panels.py`), which suit
caches and threads far better than products with one vector at a time.
"""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.errors import ConvergenceError
from callweave.linalg import subspace
from callweave.linalg.lanczos import (
    MIN_RESIDUAL_FLOAT64,
    Eigenpairs,
    precision_for,
    spectrum_bounds,
)
from callweave.linalg.ordering import renumbered
from callweave.linalg.panels import PANEL_WIDTH
from callweave.linalg.rows import with_values
from callweave.linalg.threads import CACHED_NODES

MAX_ROUNDS = 60
# The highest degree of the filter, which is its number of matrix products in one round.
MAX_DEGREE = 60


def chebyshev(
    matrix: csr_array, k: int, tol: float, rng: Generator, start: NDArray | None = None
) -> Eigenpairs:
    """Return the k largest eigenpairs of a symmetric matrix, by filtered subspace iteration.

    Args:
        matrix: The symmetric matrix, with at least one non-zero entry.
        tol: The largest residual allowed, as a share of the largest eigenvalue's magnitude.
        start: Guesses at the eigenvectors, as columns. Only the first k are used.

    Returns:
        The eigenvalues in descending order, and their vectors as columns.

    Raises:
        ConvergenceError: A residual is still too large after `MAX_ROUNDS` rounds.
    """
    low, top = spectrum_bounds(matrix, rng)
    norm = max(abs(low), abs(top))
    dtype = precision_for(tol * abs(top), norm)
    scaled = with_values(matrix, (matrix.data / norm).astype(dtype))
    low, top = low / norm, top / norm
    # Spare vectors beyond the k wanted speed up the convergence of the kth.
    block = subspace.random_block(matrix.shape[0], k + max(4, k // 5), dtype, rng)
    if start is None:
        # There are no Ritz values to cut at yet, so damp the lower three quarters of the spectrum.
        subspace.chebyshev_filter(
            scaled, block, degree=8, low=low, cut=low + 0.75 * (top - low), top=top
        )
    else:
        for column in range(min(start.shape[1], k)):
            # A little of the random column is kept, so that equal guesses stay independent.
            panel = block[column // PANEL_WIDTH]
            guess = start[:, column] / (np.linalg.norm(start[:, column]) or 1)
            panel[:, column % PANEL_WIDTH] = (
                guess + panel[:, column % PANEL_WIDTH] * tol / len(panel) ** 0.5
            )
    # Where each original row lies in `block`. It changes if the rows are reordered below.
    position: NDArray | slice = slice(None)
    for round_number in range(MAX_ROUNDS):
        subspace.orthonormalize(block)
        values, residuals = _ritz_values_and_residuals(scaled, block)
        goal = max(0.9 * tol * abs(values[0]), MIN_RESIDUAL_FLOAT64)
        worst = residuals[:k].max()
        # A guess can be an exact eigenvector that is not among the largest. Its residual would
        # pass, so guesses are filtered at least once.
        if worst <= goal and start is None:
            return values[:k] * norm, subspace.columns_of(block)[position, :k].astype(float)
        start = None
        if round_number == 1 and matrix.shape[0] > CACHED_NODES:
            scaled, position = _reorder_for_cache(scaled, block)
        top = max(top, values[0])
        low = min(low, values[-1] - residuals[-1])
        # When the block ends within a cluster of eigenvalues, cut below the whole cluster.
        cut = min(values[-1], values[k - 1] - worst)
        low = min(low, cut - 0.01)  # The damped interval must not be empty.
        degree = _filter_degree(low, cut, values[k - 1], top, worst / goal, dtype)
        subspace.chebyshev_filter(scaled, block, degree, low, cut, top)
    raise ConvergenceError(
        f"After {MAX_ROUNDS} rounds a residual is still {worst / goal:.3g} times too large. "
        "Loosen the tolerance or, if the weights vary widely, replace each weight w by 1 + log w."
    )


def _ritz_values_and_residuals(matrix: csr_array, block: subspace.Block) -> tuple[NDArray, NDArray]:
    values, residuals = subspace.rayleigh_ritz(matrix, block)
    return values, residuals()


def _reorder_for_cache(matrix: csr_array, block: subspace.Block) -> tuple[csr_array, NDArray]:
    """Renumber the rows so that neighbours lie close in memory, which saves cache misses.

    Neighbours have similar entries in the leading eigenvectors, so rows are sorted by the signs of
    their entries in the first sixteen vectors of the block. The block is reordered in place.

    Returns:
        The reordered matrix, and the position in it of each original row.
    """
    # Pack each row's sixteen signs into one integer, with the leading vector's as its top bit.
    signs_as_integer = np.packbits(block[0] > 0, axis=1).view(">u2").ravel()
    order = np.argsort(signs_as_integer, kind="stable")
    for panel in block:
        panel[:] = panel.take(order, axis=0)
    return renumbered(matrix, order)[0], np.argsort(order)


def _filter_degree(
    low: float, cut: float, kth: float, top: float, excess: float, dtype: type
) -> int:
    """Return the degree of the Chebyshev polynomial for the next round of filtering.

    The degree is high enough to reach the tolerance in one round, with two limits. One is
    `MAX_DEGREE`. The other keeps the top eigenvector from being amplified so much that the other
    vectors are lost in its rounding error.

    Args:
        low: The lower end of the interval of eigenvalues that the filter damps.
        cut: The upper end of that interval.
        kth: An estimate of the smallest eigenvalue that is wanted.
        top: An estimate of the largest eigenvalue.
        excess: The worst residual, as a multiple of the residual that is allowed.
    """
    kth_growth = max(subspace.growth_per_degree(low, cut, kth), 1e-9)
    top_growth = max(subspace.growth_per_degree(low, cut, top), 1e-9)
    needed_degree = math.log(3 * max(excess, 1)) / kth_growth
    safe_degree = -0.8 * math.log(np.finfo(dtype).eps) / top_growth
    return max(2, math.ceil(min(needed_degree, safe_degree, MAX_DEGREE)))
