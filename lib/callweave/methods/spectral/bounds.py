"""Meet the user's demands on the number and sizes of communities, or say why that cannot be."""

import heapq
import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from callweave.linalg.threads import in_parallel
from callweave.methods.labels import UNPLACED, Labels, by_size, compact
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities, Leaf, children, draws
from callweave.methods.spectral.likelihood import support
from callweave.methods.spectral.merging import Quotient, merge_pairs
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.proposal import propose
from callweave.methods.spectral.redistribute import place_outliers, redistribute
from callweave.settings.tree import SpectralSettings

LOPSIDED = 20  # a forced cut must take off at least one node in this many


def reachable_count(wanted: int, components: NDArray) -> int:
    """Communities are connected, so of too many components, the minor ones come on top."""
    if len(components) <= wanted:
        return wanted
    minor = int((components * wanted < components.max()).sum())
    count = max(wanted + minor, len(components))
    _warn(
        f"{wanted:,} communities were asked for, but the graph has {len(components):,} connected "
        f"components, and no community spans two. There are {count:,}."
    )
    return count


def within_bounds(
    graph: Graph, found: Communities, count: int | None, settings: SpectralSettings, seed: int
) -> Communities:
    smallest, largest = settings.min_size, settings.max_size or graph.size
    if found.sizes.max() > largest:
        found = _cut(graph, found, lambda size: size > largest, math.inf, settings, seed)
    if smallest > 1:
        found = _joined(graph, found, lambda sizes: sizes.min(axis=0) < smallest, 0, largest)
    if count and len(found.paths) > count:
        found = _joined(graph, found, lambda sizes: sizes[0] > 0, count, largest)
    if count and len(found.paths) < count:
        found = _cut(graph, found, lambda size: size >= 2 * smallest, count, settings, seed)
    _explain_shortfall(found.sizes, count, smallest, largest)
    return found


def _joined(
    graph: Graph,
    found: Communities,
    is_wanted: Callable[[NDArray], NDArray],
    count: int,
    largest: int,
) -> Communities:
    """Merge the neighbours with the highest rate of ties between them, down to `count` at most."""
    quotient = Quotient.of(graph, found.labels)
    for _ in range(len(found.paths)):
        ends, sizes = quotient.pairs(), found.sizes
        rate = quotient.between.weights / quotient.volumes[ends].prod(axis=0)
        allowed = np.flatnonzero(is_wanted(sizes[ends]) & (sizes[ends].sum(axis=0) <= largest))
        if len(sizes) <= count or not len(allowed):
            break
        # Each community's best offer, and only the best few of those: the rest may yet change.
        allowed = allowed[np.argsort(-rate[allowed], kind="stable")]
        offers = allowed[np.sort(np.unique(ends[0, allowed], return_index=True)[1])]
        most = math.ceil(min(len(sizes) - count, len(offers)) / 4)
        found, renamed = merge_pairs(found, ends[:, offers[:most]].T)
        quotient = quotient.merged(renamed)
    return found


def _cut(
    graph: Graph,
    found: Communities,
    is_wanted: Callable[[int], bool],
    count: float,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Cut communities, the best supported cut first, up to `count` at most."""
    done: list[Leaf] = []
    waiting: list = []

    def best_cut(leaf: Leaf) -> tuple | None:
        if not is_wanted(len(leaf[1])):
            return None
        own = graph.subgraph(leaf[1])
        parts = _forced_cut(own, settings, draws(seed, leaf[0], purpose=1))
        return (-support(own, parts), leaf, parts) if parts.any() else None

    fresh = found.leaves()
    for _ in range(graph.size):
        for leaf, cut in zip(fresh, in_parallel(best_cut, fresh), strict=True):
            heapq.heappush(waiting, cut) if cut else done.append(leaf)
        room = count - len(done) - len(waiting)
        if room <= 0 or not waiting:
            break
        _, leaf, parts = heapq.heappop(waiting)
        if parts.max() > room:
            surplus = np.where(parts > room, UNPLACED, parts).astype(np.int32)
            parts = place_outliers(graph.subgraph(leaf[1]), surplus)
        fresh = children(leaf, parts)
    return Communities.of(done + [leaf for _, leaf, _ in waiting], graph.size)


def _forced_cut(graph: Graph, settings: SpectralSettings, rng: Generator) -> Labels:
    """Connected parts of at least `min_size`, largest first: two, unless it is like a star."""
    fair = max(settings.min_size, graph.size // LOPSIDED)
    proposed = compact(propose(graph, np.zeros(graph.size, bool), 2, 2, settings, rng))
    for attempt in (move_nodes(graph, proposed, sweeps=5, pay_for_labels=False), proposed):
        if (parts := redistribute(graph, attempt, fair)).any():
            return by_size(parts)
    nearest_first = breadth_first_order(graph.matrix(), 0, return_predecessors=False)
    is_far = np.zeros(graph.size, np.int32)
    is_far[nearest_first[graph.size // 2 :]] = 1
    return by_size(redistribute(graph, graph.pieces(is_far), settings.min_size))


def _explain_shortfall(sizes: NDArray, count: int | None, smallest: int, largest: int) -> None:
    if count and len(sizes) != count:
        cause = (
            f"there are only {sizes.sum():,} nodes"
            if count > sizes.sum()
            else "of the bounds on size"
        )
        _warn(f"There are {len(sizes):,} communities instead of {count:,}, because {cause}.")
    if outside := int(((sizes < smallest) | (sizes > largest)).sum()):
        _warn(
            f"{outside:,} communities are outside the bounds on size: they are small components, "
            "or no merge or connected cut was found that keeps within both bounds."
        )


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=3)
