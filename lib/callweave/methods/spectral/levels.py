"""Find coarser and finer partitions that nest with the communities.

The choice of levels is this project's own design. Most are found by Louvain's method (Blondel et
al., 2008), at resolutions that halve or double.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import Labels, compact
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.merging import QuotientGraph
from callweave.methods.spectral.redistribute import absorb_singletons
from callweave.methods.spectral.rules import Rules
from callweave.methods.spectral.search import split_recursively
from callweave.methods.spectral.splitting import split
from callweave.methods.spectral.ties import Ties
from callweave.settings.methods import SpectralSettings

# The resolutions of modularity at which ever coarser levels are sought, and those of 0.2.0.
COARSER_RESOLUTIONS = tuple(2.0**power for power in range(12, -3, -1))
SECOND_RELEASE_RESOLUTIONS = (1.0, 0.4, 0.15, 0.05)
FINER_RESOLUTIONS = tuple(2.0**power for power in range(1, 13))
# A level is worth having if the next finer one has at least this many times as many groups.
MIN_STEP = 1.5
# The nodes of a graph with more entries are not grouped by modularity, which would take too long.
MAX_ENTRIES_TO_DIVIDE = 1_000_000
# Communities are merged if their modularity is below this share of the next coarser level's.
MIN_MODULARITY_SHARE = 0.8
# The cap on the aggregations of Louvain's method, and on the sweeps before each aggregation.
MAX_ROUNDS = 30


def supported_parts(
    ties: Ties, found: Communities, settings: SpectralSettings, seed: int
) -> Labels:
    """Split each community once, if the ties support that without the triangle discount."""
    threshold = partial(Rules.of(settings).threshold, ties.plain.size, 0)
    try_split = partial(split, threshold, settings)
    split_all = np.ones(len(found.paths), bool)
    return split_recursively(ties.without_discount(), found, split_all, try_split, seed, 1).labels


def nested_levels(
    graph: Graph, labels: Labels, parts: Labels, rules: Rules
) -> tuple[list[Labels], list[Labels]]:
    """Return the partitions that are coarser than `labels` and those that are finer.

    Each list begins with its coarsest. Coarser levels merge communities by modularity. The first
    finer level is `parts`, from `supported_parts`. If those are few, modularity divides them
    further. With `labels`, there are at most `rules.max_levels`.
    """
    finer = [parts] if parts.max() > labels.max() else []
    quotient = QuotientGraph.of(graph, labels)
    if rules.spreads_levels:
        # Modularity would divide even a random graph, so a graph that was left whole stays so.
        if len(quotient.between.neighbours) and parts.max() + 1 < 2 * (labels.max() + 1):
            finer += _divided_by_modularity(graph, parts)
        groupings = list(_coarser_groupings(quotient, COARSER_RESOLUTIONS, MIN_STEP))
        room = min(rules.max_levels - 1 - len(finer), len(groupings))
        chosen = np.linspace(0, len(groupings) - 1, room).round().astype(int)
        groupings = [groupings[at] for at in chosen]
    else:
        groupings = list(_coarser_groupings(quotient, SECOND_RELEASE_RESOLUTIONS, step=1))
        groupings = groupings[: rules.max_levels - 1 - len(finer)]
    return [grouping[labels] for grouping in reversed(groupings)], finer


def as_communities(found: Communities, level: Labels) -> Communities:
    """Return a level as communities, each under the path of the one with most of its members."""
    overlaps = csr_array((np.ones(len(level)), (level, found.labels)))
    siblings: Counter[int] = Counter()
    paths = []
    for parent in np.ravel(overlaps.argmax(axis=1)).tolist():
        paths.append((*found.paths[parent], siblings[parent]))
        siblings[parent] += 1
    return Communities(level, paths)


def coarsen_if_more_modular(graph: Graph, found: Communities) -> Communities:
    """Merge the communities by Louvain's method if that raises modularity by more than a quarter.

    A dense graph has evidence even for faint divisions, such as the year groups within a college's
    halls of residence. These are real, but make poor communities, because most of their members'
    ties lead outside. They can still appear as a finer level. A merged community takes the path of
    its largest part.
    """
    groups = _louvain(QuotientGraph.of(graph, found.labels), resolution=1.0)
    if graph.modularity(found.labels) >= MIN_MODULARITY_SHARE * graph.modularity(
        groups[found.labels]
    ):
        return found
    by_growing_size = np.argsort(found.sizes, kind="stable")
    largest = np.empty(groups.max() + 1, np.int32)
    largest[groups[by_growing_size]] = by_growing_size  # A group's largest is written last.
    return found.with_labels(largest[groups][found.labels])


def _coarser_groupings(
    quotient: QuotientGraph, resolutions: Sequence[float], step: float
) -> Iterator[Labels]:
    """Yield the group of each community, for ever coarser groupings that nest in each other.

    Each has at least `step` times fewer groups than the one before. Components are not counted,
    since nothing can merge them, and a grouping that has nothing else is skipped.
    """
    n_components = quotient.between.components().max() + 1
    groups: Labels = np.arange(quotient.between.size, dtype=np.int32)
    n_before = len(groups)
    for resolution in resolutions:
        merged = _louvain(quotient, resolution)
        count = merged.max() + 1
        if n_components < count < len(merged):
            quotient, groups = quotient.contract(merged), merged[groups]
            if step * (count - n_components + 1) <= n_before - n_components + 1:
                n_before = count
                yield groups


def _divided_by_modularity(graph: Graph, parts: Labels) -> list[Labels]:
    """Divide the parts at the lowest resolution that makes a new level. Return that, or nothing."""
    if len(graph.neighbours) > MAX_ENTRIES_TO_DIVIDE:
        return []
    inside, strengths = graph.within(parts), graph.strengths()
    nodes = QuotientGraph(inside, strengths - inside.strengths())
    volumes = np.bincount(parts, strengths)
    # Modularity hardly divides a part whose share of the volume is far below 1 / resolution.
    lowest = volumes.sum() ** 2 / (volumes @ volumes) / 4
    for resolution in (r for r in FINER_RESOLUTIONS if r >= lowest):
        groups = _louvain(nodes, resolution)
        if 2 * (groups.max() + 1) > graph.size:  # Most nodes are alone, as in a graph of cliques.
            break
        groups = compact(absorb_singletons(inside, groups))
        if groups.max() + 1 >= MIN_STEP * (parts.max() + 1):
            return [groups]
    return []


def _louvain(quotient: QuotientGraph, resolution: float) -> Labels:
    """Group the communities by Louvain's method, and return the group of each.

    After each round of moves, groups are divided into their components, so every one is connected.
    """
    groups: Labels = np.arange(quotient.between.size, dtype=np.int32)
    for _ in range(MAX_ROUNDS):
        moved = compact(_louvain_moves(*quotient.between, quotient.volumes, resolution))
        moved = quotient.between.components(moved)
        if moved.max() + 1 == len(moved):  # Every node stayed alone.
            break
        quotient, groups = quotient.contract(moved), moved[groups]
    return groups


@kernel
def _louvain_moves(
    starts: NDArray, neighbours: NDArray, weights: NDArray, volumes: NDArray, resolution: float
) -> NDArray:
    """Run the local-moving phase of Louvain's method, and return the group of each node.

    Each node starts alone, and moves to the neighbouring group that raises modularity most.

    Args:
        starts: The CSR row pointers of the graph.
        neighbours: Its column indices.
        weights: Its weights.
        volumes: The strength of each node, including the ties inside the community it stands for.
        resolution: The resolution of modularity. Lower values give larger groups.
    """
    groups, group_volumes = np.arange(len(volumes)), volumes.copy()
    weight_to, rate = np.zeros(len(volumes)), resolution / volumes.sum()
    for _ in range(MAX_ROUNDS):
        n_moved = 0
        for v, own in enumerate(groups):
            for at in span(starts, v):
                weight_to[groups[neighbours[at]]] += weights[at]
            group_volumes[own] -= volumes[v]
            best, best_gain = own, weight_to[own] - rate * volumes[v] * group_volumes[own]
            for at in span(starts, v):
                group = groups[neighbours[at]]
                gain = weight_to[group] - rate * volumes[v] * group_volumes[group]
                if gain > best_gain + 1e-9:
                    best, best_gain = group, gain
            for at in span(starts, v):
                weight_to[groups[neighbours[at]]] = 0
            groups[v] = best
            group_volumes[best] += volumes[v]
            n_moved += best != own
        if not n_moved:
            break
    return groups
