"""Hierarchical k-way spectral clustering (Kurucz, Benczúr, Csalogány and Lukács, 2007)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.errors import InputError
from callweave.linalg.matrices import as_undirected
from callweave.linalg.threads import using_threads
from callweave.methods.labels import UNPLACED, by_size, checked_start
from callweave.methods.spectral.block_model import find_communities
from callweave.methods.spectral.bounds import reachable_count, within_bounds
from callweave.methods.spectral.carrying import carried_over
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.paper import cluster_as_published
from callweave.methods.spectral.result import Clustering
from callweave.methods.spectral.rivals import first_release
from callweave.methods.spectral.rivals.bisection import bisected
from callweave.methods.spectral.search import with_nodes_moved
from callweave.methods.spectral.ties import Ties, core_members
from callweave.settings.loading import validated
from callweave.settings.tree import SELF_STOPPING, ScanSettings, SpectralSettings


def spectral_communities(
    A: Any,
    n_communities: int | None = None,
    seed: int = 0,
    *,
    start: ArrayLike | None = None,
    start_paths: Mapping[int, Sequence[int]] | None = None,
    in_core: ArrayLike | None = None,
    threads: int | None = None,
    **options: Any,
) -> Clustering:
    """Cut a graph into connected communities: as many as its ties bear out, or `n_communities`.

    `options` are the settings under `spectral`. A number or size that cannot be met is explained in
    a UserWarning. With `set_aside_cores`, `in_core` may say for each row whether it is in a core.
    `start` holds an earlier community for each row, or -1, and `start_paths` the path of each.

    >>> import numpy as np, scipy.sparse as sp
    >>> A = sp.block_diag([np.ones((6, 6)), np.ones((5, 5))], format="lil")
    >>> A[0, 6] = 1  # a bridge between two cliques
    >>> spectral_communities(A).labels.tolist()
    [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """
    settings = validated(SpectralSettings, options)
    if n_communities is not None and n_communities < 1:
        raise InputError(f"n_communities is {n_communities}, but must be at least 1.")
    graph = Graph.of(as_undirected(A))
    earlier = None if start is None else _earlier(start, start_paths, graph.size)
    with using_threads(threads):
        set_aside = _set_aside(graph, in_core, settings)
        ties = Ties.of(graph, set_aside, discount=settings.discount_triangles)
        found = Communities(np.empty(0, np.int32), [])
        if graph.size:
            found = _communities(graph, ties, n_communities, earlier, settings, seed).tidied()
        return Clustering(found.labels, found.paths, ties.eased(), settings, seed, threads)


def _communities(
    graph: Graph,
    ties: Ties,
    wanted: int | None,
    earlier: Communities | None,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    pieces = by_size(graph.pieces())
    components = Communities(pieces, [(number,) for number in range(pieces.max() + 1)])
    count = reachable_count(wanted, components.sizes) if wanted else None
    if settings.algorithm in ("fiedler", "divide_merge"):  # they cannot tell when to stop
        count = count or len(_communities(graph, ties, None, None, SpectralSettings(), seed).paths)
        found = bisected(graph, components, count, settings, seed)
    elif settings.algorithm not in SELF_STOPPING:
        found = cluster_as_published(graph, ties.in_core, components, count, settings, seed)
    else:
        graph = ties.plain
        start = carried_over(graph, pieces, earlier) if earlier else None
        if start and (count or settings.max_size):
            found = with_nodes_moved(ties, start)
        elif settings.algorithm == "refined":
            found = first_release.cluster(ties, components, start, settings, seed)
        else:
            found = find_communities(ties.eased(), components, start, settings, seed)
    return within_bounds(graph, found, count, settings, seed)


def _set_aside(graph: Graph, in_core: ArrayLike | None, settings: SpectralSettings) -> NDArray:
    if not settings.set_aside_cores:
        return np.zeros(graph.size, bool)
    if in_core is None:
        return core_members(graph, ScanSettings())
    if np.shape(in_core) != (graph.size,):
        raise InputError(f"in_core must have one entry for each of the {graph.size:,} rows.")
    return np.asarray(in_core, bool)


def _earlier(
    start: ArrayLike, paths: Mapping[int, Sequence[int]] | None, size: int
) -> Communities | None:
    """Renumber the previous labels from 0. Return None if every label is -1."""
    labels = checked_start(start, size)
    ids = np.unique(labels[labels != UNPLACED])
    numbers = np.where(labels == UNPLACED, UNPLACED, np.searchsorted(ids, labels)).astype(np.int32)
    if paths is not None and not set(ids.tolist()) <= set(paths):
        raise InputError("start_paths must hold a path for each community in start.")
    places = [(0, c) if paths is None else tuple(paths[c]) for c in ids.tolist()]
    return Communities(numbers, places) if places else None
