"""The low-rank semidefinite relaxation of graph bisection (Burer and Monteiro, 2003).

Each node is placed on the unit sphere, with the centre of mass at the origin, so that the edges
are as short as possible. An eigenvector can send one tentacle far out and leave all other nodes
close together, which gives an unbalanced cut. On the sphere that cannot happen.

This is the embedding of `spectral.algorithm=sdp`.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.kmeans import normalize_rows

MAX_SWEEPS = 2000


def sphere_embedding(matrix: csr_array, rank: int, rng: Generator, tol: float = 1e-3) -> NDArray:
    """Embed a graph's nodes on the unit sphere, centred on the origin, with neighbours close.

    It minimises Σ w |x_u - x_v|² over the edges, moving one node at a time. An augmented Lagrangian
    enforces the constraint that the points sum to zero.

    Args:
        matrix: The symmetric matrix of the weights w.
        rank: The number of dimensions.
        tol: Stop when a pass over the nodes moves them by no more than this, as a root mean square.
            After `MAX_SWEEPS` passes, the points are returned as they are.

    Returns:
        A row of unit length for each node.
    """
    n = matrix.shape[0]
    points = normalize_rows(rng.standard_normal((n, rank)))
    multiplier, penalty = np.zeros(rank), matrix.data.sum(dtype=float) / n**2
    for _ in range(MAX_SWEEPS):
        moved = _sweep(matrix.indptr, matrix.indices, matrix.data, points, multiplier, penalty)
        multiplier += penalty * points.sum(axis=0) / 2
        if moved <= n * tol**2:
            break
    return points


@kernel
def _sweep(
    starts: NDArray,
    neighbours: NDArray,
    weights: NDArray,
    points: NDArray,
    multiplier: NDArray,
    penalty: float,
) -> float:
    """Move each node in turn to its best place on the unit sphere, with the other nodes fixed.

    A node is pulled towards its neighbours, and pushed away from the centre of mass of the others.

    Args:
        starts: The `indptr` of the graph's CSR matrix.
        neighbours: Its `indices`.
        weights: Its `data`.
        points: A unit row for each node, which is updated in place.
        multiplier: The Lagrange multiplier of the constraint that the points sum to zero.
        penalty: The weight of the quadratic penalty for breaking that constraint.

    Returns:
        The sum of the squared distances that the nodes moved.
    """
    rank, sum_of_points, moved = points.shape[1], points.sum(axis=0), 0.0
    pull = np.empty(rank)
    for v in range(len(points)):
        for d in range(rank):
            # The last term damps the step. In a tiny graph, a single node's move would otherwise
            # throw the centre of mass far from the origin.
            pull[d] = (
                -multiplier[d]
                - penalty * (sum_of_points[d] - points[v, d])
                + penalty * points[v, d]
            )
        for at in span(starts, v):
            for d in range(rank):
                pull[d] += weights[at] * points[neighbours[at], d]
        squared_pull = 0.0
        for d in range(rank):
            squared_pull += pull[d] * pull[d]
        for d in range(rank if squared_pull > 0 else 0):  # A node with no pull stays where it is.
            step = pull[d] / np.sqrt(squared_pull) - points[v, d]
            points[v, d] += step
            sum_of_points[d] += step
            moved += step * step
    return moved
