"""Enforce the number and sizes of communities that the user asked for, or warn that they are unmet.

This step follows every algorithm, and is the project's own design.
"""

import heapq
import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from callweave.linalg.threads import in_parallel
from callweave.methods.labels import UNPLACED, Labels, compact, renumber_by_size
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities, Leaf, child_leaves, community_rng
from callweave.methods.spectral.likelihood import support
from callweave.methods.spectral.merging import QuotientGraph, merge_pairs
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.proposal import propose
from callweave.methods.spectral.redistribute import place_outliers, redistribute
from callweave.settings.methods import SpectralSettings

# A forced cut along the eigenvectors must put at least one node in this many on its smaller side.
MAX_IMBALANCE = 20


def reachable_count(wanted: int, component_sizes: NDArray) -> int:
    """Return the number of communities to aim for, and warn if components force it above `wanted`.

    No community spans two components. If there are more components than `wanted`, the minor ones
    (smaller than the largest divided by `wanted`) are not counted against it. For example, asking
    for 3 communities in a graph with one large component and 10 isolated nodes gives 13.
    """
    if len(component_sizes) <= wanted:
        return wanted
    n_minor = int((component_sizes * wanted < component_sizes.max()).sum())
    count = max(wanted + n_minor, len(component_sizes))
    _warn(
        f"{wanted:,} communities were asked for, but the graph has {len(component_sizes):,} "
        f"connected components, and no community can span two, so there will be {count:,}."
    )
    return count


def enforce_bounds(
    graph: Graph, found: Communities, count: int | None, settings: SpectralSettings, seed: int
) -> Communities:
    """Cut and merge communities to meet `max_size`, then `min_size`, then the number `count`.

    Communities stay connected, so a bound may be out of reach. A UserWarning then says why.
    """
    min_size, max_size = settings.min_size, settings.max_size or graph.size
    if found.sizes.max() > max_size:
        found = _cut_communities(
            graph,
            found,
            should_cut=lambda size: size > max_size,
            count=math.inf,
            settings=settings,
            seed=seed,
        )
    if min_size > 1:
        found = _merge_neighbours(
            graph,
            found,
            should_merge=lambda sizes: sizes.min(axis=0) < min_size,
            count=0,
            max_size=max_size,
        )
    if count and len(found.paths) > count:
        # The test is always true: any adjacent pair may merge.
        found = _merge_neighbours(graph, found, lambda sizes: sizes[0] > 0, count, max_size)
    if count and len(found.paths) < count:
        found = _cut_communities(
            graph, found, lambda size: size >= 2 * min_size, count, settings, seed
        )
    _warn_of_unmet_bounds(found.sizes, count, min_size, max_size)
    return found


def _merge_neighbours(
    graph: Graph,
    found: Communities,
    should_merge: Callable[[NDArray], NDArray],
    count: int,
    max_size: int,
) -> Communities:
    """Merge adjacent communities, beginning with the pairs that are most densely tied.

    Pairs are ranked by the weight between them divided by the product of their volumes (the total
    weight of their members' ties).

    Args:
        graph: The whole graph.
        found: Its communities.
        should_merge: Takes the sizes of pairs, as two rows, and says which pairs are to be merged.
        count: Merging stops when no more than this many communities are left.
        max_size: The most members that a merged community may have.
    """
    quotient = QuotientGraph.of(graph, found.labels)
    for _ in range(len(found.paths)):
        ends, sizes = quotient.pairs(), found.sizes
        rate = quotient.between.weights / quotient.volumes[ends].prod(axis=0)
        allowed = np.flatnonzero(should_merge(sizes[ends]) & (sizes[ends].sum(axis=0) <= max_size))
        if len(sizes) <= count or not len(allowed):
            break
        # Take each community's best pair, and merge only the best quarter of those, because the
        # merges may change the ranking of the rest.
        allowed = allowed[np.argsort(-rate[allowed], kind="stable")]
        # `return_index` finds each community's first pair in that order, which is its best.
        best_pairs = allowed[np.sort(np.unique(ends[0, allowed], return_index=True)[1])]
        n_merges = math.ceil(min(len(sizes) - count, len(best_pairs)) / 4)
        found, new_numbers = merge_pairs(found, ends[:, best_pairs[:n_merges]].T)
        quotient = quotient.contract(new_numbers)
    return found


def _cut_communities(
    graph: Graph,
    found: Communities,
    should_cut: Callable[[int], bool],
    count: float,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Cut communities even if the ties do not support it, making the best supported cuts first.

    Args:
        graph: The whole graph.
        found: Its communities.
        should_cut: Takes the size of a community and says whether it is to be cut. The parts of a
            cut are asked in turn.
        count: Cutting stops when there are this many communities. It may be infinite.
        settings: The settings under `spectral`.
        seed: The seed of all random draws.
    """
    # A leaf is a community as (path, members). `waiting` is a heap of the cuts not yet made.
    done: list[Leaf] = []
    waiting: list = []

    def best_cut(leaf: Leaf) -> tuple | None:
        """Return a heap entry (-support, leaf, parts) for a community's cut, or None for no cut."""
        if not should_cut(len(leaf[1])):
            return None
        subgraph = graph.subgraph(leaf[1])
        parts = _forced_cut(subgraph, settings, community_rng(seed, leaf[0], purpose=1))
        return (-support(subgraph, parts), leaf, parts) if parts.any() else None

    untried = found.leaves()
    for _ in range(graph.size):
        for leaf, cut in zip(untried, in_parallel(best_cut, untried), strict=True):
            heapq.heappush(waiting, cut) if cut else done.append(leaf)
        n_missing = count - len(done) - len(waiting)
        if n_missing <= 0 or not waiting:
            break
        _, leaf, parts = heapq.heappop(waiting)
        if parts.max() > n_missing:
            # The cut would exceed `count`, so its smallest parts are dissolved into the others.
            surplus = np.where(parts > n_missing, UNPLACED, parts).astype(np.int32)
            parts = place_outliers(graph.subgraph(leaf[1]), surplus)
        untried = child_leaves(leaf, parts)
    return Communities.of(done + [leaf for _, leaf, _ in waiting], graph.size)


def _forced_cut(graph: Graph, settings: SpectralSettings, rng: Generator) -> Labels:
    """Cut a connected graph into connected parts of at least `min_size`, numbered by size.

    A two-way spectral cut is tried first. If it is too uneven, the graph is halved by
    breadth-first order, and each large enough component of a half becomes a part, so a star may
    yield many parts. All labels are 0 if no cut is found.
    """
    min_part_size = max(settings.min_size, graph.size // MAX_IMBALANCE)
    proposed = compact(
        propose(
            graph, in_core=np.zeros(graph.size, bool), k=2, dimensions=2, settings=settings, rng=rng
        )
    )
    # Moving nodes improves the cut but can shrink one side, so the unmoved cut is tried next.
    for attempt in (move_nodes(graph, proposed, sweeps=5, use_size_prior=False), proposed):
        if (parts := redistribute(graph, attempt, min_part_size)).any():
            return renumber_by_size(parts)
    nearest_first = breadth_first_order(graph.matrix(), i_start=0, return_predecessors=False)
    is_far = np.zeros(graph.size, np.int32)
    is_far[nearest_first[graph.size // 2 :]] = 1
    return renumber_by_size(redistribute(graph, graph.components(is_far), settings.min_size))


def _warn_of_unmet_bounds(sizes: NDArray, count: int | None, min_size: int, max_size: int) -> None:
    """Warn if the number of communities is not `count`, or if any size is outside the bounds."""
    if count and len(sizes) != count:
        cause = (
            f"there are only {sizes.sum():,} nodes"
            if count > sizes.sum()
            else "of the bounds on size (min_size and max_size)"
        )
        _warn(f"There are {len(sizes):,} communities instead of {count:,}, because {cause}.")
    if n_outside := int(((sizes < min_size) | (sizes > max_size)).sum()):
        _warn(
            f"{n_outside:,} communities are outside the bounds on size: they are small components, "
            "or no merge or connected cut was found that keeps within both bounds."
        )


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=3)
