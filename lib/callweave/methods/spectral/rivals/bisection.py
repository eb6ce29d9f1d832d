"""Recursive bisection along the second eigenvector: Fiedler's, and Divide-and-Merge."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg.eigen import leading_eigenpairs
from callweave.methods.labels import Labels
from callweave.methods.spectral.embedding import laplacian_of
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities, split_largest
from callweave.methods.spectral.redistribute import redistribute
from callweave.methods.spectral.rivals.divide_merge import OVERSPLIT, merge
from callweave.settings.tree import SpectralSettings

TOLERANCE = 1e-3
FIRST_IMBALANCE = 8  # the paper's ratio_init: each side has at least one node in this many
LAST_IMBALANCE = 3


def bisected(
    graph: Graph, components: Communities, count: int, settings: SpectralSettings, seed: int
) -> Communities:
    def divided(cut: Callable[[Graph, SpectralSettings, Generator], Labels], n: int) -> Communities:
        return split_largest(
            components, n, lambda nodes, _, rng: cut(graph.subgraph(nodes), settings, rng), seed
        )

    if settings.algorithm == "fiedler":
        return divided(by_sign, count)
    return merge(graph, divided(by_sweep, OVERSPLIT * count), count)


def by_sign(graph: Graph, settings: SpectralSettings, rng: Generator) -> Labels:
    """Fiedler's cut, with no care for balance."""
    sides = (fiedler_vector(graph, settings, rng) > 0).astype(np.int32)
    return redistribute(graph, sides, smallest=1)


def by_sweep(graph: Graph, settings: SpectralSettings, rng: Generator) -> Labels:
    """The cut of least cluster ratio along the vector (Kurucz et al. 2007, Algorithm 3)."""
    n = graph.size
    place = np.argsort(np.argsort(fiedler_vector(graph, settings, rng), kind="stable"))
    before = np.arange(1, n)
    ratios = _ties_cut(graph, place) / (before * (n - before))
    for imbalance in range(FIRST_IMBALANCE, LAST_IMBALANCE - 1, -1):
        is_allowed = np.minimum(before, n - before) * imbalance >= n
        sides = place > np.where(is_allowed, ratios, np.inf).argmin()
        parts = redistribute(graph, sides.astype(np.int32), n / (2 * settings.balance))
        if parts.any():
            break
    return parts


def fiedler_vector(graph: Graph, settings: SpectralSettings, rng: Generator) -> NDArray:
    matrix, trivial = laplacian_of(graph, settings.laplacian)
    vectors = leading_eigenpairs(matrix, 2, TOLERANCE, settings.solver, rng)[1]
    # A solver may mix two close eigenvectors. The first is known, so take what is square to it.
    first, second = trivial @ vectors
    return vectors @ [-second, first] / trivial


def _ties_cut(graph: Graph, place: NDArray) -> NDArray:
    """For each place but the last, the ties that a cut just after it would sever."""
    own = place[graph.rows()]
    return np.cumsum(np.bincount(own, np.sign(place[graph.neighbours] - own), graph.size))[:-1]
