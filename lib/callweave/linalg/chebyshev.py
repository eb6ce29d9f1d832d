"""Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and Chelikowsky, 2006).

A block holds every copy of a repeated eigenvalue, and nearly all of the work is in products with
whole panels, which suit caches and threads far better than Lanczos's one vector at a time.
"""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.errors import ConvergenceError
from callweave.linalg import subspace
from callweave.linalg.lanczos import DOUBLE_PRECISION_REACH, Pairs, precision_for, spectrum_bounds
from callweave.linalg.matrices import reordered
from callweave.linalg.panels import WIDTH
from callweave.linalg.rows import with_values

MOST_ROUNDS = 60
REORDER_ABOVE = 100_000  # rows; the panels of smaller matrices stay in the cache in any order
MOST_DEGREE = 60


def chebyshev(
    matrix: csr_array, k: int, tol: float, rng: Generator, start: NDArray | None = None
) -> Pairs:
    """The k largest eigenpairs, descending. `start` holds guesses at the vectors, as columns."""
    low, top = spectrum_bounds(matrix, rng)
    norm = max(abs(low), abs(top))
    dtype = precision_for(tol * abs(top), norm)
    scaled = with_values(matrix, (matrix.data / norm).astype(dtype))
    low, top = low / norm, top / norm
    block = subspace.random_block(matrix.shape[0], k + max(4, k // 5), dtype, rng)
    if start is None:
        subspace.chebyshev_filter(scaled, block, 8, low, low + 0.75 * (top - low), top)
    else:
        for column in range(min(start.shape[1], k)):
            panel = block[column // WIDTH]  # a trace of noise keeps repeated guesses independent
            guess = start[:, column] / (np.linalg.norm(start[:, column]) or 1)
            panel[:, column % WIDTH] = guess + panel[:, column % WIDTH] * tol / len(panel) ** 0.5
    place: NDArray | slice = slice(None)
    for number in range(MOST_ROUNDS):
        subspace.orthonormalize(block)
        values, residuals = subspace.rayleigh_ritz(scaled, block)
        goal = max(0.9 * tol * abs(values[0]), DOUBLE_PRECISION_REACH)
        worst = residuals[:k].max()
        # Guesses can be exact and yet not the largest, so they are filtered at least once.
        if worst <= goal and start is None:
            return values[:k] * norm, subspace.columns_of(block)[place, :k].astype(float)
        start = None
        if number == 1 and matrix.shape[0] > REORDER_ABOVE:
            scaled, place = _with_neighbours_near(scaled, block)
        top = max(top, values[0])
        low = min(low, values[-1] - residuals[-1])
        # When the block ends within a cluster of eigenvalues, cut below the whole cluster.
        cut = min(values[-1], values[k - 1] - worst)
        low = min(low, cut - 0.01)
        degree = _degree(low, cut, values[k - 1], top, worst / goal, dtype)
        subspace.chebyshev_filter(scaled, block, degree, low, cut, top)
    raise ConvergenceError(
        f"After {MOST_ROUNDS} rounds a residual is still {worst / goal:.3g} times too large. "
        "Loosen the tolerance, or damp widely spread weights with 1 + log w."
    )


def _with_neighbours_near(matrix: csr_array, block: subspace.Block) -> tuple[csr_array, NDArray]:
    """Reorder the matrix and the block to suit the cache. Also returns where each row went.

    Neighbours have like entries in the leading vectors, so rows are sorted by those entries' signs.
    """
    order = np.argsort(np.packbits(block[0] > 0, axis=1).view(">u2").ravel(), kind="stable")
    for panel in block:
        panel[:] = panel.take(order, axis=0)
    return reordered(matrix, order), np.argsort(order)


def _degree(low: float, cut: float, kth: float, top: float, excess: float, dtype: type) -> int:
    """Enough to finish, unless the top of the spectrum would drown the rest in rounding first."""
    needed = math.log(3 * max(excess, 1)) / max(subspace.growth_per_degree(low, cut, kth), 1e-9)
    safe = (
        -0.8 * math.log(np.finfo(dtype).eps) / max(subspace.growth_per_degree(low, cut, top), 1e-9)
    )
    return max(2, math.ceil(min(needed, safe, MOST_DEGREE)))
