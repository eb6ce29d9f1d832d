"""Embed the nodes of a graph as points, by the leading eigenvectors of D^-1/2 A D^-1/2.

This is the projection step of Algorithm 4.2.6 in Kurucz's thesis. The default solver, `chebyshev`,
departs from it in three ways. Degrees are regularised, which keeps tentacles out of the leading
vectors. The solver stops early, because k-means needs only the leading subspace. And later vectors
are weighted down, because they are mostly noise.
"""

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
from callweave.settings.methods import Laplacian, SpectralSettings

# The relative residual at which a solver that is run to convergence may stop.
TOLERANCE = 1e-2
# The share of the mean strength that is added to every node's strength before normalising.
REGULARIZATION = 0.3
# The highest degree of the Chebyshev polynomial in each round of filtering.
FILTER_DEGREES = (8, 12)
# The natural log of the largest factor by which one filter may amplify an eigenvector relative to
# another. It is limited by the precision of float32.
MAX_LOG_GROWTH = 11
# A graph of at most this many nodes goes to a dense eigensolver.
MAX_DENSE_NODES = 64


def embed(graph: Graph, dimensions: int, settings: SpectralSettings, rng: Generator) -> NDArray:
    """Return coordinates for k-means: a row for each node, and at most `dimensions` columns.

    The columns are leading eigenvectors of the matrix that `settings.laplacian` names. The
    algorithm `sdp` uses the solution of a semidefinite relaxation instead.
    """
    if settings.algorithm == "sdp":
        return sphere_embedding(graph.matrix(), dimensions, rng)
    if settings.solver != "chebyshev" or settings.laplacian == "unnormalized":
        matrix, count = (
            reversed_laplacian(graph, settings.laplacian)[0],
            min(dimensions, graph.size),
        )
        return leading_eigenpairs(matrix, count, TOLERANCE, settings.solver, rng)[1]
    matrix = normalized_adjacency(graph, REGULARIZATION)
    if graph.size <= max(MAX_DENSE_NODES, 2 * dimensions):
        values, vectors = np.linalg.eigh(matrix.toarray())
        values, vectors = values[::-1], vectors[:, ::-1]
    else:
        values, vectors = _leading_subspace(matrix, dimensions, rng)
    # Vectors deep in the spectrum are mostly noise, so they count for less.
    column_weights = np.maximum(values[:dimensions] / values[0], 0.05) ** 2
    return vectors[:, :dimensions] * column_weights.astype(vectors.dtype)


def reversed_laplacian(graph: Graph, kind: Laplacian) -> tuple[csr_array, NDArray]:
    """Return a matrix whose leading eigenvectors are the lowest ones of the graph's Laplacian.

    The solvers find only the largest eigenvalues, so the order of the spectrum must be reversed.

    Returns:
        The matrix, which is D^-1/2 A D^-1/2 if `kind` is "normalized" and otherwise A - D plus a
        multiple of the identity; and its trivial first eigenvector, not scaled to unit length.
    """
    strengths = graph.strengths()
    if kind == "normalized":
        return normalized_adjacency(graph, regularization=0), np.sqrt(strengths)
    # The shift makes the mean strength the largest eigenvalue, and so the scale of the tolerance.
    shifted = graph.matrix() + diags_array(strengths.mean() - strengths)
    return csr_array(shifted), np.ones(graph.size)


def normalized_adjacency(graph: Graph, regularization: float) -> csr_array:
    """Return D^-1/2 A D^-1/2, with `regularization` times the mean strength added to D.

    Raising every degree a little keeps tentacles out of the leading eigenvectors, so that they
    need not be contracted.
    """
    strengths = graph.strengths()
    return normalized_by(graph.matrix(), strengths + regularization * strengths.mean())


def _leading_subspace(
    matrix: csr_array, dimensions: int, rng: Generator
) -> tuple[NDArray, NDArray]:
    """Approximate the leading eigenpairs of a regularised adjacency matrix by Chebyshev filtering.

    Only two rounds are run, which is short of convergence. k-means needs no exact eigenvector,
    because any mixture of the leading ones is about constant on each community.

    Returns:
        The approximate eigenvalues in descending order, and their vectors as columns.
    """
    block = subspace.random_block(matrix.shape[0], dimensions, np.float32, rng)
    # The spectrum is estimated to lie in [lowest, highest]. The filter damps it below `cut`.
    highest = min(1, 1.15 / (1 + REGULARIZATION))
    lowest = -highest
    # By Wigner's semicircle law, the eigenvalues that are noise reach up to twice the root mean
    # square of all the eigenvalues.
    cut = min(1.8 * math.sqrt(matrix.data @ matrix.data / matrix.shape[0]), 0.8 * highest)
    for degree in FILTER_DEGREES:
        # A higher degree would amplify the leading vector until rounding hid the others.
        degree = min(degree, int(MAX_LOG_GROWTH / subspace.growth_per_degree(lowest, cut, highest)))
        subspace.chebyshev_filter(matrix, block, degree, lowest, cut, highest)
        subspace.orthonormalize(block)
        values = subspace.rayleigh_ritz(matrix, block)[0]
        # Tighten the estimates for the next round with the eigenvalues just found.
        cut = max(values[-1], 0)
        highest = max(1.03 * values[0], cut + 0.02)
        lowest = min(lowest, -highest)
    return values, subspace.columns_of(block)
