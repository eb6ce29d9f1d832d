"""Nodes as points: the leading eigenvectors of D^-1/2 A D^-1/2."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import diags_array

from callweave.linalg.eigen import leading_pairs
from callweave.methods.spectral.graph import Graph

TOLERANCE = 1e-2


def embed(graph: Graph, dimensions: int, rng: Generator) -> NDArray:
    scale = diags_array(graph.strengths() ** -0.5)
    normalized = (scale @ graph.matrix() @ scale).tocsr()
    return leading_pairs(normalized, min(dimensions, graph.size), TOLERANCE, rng)[1]


def normalize_rows(points: NDArray) -> NDArray:
    """Put the points on the unit sphere, where a node's degree no longer shows."""
    lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
    return points / np.maximum(lengths, 1e-30)[:, None]
