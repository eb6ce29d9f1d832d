"""Hierarchical k-way spectral clustering, which divides a graph into connected communities.

The method comes from Kurucz, Benczúr, Csalogány and Lukács (2007), "Spectral Clustering in
Telephone Call Graphs", and from chapter 4 of Kurucz's thesis. `paper` has it as published, and
`rivals` has the algorithms that it is compared with. The default algorithm, in `block_model`, is
this project's own: it uses the eigenvectors only to propose splits and lets a block model decide,
so that the number of communities need not be known.

Everything here works on a matrix in memory. Building that matrix, and extending the result to a
graph that is over the memory budget, belong in `callweave.graph`.

Start with `spectral_communities` below, then read `block_model`, `search` and `splitting`.
`likelihood` defines the *support* of a partition, and `ties` the triangle *discount*. A node's
*strength* is the total weight of its ties, and a part's *volume* is its nodes' total strength.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.errors import InputError
from callweave.linalg.adjacency import Adjacency
from callweave.linalg.ordering import inverse
from callweave.linalg.threads import using_threads
from callweave.methods.labels import UNPLACED, renumber_by_size, validate_start
from callweave.methods.spectral.block_model import find_communities
from callweave.methods.spectral.bounds import enforce_bounds, reachable_count
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities, Path
from callweave.methods.spectral.levels import as_communities, nested_levels, supported_parts
from callweave.methods.spectral.paper import cluster_as_published
from callweave.methods.spectral.result import Clustering
from callweave.methods.spectral.rivals import first_release
from callweave.methods.spectral.rivals.bisection import cluster_by_bisection
from callweave.methods.spectral.rules import Rules
from callweave.methods.spectral.search import move_nodes_only
from callweave.methods.spectral.ties import Ties, core_members, densest_cores
from callweave.methods.spectral.warm_start import prepare_warm_start
from callweave.settings.loading import build_section
from callweave.settings.methods import SELF_STOPPING_ALGORITHMS, SpectralSettings
from callweave.settings.tree import ScanSettings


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
    """Divide a graph into connected communities by hierarchical spectral clustering.

    By default, the number of communities is the one that the ties support under a block model, so
    a random graph stays whole. The graph may be disconnected, and an isolated node is a community
    by itself. Neither Spark nor Java is needed.

    Args:
        A: A square sparse matrix of weights. The diagonal is ignored, and a pair that is stored
            both ways takes the larger of its two weights.
        n_communities: How many communities to return. By default, the algorithm decides.
        seed: Seeds the eigensolver and k-means.
        start: For a warm start, the previous label of each row, or -1 for a new node. Only the
            algorithms `block_model` (the default) and `refined` use it. With `level`, it must be
            of that level.
        start_paths: Maps each label in `start` to its previous path, so that the hierarchy is
            kept. By default, the previous communities are taken to be siblings.
        in_core: Whether each row is in a SCAN core. It is read only with `set_aside_cores`. If it
            is then missing, the cores are found with the default `scan` settings.
        threads: How many threads to use; by default, all CPUs. The result does not depend on it.
        **options: The settings under `spectral`, such as `algorithm`, `min_size` and `max_size`.
            Their defaults are those of the job.

    Returns:
        The `labels` of the rows, numbered by decreasing size of community, with the `paths` of
        the communities, the nested `levels` and each row's `confidence`.

    Raises:
        InputError: The matrix is not square or has negative weights, `n_communities` is below 1,
            an option is wrong, or `start`, `start_paths` or `in_core` does not fit.
        ConvergenceError: An eigensolver could not reach its tolerance.

    Warns:
        UserWarning: `n_communities`, `level`, `min_size` or `max_size` could not be met. The
            message says why.

    Examples:
        >>> import numpy as np, scipy.sparse as sp
        >>> A = sp.block_diag([np.ones((6, 6)), np.ones((5, 5))], format="lil")
        >>> A[0, 6] = 1  # a bridge between two cliques
        >>> spectral_communities(A).labels.tolist()
        [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]

        A warm start from previous labels, in which the last node is new:

        >>> spectral_communities(A, start=[7] * 6 + [3] * 4 + [-1]).labels.tolist()
        [0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """
    settings = build_section(SpectralSettings, options)
    if n_communities is not None and n_communities < 1:
        raise InputError(f"n_communities is {n_communities}, but must be at least 1.")
    if n_communities and settings.level:
        warnings.warn("spectral.level was not used, since a number was asked for.", stacklevel=2)
    given = Adjacency.of(A)
    size = given.weights.shape[0]
    previous = None if start is None else _previous_communities(start, start_paths, size)
    if settings.set_aside_cores and in_core is not None and np.shape(in_core) != (size,):
        raise InputError(f"in_core must have one entry for each of the {size:,} rows.")
    with using_threads(threads):
        adjacency, order = given.for_cache()
        previous = previous and replace(previous, labels=previous.labels[order])
        set_aside = _cores_to_set_aside(adjacency, order, in_core, settings)
        graph = Graph.of(adjacency.weights)
        ties = Ties.of(
            graph, set_aside, adjacency.triangles if settings.discount_triangles else None
        )
        relaxed_ties = ties.relax_discount(Rules.of(settings).relaxation)
        found = Communities(labels=np.empty(0, np.int32), paths=[])
        if size:
            found = _find_partition(
                graph, ties, relaxed_ties, n_communities, previous, settings, seed
            )
            found = replace(found, labels=found.labels[inverse(order)]).sort_by_size()
        is_forced = bool(n_communities or settings.level or settings.min_size > 1)
        return Clustering(
            found.labels, found.paths, relaxed_ties, order, settings, seed, threads, is_forced
        )


def _find_partition(
    graph: Graph,
    ties: Ties,
    relaxed_ties: Ties,
    wanted: int | None,
    previous: Communities | None,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Run the algorithm that the settings name, then enforce the number and sizes asked for.

    Args:
        graph: The graph, with weights in proportion to the caller's. It has at least one node.
        ties: The same graph with rescaled weights, both plain and discounted for triangles.
        relaxed_ties: The result of `Ties.relax_discount`, which the default algorithm uses.
        wanted: The number of communities, or None to let the algorithm decide.
        previous: The communities to start from, or None to start from the connected components.
        settings: The settings under `spectral`.
        seed: The seed of all random draws.
    """
    component_labels = renumber_by_size(graph.components())
    component_paths: list[Path] = [(number,) for number in range(component_labels.max() + 1)]
    components = Communities(component_labels, component_paths)
    count = reachable_count(wanted, components.sizes) if wanted else None
    if settings.algorithm in ("fiedler", "divide_merge"):
        if not count:
            # Bisection cannot tell when to stop, so the default algorithm chooses the number.
            default = _find_partition(
                graph,
                ties,
                relaxed_ties,
                wanted=None,
                previous=None,
                settings=SpectralSettings(rules=settings.rules, level=settings.level),
                seed=seed,
            )
            count = len(default.paths)
        found = cluster_by_bisection(graph, components, count, settings, seed)
    elif settings.algorithm not in SELF_STOPPING_ALGORITHMS:
        found = cluster_as_published(graph, ties.in_core, components, count, settings, seed)
    else:
        graph = ties.plain
        start = prepare_warm_start(graph, component_labels, previous) if previous else None
        if start and (count or settings.max_size or settings.level):
            # Tests for splits and merges would undo those that the settings forced last time.
            return enforce_bounds(graph, move_nodes_only(ties, start), count, settings, seed)
        if settings.algorithm == "refined":
            found = first_release.cluster(ties, components, start, settings, seed)
        else:
            found = find_communities(ties, relaxed_ties, components, start, settings, seed)
    if settings.level and not count:
        found = _at_level(relaxed_ties, found, settings, seed)
    return enforce_bounds(graph, found, count, settings, seed)


def _at_level(ties: Ties, found: Communities, settings: SpectralSettings, seed: int) -> Communities:
    """Return the level that `settings.level` names, or the nearest that exists, as communities."""
    found = found.sort_by_size()  # as in `Clustering`, so that the levels are the same
    parts = supported_parts(ties, found, settings, seed)
    coarser, finer = nested_levels(ties.plain, found.labels, parts, Rules.of(settings))
    levels, depth = [*coarser, found.labels, *finer], len(coarser)
    chosen = int(np.clip(depth + settings.level, 0, len(levels) - 1))
    if chosen != depth + settings.level:
        warnings.warn(
            f"spectral.level is {settings.level}, but this graph's levels run from {-depth} to "
            f"{len(finer)}. Level {chosen - depth} was taken.",
            stacklevel=4,
        )
    return as_communities(found, levels[chosen])


def _cores_to_set_aside(
    graph: Adjacency, order: NDArray, in_core: ArrayLike | None, settings: SpectralSettings
) -> NDArray:
    """Return a mask of the nodes to leave out of embeddings because they are in SCAN cores.

    The mask is all False unless `set_aside_cores` is on. The cores are computed here if the caller
    did not give `in_core`, in which node i of the graph is row `order[i]`.
    """
    if not settings.set_aside_cores:
        return np.zeros(len(order), bool)
    mask = (
        core_members(graph, ScanSettings()) if in_core is None else np.asarray(in_core, bool)[order]
    )
    if settings.algorithm in SELF_STOPPING_ALGORITHMS:
        return mask
    return densest_cores(graph, mask, Rules.of(settings).max_core_share)


def _previous_communities(
    start: ArrayLike, paths: Mapping[int, Sequence[int]] | None, size: int
) -> Communities | None:
    """Validate a warm start's labels and paths, and renumber the labels from 0.

    New nodes keep the label -1. `paths` gives each community's position in the tree of splits;
    without it, all become children of one root. Return None if every label is -1, because there is
    then nothing to start from.
    """
    labels = validate_start(start, size)
    ids = np.unique(labels[labels != UNPLACED])
    renumbered = np.where(labels == UNPLACED, UNPLACED, np.searchsorted(ids, labels)).astype(
        np.int32
    )
    if paths is not None and not set(ids.tolist()) <= set(paths):
        raise InputError("start_paths must hold a path for each community in start.")
    previous_paths = [(0, c) if paths is None else tuple(paths[c]) for c in ids.tolist()]
    return Communities(renumbered, previous_paths) if previous_paths else None
