"""Recursive bisection along the Fiedler vector: the algorithms `fiedler` and `divide_merge`.

`fiedler` cuts by the sign of the vector. `divide_merge` takes the best cut along it, which is the
divide phase of Divide-and-Merge (Kurucz et al., 2007, Algorithm 3).
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg.eigen import leading_eigenpairs
from callweave.methods.labels import Labels
from callweave.methods.spectral.embedding import reversed_laplacian
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities, split_largest
from callweave.methods.spectral.redistribute import redistribute
from callweave.methods.spectral.rivals.divide_merge import LEAVES_PER_COMMUNITY, merge
from callweave.settings.methods import SpectralSettings

# The relative residual at which the eigensolver may stop.
TOLERANCE = 1e-3
# Each side of a sweep cut must have at least one node in this many. It starts at the first value
# (the paper's ratio_init) and is lowered towards the last until a cut is accepted.
FIRST_IMBALANCE = 8
LAST_IMBALANCE = 3


def cluster_by_bisection(
    graph: Graph, components: Communities, count: int, settings: SpectralSettings, seed: int
) -> Communities:
    """Bisect the largest community repeatedly, aiming at `count` communities.

    The algorithm `fiedler` stops at that number. `divide_merge` goes on to several times as many,
    and then merges branches of the tree back together.
    """

    def divide(cut: Callable[[Graph, SpectralSettings, Generator], Labels], n: int) -> Communities:
        """Bisect the largest community with `cut` until there are n, or none can be cut."""
        return split_largest(
            components, n, lambda nodes, _, rng: cut(graph.subgraph(nodes), settings, rng), seed
        )

    if settings.algorithm == "fiedler":
        return divide(sign_cut, count)
    return merge(graph, divide(sweep_cut, LEAVES_PER_COMMUNITY * count), count)


def sign_cut(graph: Graph, settings: SpectralSettings, rng: Generator) -> Labels:
    """Bisect a connected graph by the sign of its Fiedler vector, however uneven the sides are.

    Both sides are then made connected.
    """
    sides = (fiedler_vector(graph, settings, rng) > 0).astype(np.int32)
    return redistribute(graph, sides, smallest=1)


def sweep_cut(graph: Graph, settings: SpectralSettings, rng: Generator) -> Labels:
    """Bisect a connected graph at the point along its Fiedler vector with the least cluster ratio.

    The cluster ratio is the ties that are cut divided by the product of the sides' sizes (Kurucz
    et al., 2007, Algorithm 3). If a side is too small once it is made connected, a more even cut is
    required and the search is repeated. All labels are 0 if no cut is accepted.
    """
    n = graph.size
    # Sorting twice gives each node's position along the vector.
    rank = np.argsort(np.argsort(fiedler_vector(graph, settings, rng), kind="stable"))
    left_sizes = np.arange(1, n)
    ratios = _cut_sizes(graph, rank) / (left_sizes * (n - left_sizes))
    for imbalance in range(FIRST_IMBALANCE, LAST_IMBALANCE - 1, -1):
        is_allowed = np.minimum(left_sizes, n - left_sizes) * imbalance >= n
        sides = rank > np.where(is_allowed, ratios, np.inf).argmin()
        parts = redistribute(graph, sides.astype(np.int32), n / (2 * settings.balance))
        if parts.any():
            break
    return parts


def fiedler_vector(graph: Graph, settings: SpectralSettings, rng: Generator) -> NDArray:
    """Return the Laplacian's second-lowest eigenvector, times D^-1/2 in the normalised case."""
    matrix, trivial = reversed_laplacian(graph, settings.laplacian)
    vectors = leading_eigenpairs(matrix, 2, TOLERANCE, settings.solver, rng)[1]
    # A solver may return a mixture of two close eigenvectors. The first is known exactly, so take
    # the combination of the two that is orthogonal to it.
    first, second = trivial @ vectors
    return vectors @ [-second, first] / trivial


def _cut_sizes(graph: Graph, rank: NDArray) -> NDArray:
    """Count the ties that each cut of an ordering of the nodes would sever.

    `rank` is each node's position in the ordering. Item i is for the cut after position i.
    """
    row_rank = rank[graph.rows()]
    # A tie adds 1 at its earlier end and -1 at its later end, so a running sum counts those cut.
    return np.cumsum(
        np.bincount(
            row_rank, weights=np.sign(rank[graph.neighbours] - row_rank), minlength=graph.size
        )
    )[:-1]
