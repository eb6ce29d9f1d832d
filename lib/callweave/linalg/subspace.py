"""A block of vectors, stored as panels, and the steps of subspace iteration on it."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import DTypeLike, NDArray
from scipy.sparse import csr_array

from callweave.linalg.panels import WIDTH, empty_panel, recur
from callweave.linalg.threads import over_rows

Block = list[NDArray]


def random_block(rows: int, columns: int, dtype: DTypeLike, rng: Generator) -> Block:
    """At least this many columns."""
    block = [empty_panel(rows, dtype) for _ in range(math.ceil(columns / WIDTH))]
    for panel in block:
        rng.random(dtype=panel.dtype, out=panel)
        panel -= 0.5
    return block


def chebyshev_filter(
    matrix: csr_array, block: Block, degree: int, low: float, cut: float, top: float
) -> None:
    """Damp the eigenvalues in [low, cut], and raise those above as fast as a polynomial can.

    The recurrence is scaled to leave the eigenvalue `top` alone, so nothing overflows.
    """
    centre, radius = (cut + low) / 2, (cut - low) / 2
    reach = (top - centre) / radius
    spare = empty_panel(len(block[0]), block[0].dtype)
    for number, current in enumerate(block):
        before, shrink = spare, 1 / reach
        recur(matrix, current, before, shrink / radius, -centre * shrink / radius, 0)
        current, before = before, current
        for _ in range(degree - 1):
            last, shrink = shrink, 1 / (2 * reach - shrink)
            step = 2 * shrink / radius
            recur(matrix, current, before, step, -centre * step, -shrink * last)
            current, before = before, current
        block[number], spare = current, before


def growth_per_degree(low: float, cut: float, value: float) -> float:
    """The log of the factor by which each degree of the filter raises an eigenvalue."""
    return math.acosh(max(1.0, (2 * value - cut - low) / (cut - low)))


def orthonormalize(block: Block) -> None:
    """Whiten by the Gram matrix, again while that is too ill-conditioned to trust."""
    precision = np.finfo(block[0].dtype).eps
    for _ in range(4):
        basis, smallest = _whitening(inner_products(block, block), precision)
        rotate(block, basis)
        if smallest > 0.05:
            return


def rayleigh_ritz(matrix: csr_array, block: Block) -> tuple[NDArray, NDArray]:
    """Turn an orthonormal block into Ritz vectors. Returns their values and residuals."""
    image = [empty_panel(len(panel), panel.dtype) for panel in block]
    for panel, product in zip(block, image, strict=True):
        recur(matrix, panel, product, 1, 0, 0)
    values, basis = np.linalg.eigh(inner_products(block, image))
    values, basis = values[::-1], basis[:, ::-1].astype(block[0].dtype)

    def turn(rows: slice) -> NDArray:
        vectors = columns_of(block, rows) @ basis
        _store(block, rows, vectors)
        errors = columns_of(image, rows) @ basis
        errors -= vectors * values.astype(errors.dtype)
        return np.einsum("ij,ij->j", errors, errors).astype(float)

    return values, np.sqrt(sum(over_rows(turn, len(block[0]))))


def inner_products(first: Block, second: Block) -> NDArray[np.float64]:
    def product(rows: slice) -> NDArray:
        return columns_of(first, rows).T @ columns_of(second, rows)

    return np.sum(over_rows(product, len(first[0])), axis=0, dtype=float)


def rotate(block: Block, basis: NDArray) -> None:
    basis = basis.astype(block[0].dtype)
    over_rows(lambda rows: _store(block, rows, columns_of(block, rows) @ basis), len(block[0]))


def columns_of(block: Block, rows: slice = slice(None)) -> NDArray:
    return np.hstack([panel[rows] for panel in block]) if len(block) > 1 else block[0][rows]


def _store(block: Block, rows: slice, columns: NDArray) -> None:
    for number, panel in enumerate(block):
        panel[rows] = columns[:, number * WIDTH : (number + 1) * WIDTH]


def _whitening(gram: NDArray, precision: float) -> tuple[NDArray, float]:
    """Directions lost to rounding are blown up into noise, which serves as a fresh start."""
    scale = np.maximum(np.diag(gram), np.finfo(float).tiny) ** -0.5
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, precision)), values[0]
