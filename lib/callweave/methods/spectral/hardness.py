"""How hard a graph is to cluster, by its singular values (Kurucz's thesis, Table 5.1)."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.eigen import leading_eigenpairs
from callweave.methods.labels import by_size
from callweave.methods.spectral.embedding import normalized
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.proposal import skeleton_of
from callweave.settings.tree import SpectralSettings

VALUES = 15
TOLERANCE = 1e-3


class Hardness(NamedTuple):
    singular_values: dict[str, list[float]]  # by what was done to the largest component
    nodes: dict[str, int]  # that were left
    tentacles: NDArray  # the nodes contracted into each node that took any


def hardness(matrix: csr_array, in_core: NDArray[np.bool_], rng: Generator) -> Hardness:
    """Cores are removed and tentacles contracted as the published algorithm does it."""
    whole, paper = Graph.of(matrix), SpectralSettings(algorithm="paper")
    giant = np.flatnonzero(by_size(whole.pieces()) == 0).astype(np.int32)
    graph, in_core = whole.subgraph(giant), in_core[giant]
    largest, degree = 1 / (paper.branching * paper.balance), paper.tentacle_degree
    skeletons = {
        "plain": skeleton_of(graph, np.zeros_like(in_core), 0, largest),
        "tentacles": skeleton_of(graph, np.zeros_like(in_core), degree, largest),
        "cores": skeleton_of(graph, in_core, 0, largest),
        "both": skeleton_of(graph, in_core, degree, largest),
    }
    contracted = np.bincount(skeletons["tentacles"][2]) - 1
    return Hardness(
        {name: _singular_values(left, rng) for name, (left, _, _) in skeletons.items()},
        {name: left.size for name, (left, _, _) in skeletons.items()},
        contracted[contracted > 0],
    )


def leading_values(matrix: csr_array, rng: Generator) -> list[float]:
    count = min(VALUES, matrix.shape[0])
    return leading_eigenpairs(matrix, count, TOLERANCE, "chebyshev", rng)[0].tolist()


def _singular_values(graph: Graph, rng: Generator) -> list[float]:
    """Of D^-1/2 A D^-1/2: the eigenvalues of largest magnitude, from either end."""
    matrix = normalized(graph, 0)
    top, bottom = leading_values(matrix, rng), leading_values(-matrix, rng)
    values = top + bottom[: graph.size - len(top)]  # in a tiny graph the two ends overlap
    return sorted((min(abs(value), 1.0) for value in values), reverse=True)[:VALUES]
