"""Block Lanczos and power iteration, two eigensolvers that are kept only for comparison.

Kurucz, Benczúr, Csalogány and Lukács (2007, section 3.5) compare them with Lanczos, and
`callweave compare` can repeat that experiment.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.sparse import csr_array

from callweave.errors import ConvergenceError
from callweave.linalg.lanczos import MIN_RESIDUAL_FLOAT64, Eigenpairs, spectrum_bounds

MAX_ROUNDS = 2000
# Matrix products that power iteration makes between two tests of convergence.
PRODUCTS_PER_ROUND = 10
# Blocks that block Lanczos adds to its Krylov space before it restarts.
BLOCKS_PER_ROUND = 8
# Vectors that are iterated beyond the k wanted. Without them, the kth vector would stall when
# its eigenvalue is about equal to the next.
SPARE_VECTORS = 2

# For each round of a solver, an orthonormal basis and the product of the matrix with it.
Spaces = Iterator[tuple[NDArray, NDArray]]


def block_lanczos(matrix: csr_array, k: int, tol: float, rng: Generator) -> Eigenpairs:
    """Return the k largest eigenpairs of a symmetric matrix, descending, by block Lanczos.

    Each round grows a Krylov space one block of vectors at a time. The next round starts from the
    best Ritz vectors of that space. `tol` bounds the residuals, relative to the largest eigenvalue.
    """
    width = k + SPARE_VECTORS
    blocks = min(BLOCKS_PER_ROUND, matrix.shape[0] // width)

    def spaces() -> Spaces:
        """Yield each round's best Ritz vectors, and their product with the matrix."""
        block = _orthonormal_basis(rng.standard_normal((matrix.shape[0], width)))
        basis, image = (np.empty((len(block), width * blocks), order="F") for _ in range(2))
        while True:
            for end in range(width, width * blocks + 1, width):
                basis[:, end - width : end] = block
                image[:, end - width : end] = block = matrix @ block
                if end < width * blocks:
                    block = _orthonormalise_against(basis[:, :end], block, rng)
            _, block, product = _ritz_pairs(basis, image, width)
            yield block, product

    return _iterate_until_converged(matrix, spaces(), k, tol, "Block Lanczos")


def power_iteration(matrix: csr_array, k: int, tol: float, rng: Generator) -> Eigenpairs:
    """Return the k largest eigenpairs of a symmetric matrix, descending, by power iteration.

    All the vectors are multiplied together, and made orthonormal again for each product. `tol`
    bounds the residuals, relative to the largest eigenvalue.
    """
    # Power iteration finds the eigenvalues of largest magnitude. Subtracting the lowest eigenvalue
    # makes them all positive, so that those are also the largest.
    low = spectrum_bounds(matrix, rng)[0]

    def spaces() -> Spaces:
        """Yield the vectors after each round of products, and their product with the matrix."""
        block = rng.standard_normal((matrix.shape[0], k + SPARE_VECTORS))
        image = matrix @ block
        while True:
            for _ in range(PRODUCTS_PER_ROUND):
                block = _orthonormal_basis(image - low * block)
                image = matrix @ block
            yield block, image

    return _iterate_until_converged(matrix, spaces(), k, tol, "Power iteration")


def _iterate_until_converged(
    matrix: csr_array, spaces: Spaces, k: int, tol: float, name: str
) -> Eigenpairs:
    """Run an iterative solver until its k largest Ritz pairs meet the tolerance, and return them.

    Args:
        matrix: The symmetric matrix.
        spaces: For each round of the solver, an orthonormal basis and `matrix @ basis`.
        tol: The largest residual allowed, as a share of the largest eigenvalue's magnitude.
        name: The solver's name, for the error message.

    Raises:
        ConvergenceError: The tolerance is not met within `MAX_ROUNDS` rounds.
    """
    # The largest absolute row sum bounds the matrix's norm.
    rounding_floor = MIN_RESIDUAL_FLOAT64 * abs(matrix).sum(axis=1).max()
    for basis, image in islice(spaces, MAX_ROUNDS):
        values, vectors, products = _ritz_pairs(basis, image, k)
        worst_residual = np.linalg.norm(products - vectors * values, axis=0).max()
        if worst_residual <= max(0.9 * tol * abs(values[0]), rounding_floor):
            return values, vectors
    raise ConvergenceError(
        f"{name} left a residual of {worst_residual:.3g} after {MAX_ROUNDS:,} rounds. "
        "Use the solver chebyshev or lanczos."
    )


def _ritz_pairs(basis: NDArray, image: NDArray, count: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return the best approximations to the largest eigenpairs that lie within a subspace.

    Args:
        basis: Orthonormal columns that span the subspace.
        image: The product of the matrix with `basis`.
        count: The number of pairs.

    Returns:
        The Ritz values in descending order, their vectors, and the matrix times those vectors.
    """
    values, coefficients = np.linalg.eigh(basis.T @ image)
    coefficients = coefficients[:, ::-1][:, :count].copy()
    return values[::-1][:count], basis @ coefficients, image @ coefficients


def _orthonormalise_against(known: NDArray, block: NDArray, rng: Generator) -> NDArray:
    """Return the columns of `block`, made orthonormal and orthogonal to the columns of `known`."""
    # If the block lies within the span of `known`, this slight noise supplies fresh directions.
    block = block + 1e-14 * (np.abs(block).max() or 1) * rng.standard_normal(block.shape)
    for _ in range(2):  # The second pass removes the rounding error of the first.
        block = _orthonormal_basis(block - known @ (known.T @ block))
    return block


def _orthonormal_basis(block: NDArray) -> NDArray:
    return qr(block, mode="economic", check_finite=False)[0]
