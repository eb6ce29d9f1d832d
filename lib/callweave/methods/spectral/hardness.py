"""Measure how hard a graph is to cluster, by its singular values (Kurucz's thesis, Table 5.1).

`callweave describe` reports these figures.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.eigen import leading_eigenpairs
from callweave.methods.labels import renumber_by_size
from callweave.methods.spectral.embedding import normalized_adjacency
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.proposal import reduce_graph
from callweave.settings.methods import SpectralSettings

# How many singular values or eigenvalues are reported. The thesis compares graphs by the 15th.
N_VALUES = 15
# The relative residual at which the eigensolver may stop.
TOLERANCE = 1e-3


class Hardness(NamedTuple):
    """The spectrum of a graph's largest component, with and without the thesis's two reductions.

    Both dictionaries have the keys "plain" (no reduction), "tentacles" (tentacles contracted),
    "cores" (SCAN cores removed) and "both".

    Attributes:
        singular_values: The largest singular values of D^-1/2 A D^-1/2, in descending order.
        nodes: The number of nodes in the reduced graph.
        tentacles: For each node that absorbed others when tentacles were contracted, how many.
    """

    singular_values: dict[str, list[float]]
    nodes: dict[str, int]
    tentacles: NDArray


def hardness(matrix: csr_array, in_core: NDArray[np.bool_], rng: Generator) -> Hardness:
    """Compute the leading singular values of the largest component under each reduction.

    The reductions remove SCAN cores (dense groups), contract tentacles (chains and trees of
    low-degree nodes), or do both, with the settings of the published algorithm.

    Args:
        matrix: A symmetric matrix of weights with an empty diagonal.
        in_core: Whether each row is in a SCAN core.
        rng: The source of the eigensolver's starting vectors.

    Returns:
        The singular values and size of each reduced graph, and the sizes of the tentacles.
    """
    whole, paper = Graph.of(matrix), SpectralSettings(algorithm="paper", branching=8)
    giant = np.flatnonzero(renumber_by_size(whole.components()) == 0).astype(np.int32)
    graph, in_core = whole.subgraph(giant), in_core[giant]
    max_share, degree = 1 / (paper.branching * paper.balance), paper.tentacle_degree
    reductions = {
        "plain": reduce_graph(
            graph, np.zeros_like(in_core), tentacle_degree=0, max_share=max_share
        ),
        "tentacles": reduce_graph(graph, np.zeros_like(in_core), degree, max_share),
        "cores": reduce_graph(graph, in_core, tentacle_degree=0, max_share=max_share),
        "both": reduce_graph(graph, in_core, degree, max_share),
    }
    # Item 2 maps each node to the reduced node that stands for it.
    absorbed = np.bincount(reductions["tentacles"][2]) - 1
    return Hardness(
        {name: _singular_values(reduced, rng) for name, (reduced, _, _) in reductions.items()},
        {name: reduced.size for name, (reduced, _, _) in reductions.items()},
        absorbed[absorbed > 0],
    )


def leading_eigenvalues(matrix: csr_array, rng: Generator) -> list[float]:
    """Return up to `N_VALUES` of a symmetric matrix's largest eigenvalues, in descending order."""
    count = min(N_VALUES, matrix.shape[0])
    return leading_eigenpairs(matrix, count, TOLERANCE, "chebyshev", rng)[0].tolist()


def _singular_values(graph: Graph, rng: Generator) -> list[float]:
    """Return the largest singular values of D^-1/2 A D^-1/2, in descending order.

    The matrix is symmetric, so they are the magnitudes of the eigenvalues at both ends of its
    spectrum.
    """
    matrix = normalized_adjacency(graph, regularization=0)
    top, bottom = leading_eigenvalues(matrix, rng), leading_eigenvalues(-matrix, rng)
    values = top + bottom[: graph.size - len(top)]  # in a tiny graph the two ends overlap
    return sorted((min(abs(value), 1.0) for value in values), reverse=True)[:N_VALUES]
