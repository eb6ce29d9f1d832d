"""Compile the numba kernels of the default methods ahead of time, for `callweave compile`."""

import numpy as np
from scipy.sparse import csr_array

from callweave.linalg.adjacency import Adjacency
from callweave.linalg.lookup import HashIndex
from callweave.linalg.matrices import as_undirected
from callweave.linalg.union_find import smallest_connected
from callweave.methods.autopart import autopart
from callweave.methods.centrality import node_measures
from callweave.methods.circles import circles, hours
from callweave.methods.spectral import spectral_communities
from callweave.methods.spoken import spoken

# The sample graph: planted towns of so many nodes, with one clique for SpokEn to find.
TOWNS, TOWN_SIZE, CLIQUE_SIZE = 6, 200, 20


def compile_kernels() -> None:
    """Run each default method on a small graph, so that numba compiles and caches its kernels.

    numba compiles a kernel separately for each type of argument, so the inputs here have the same
    types as those of a real run.
    """
    rng, town = np.random.default_rng(0), np.repeat(np.arange(TOWNS), TOWN_SIZE)
    # Two nodes are far likelier to be tied if they are in the same town.
    ties = rng.random((len(town),) * 2) < np.where(town[:, None] == town, 0.02, 0.0005)
    ties[:CLIQUE_SIZE, :CLIQUE_SIZE] = True
    matrix = csr_array(as_undirected(ties), dtype=np.float32)
    found = spectral_communities(matrix)
    _ = found.levels, found.confidence  # These are computed only when they are read.
    spectral_communities(matrix, start=found.labels, set_aside_cores=True)
    spoken(matrix, start=spoken(matrix, communities=found.labels).groups, communities=found.labels)
    autopart(matrix, start=autopart(matrix).labels)
    circles(matrix)
    # Nine arbitrary bit masks of calling hours are enough to compile this kernel.
    hours.fit_profiles(rng.integers(2**16, size=(9, hours.WORDS)), np.ones(9, np.int64))
    node_measures(Adjacency(matrix))
    smallest_connected(2, [np.array([[0], [1]], np.int32)])
    HashIndex(np.arange(9)).rows(np.arange(9))
