"""The steps of subspace iteration: filter a block of vectors, orthonormalise it, and rotate it.

A block is a tall dense matrix whose columns are the vectors. It is stored as a list of panels,
which are arrays of sixteen columns each (see `panels.py`). `chebyshev.py` combines these steps
into a full eigensolver. Methods that need only a rough subspace call them directly.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel
from callweave.linalg.panels import PANEL_WIDTH, empty_panel, recurrence
from callweave.linalg.threads import CACHED_NODES, chunks_of, in_parallel, over_rows

# Vectors as the columns of several panels, sixteen in each.
Block = list[NDArray]


def random_block(rows: int, columns: int, dtype: DTypeLike, rng: Generator) -> Block:
    """Return a block of random vectors, with entries uniform in [-0.5, 0.5).

    Args:
        rows: The length of each vector.
        columns: The least number of vectors. It is rounded up to a multiple of sixteen.

    Returns:
        A list of arrays of sixteen columns each.
    """
    block = [empty_panel(rows, dtype) for _ in range(math.ceil(columns / PANEL_WIDTH))]

    def fill(part: NDArray, source: Generator) -> None:
        source.random(dtype=part.dtype, out=part)
        part -= 0.5

    parts = [panel[chunk] for panel in block for chunk in chunks_of(rows, CACHED_NODES)]
    if rows <= CACHED_NODES:
        for part in parts:
            fill(part, rng)
    else:
        sources = rng.spawn(len(parts))
        in_parallel(lambda number: fill(parts[number], sources[number]), range(len(parts)))
    return block


def chebyshev_filter(
    matrix: csr_array, block: Block, degree: int, low: float, cut: float, top: float
) -> None:
    """Multiply a block of vectors, in place, by a Chebyshev polynomial of the matrix.

    Components with eigenvalues in [low, cut] are damped. Those above `cut` grow, relative to them,
    as fast as any polynomial of this degree allows.

    Args:
        matrix: A symmetric matrix, with the same float type as the block.
        block: The vectors, as a list of panels. Panels in the list may be replaced by others.
        degree: The degree of the polynomial, which is the number of products with the matrix.
        low: The lower end of the interval to damp.
        cut: The upper end of that interval.
        top: An estimate of the largest eigenvalue. The polynomial is scaled to be 1 there, so that
            nothing overflows.
    """
    centre, radius = (cut + low) / 2, (cut - low) / 2
    scaled_top = (top - centre) / radius
    # The Chebyshev recurrence. `sigma` rescales each degree so that it is 1 at `top`.
    sigma = 1 / scaled_top
    steps = [(sigma / radius, -centre * sigma / radius, 0.0)]
    for _ in range(degree - 1):
        sigma_before, sigma = sigma, 1 / (2 * scaled_top - sigma)
        step = 2 * sigma / radius
        steps.append((step, -centre * step, -sigma * sigma_before))
    spare = empty_panel(len(block[0]), block[0].dtype)
    for number, panel in enumerate(block):
        block[number], spare = recurrence(matrix, panel, spare, steps)


def growth_per_degree(low: float, cut: float, value: float) -> float:
    """Return the log of the factor by which each degree of a Chebyshev filter grows a component.

    Callers use it to choose the filter's degree.

    Args:
        low: The lower end of the interval that the filter damps.
        cut: The upper end of that interval.
        value: The component's eigenvalue. Up to `cut`, the result is 0.
    """
    return math.acosh(max(1.0, (2 * value - cut - low) / (cut - low)))


def orthonormalize(block: Block) -> None:
    """Make the vectors of a block orthonormal, in place, by whitening with their Gram matrix.

    Whitening is inaccurate if the vectors are nearly dependent, so it is repeated while their Gram
    matrix is ill-conditioned, for at most four passes in all.
    """
    precision = np.finfo(block[0].dtype).eps
    for _ in range(4):
        transform, min_eigenvalue = _whitening(inner_products(block, block), precision)
        rotate(block, transform)
        if min_eigenvalue > 0.05:  # Well conditioned, so this pass was accurate.
            return


def rayleigh_ritz(matrix: csr_array, block: Block) -> tuple[NDArray, Callable[[], NDArray]]:
    """Rotate a block, in place, into the best approximations to eigenvectors within its span.

    Args:
        matrix: A symmetric matrix, with the same float type as the block.
        block: Orthonormal vectors, as a list of panels. They become the Ritz vectors.

    Returns:
        The Ritz values in descending order, and a function that gives the norm of each vector's
        residual, |Mv - λv|, as long as the block is unchanged.
    """
    image = [recurrence(matrix, x, empty_panel(len(x), x.dtype), [(1, 0, 0)])[0] for x in block]
    values, basis = _eigh(inner_products(block, image))
    values, basis = values[::-1], basis[:, ::-1].astype(block[0].dtype)
    rotate(block, basis)

    def squared_residuals(rows: slice) -> NDArray:
        errors = columns_of(image, rows) @ basis
        errors -= columns_of(block, rows) * values.astype(errors.dtype)
        return np.einsum("ij,ij->j", errors, errors).astype(float)

    return values, lambda: np.sqrt(sum(over_rows(squared_residuals, len(block[0]))))


def inner_products(first: Block, second: Block) -> NDArray[np.float64]:
    """Return `first.T @ second` for two blocks of vectors, with the chunks summed in float64."""

    def product(rows: slice) -> NDArray:
        return columns_of(first, rows).T @ columns_of(second, rows)

    return sum(over_rows(product, len(first[0])), start=np.zeros(1))


def rotate(block: Block, basis: NDArray) -> None:
    """Replace a block of vectors, in place, by `block @ basis`, where `basis` is square."""
    basis = basis.astype(block[0].dtype)
    over_rows(lambda rows: _store(block, rows, columns_of(block, rows) @ basis), len(block[0]))


def columns_of(block: Block, rows: slice = slice(None)) -> NDArray:
    """Return a block's panels side by side as one array, or only some rows of that array.

    A panel is an array of sixteen of the block's vectors. If there is only one, the result is a
    view and not a copy.
    """
    return np.hstack([panel[rows] for panel in block]) if len(block) > 1 else block[0][rows]


def _store(block: Block, rows: slice, columns: NDArray) -> None:
    """Copy a dense array into some rows of a block, sixteen columns to each panel."""
    for number, panel in enumerate(block):
        panel[rows] = columns[:, number * PANEL_WIDTH : (number + 1) * PANEL_WIDTH]


@kernel
def _eigh(matrix: NDArray) -> tuple[NDArray, NDArray]:
    """Do as `np.linalg.eigh`, which would hold the interpreter's lock."""
    return np.linalg.eigh(matrix)


def _whitening(gram: NDArray, precision: float) -> tuple[NDArray, float]:
    """Return the transform that makes vectors orthonormal, given their Gram matrix.

    If the vectors are dependent to within `precision`, the transform magnifies rounding noise in
    the lost directions. That noise serves as a fresh random start.

    Returns:
        The matrix to multiply the vectors by, and the smallest eigenvalue of the Gram matrix after
        scaling it to a unit diagonal. A value near 0 means that the transform is inaccurate.
    """
    scale = np.maximum(np.diag(gram), np.finfo(float).tiny) ** -0.5
    values, vectors = _eigh(gram * scale * scale[:, None])
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, precision)), values[0]
