"""The two solvers that Kurucz et al. (2007, section 3.5) set beside Lanczos, for comparison."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.sparse import csr_array

from callweave.errors import ConvergenceError
from callweave.linalg.lanczos import DOUBLE_PRECISION_REACH, Pairs, spectrum_bounds

MOST_ROUNDS = 2000
PRODUCTS_PER_ROUND = 10  # of power iteration
BLOCKS_PER_ROUND = 8  # of block Lanczos
SPARE_VECTORS = 2  # without them, a tie with the next eigenvalue would stall the last one

Spaces = Iterator[tuple[NDArray, NDArray]]  # orthonormal bases, each with its image


def block_lanczos(matrix: csr_array, k: int, tol: float, rng: Generator) -> Pairs:
    """Grow a Krylov space a block at a time, and restart it from its best Ritz vectors."""
    width = k + SPARE_VECTORS
    blocks = min(BLOCKS_PER_ROUND, matrix.shape[0] // width)

    def spaces() -> Spaces:
        block = _orthonormal(rng.standard_normal((matrix.shape[0], width)))
        basis, image = (np.empty((len(block), width * blocks), order="F") for _ in range(2))
        while True:
            for end in range(width, width * blocks + 1, width):
                basis[:, end - width : end] = block
                image[:, end - width : end] = block = matrix @ block
                if end < width * blocks:
                    block = _orthonormal_outside(basis[:, :end], block, rng)
            _, block, product = _ritz(basis, image, width)
            yield block, product

    return _converged(matrix, spaces(), k, tol, "Block Lanczos")


def power_iteration(matrix: csr_array, k: int, tol: float, rng: Generator) -> Pairs:
    """Multiply all k vectors again and again, keeping them orthogonal."""
    low = spectrum_bounds(matrix, rng)[0]  # shifted by this, the largest are also the longest

    def spaces() -> Spaces:
        block = rng.standard_normal((matrix.shape[0], k + SPARE_VECTORS))
        image = matrix @ block
        while True:
            for _ in range(PRODUCTS_PER_ROUND):
                block = _orthonormal(image - low * block)
                image = matrix @ block
            yield block, image

    return _converged(matrix, spaces(), k, tol, "Power iteration")


def _converged(matrix: csr_array, spaces: Spaces, k: int, tol: float, name: str) -> Pairs:
    rounding = DOUBLE_PRECISION_REACH * abs(matrix).sum(axis=1).max()
    for basis, image in islice(spaces, MOST_ROUNDS):
        values, vectors, products = _ritz(basis, image, k)
        worst = np.linalg.norm(products - vectors * values, axis=0).max()
        if worst <= max(0.9 * tol * abs(values[0]), rounding):
            return values, vectors
    raise ConvergenceError(
        f"{name} left a residual of {worst:.3g} after {MOST_ROUNDS:,} rounds. "
        "Use the solver chebyshev or lanczos."
    )


def _ritz(basis: NDArray, image: NDArray, count: int) -> tuple[NDArray, NDArray, NDArray]:
    """The best values and vectors within a space, and the vectors' images."""
    values, mixtures = np.linalg.eigh(basis.T @ image)
    mixtures = mixtures[:, ::-1][:, :count].copy()
    return values[::-1][:count], basis @ mixtures, image @ mixtures


def _orthonormal_outside(known: NDArray, block: NDArray, rng: Generator) -> NDArray:
    # Where the Krylov space has run out, this trace of noise is the new direction.
    block = block + 1e-14 * (np.abs(block).max() or 1) * rng.standard_normal(block.shape)
    for _ in range(2):  # the second pass removes what rounding left of the first
        block = _orthonormal(block - known @ (known.T @ block))
    return block


def _orthonormal(block: NDArray) -> NDArray:
    return qr(block, mode="economic", check_finite=False)[0]
