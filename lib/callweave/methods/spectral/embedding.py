"""Nodes as points: the leading eigenvectors of D^-1/2 A D^-1/2."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from callweave.linalg import subspace
from callweave.linalg.eigen import leading_eigenpairs
from callweave.linalg.matrices import normalized_by
from callweave.linalg.semidefinite import sphere_embedding
from callweave.methods.spectral.graph import Graph
from callweave.settings.tree import Laplacian, SpectralSettings

TOLERANCE = 1e-2
REGULARIZATION = 0.3  # of the mean degree, added to every degree
FILTER_DEGREES = (8, 12)
MOST_GROWTH = 11  # nats by which a filter may part two eigenvalues in float32
DENSE_UP_TO = 64


def embed(graph: Graph, dimensions: int, settings: SpectralSettings, rng: Generator) -> NDArray:
    """A row for each node, and at most this many columns."""
    if settings.algorithm == "sdp":
        return sphere_embedding(graph.matrix(), dimensions, rng)
    if settings.solver != "chebyshev" or settings.laplacian == "unnormalized":
        matrix, count = laplacian_of(graph, settings.laplacian)[0], min(dimensions, graph.size)
        return leading_eigenpairs(matrix, count, TOLERANCE, settings.solver, rng)[1]
    matrix = normalized(graph, REGULARIZATION)
    if graph.size <= max(DENSE_UP_TO, 2 * dimensions):
        values, vectors = np.linalg.eigh(matrix.toarray())
        values, vectors = values[::-1], vectors[:, ::-1]
    else:
        values, vectors = _leading_subspace(matrix, dimensions, rng)
    # Vectors deep in the spectrum are mostly noise, so they count for less.
    emphasis = np.maximum(values[:dimensions] / values[0], 0.05) ** 2
    return vectors[:, :dimensions] * emphasis.astype(vectors.dtype)


def laplacian_of(graph: Graph, kind: Laplacian) -> tuple[csr_array, NDArray]:
    """A matrix whose leading eigenvectors are the Laplacian's lowest, and the first of them."""
    strengths = graph.strengths()
    if kind == "normalized":
        return normalized(graph, 0), np.sqrt(strengths)
    # The shift makes the mean strength the largest eigenvalue, and so the scale of the tolerance.
    shifted = graph.matrix() + diags_array(strengths.mean() - strengths)
    return csr_array(shifted), np.ones(graph.size)


def normalized(graph: Graph, regularization: float) -> csr_array:
    """Raising every degree a little keeps tentacles out of the leading vectors, uncontracted."""
    strengths = graph.strengths()
    return normalized_by(graph.matrix(), strengths + regularization * strengths.mean())


def _leading_subspace(
    matrix: csr_array, dimensions: int, rng: Generator
) -> tuple[NDArray, NDArray]:
    """Two rounds of the Chebyshev solver, short of convergence.

    k-means needs no single eigenvector: any mixture of the leading ones is level on communities.
    """
    block = subspace.random_block(matrix.shape[0], dimensions, np.float32, rng)
    top = min(1, 1.15 / (1 + REGULARIZATION))
    low = -top
    # Noise fills a semicircle whose radius is twice the root mean square of the eigenvalues.
    cut = min(1.8 * math.sqrt(matrix.data @ matrix.data / matrix.shape[0]), 0.8 * top)
    for degree in FILTER_DEGREES:
        degree = min(degree, int(MOST_GROWTH / subspace.growth_per_degree(low, cut, top)))
        subspace.chebyshev_filter(matrix, block, degree, low, cut, top)
        subspace.orthonormalize(block)
        values = subspace.rayleigh_ritz(matrix, block)[0]
        cut = max(values[-1], 0)
        top = max(1.03 * values[0], cut + 0.02)
        low = min(low, -top)
    return values, subspace.columns_of(block)
