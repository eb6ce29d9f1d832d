"""Coarser and finer partitions around the communities, nested within each other."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel, span
from callweave.methods.labels import Labels, by_size, compact
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.merging import Quotient
from callweave.methods.spectral.search import Split, split_recursively
from callweave.methods.spectral.ties import Ties

MOST_LEVELS = 4
RESOLUTIONS = (1.0, 0.4, 0.15, 0.05)  # of modularity, for ever coarser levels
LEAST_MODULARITY = 0.8  # that the communities keep, as a share of the next coarser level's
MOST_ROUNDS = 30


def levels_around(ties: Ties, found: Communities, split: Split, seed: int) -> list[Labels]:
    """Return up to four partitions, coarsest first. `found.labels` is one of them.

    The finer one comes from splitting each community once, with its triangles counted in full.
    """
    everyone = np.ones(len(found.paths), bool)
    parts = split_recursively(ties.without_discount(), found, everyone, split, seed, depth=1)
    finer = [by_size(parts.labels)] if len(parts.paths) > len(found.paths) else []
    groups = list(_coarser(Quotient.of(ties.plain, found.labels)))[: MOST_LEVELS - 1 - len(finer)]
    return [*(by_size(group[found.labels]) for group in reversed(groups)), found.labels, *finer]


def coarser_if_far_more_modular(graph: Graph, found: Communities) -> Communities:
    """Merge the communities if that raises their modularity by a quarter.

    A dense graph has evidence even for faint divisions, such as the years within a college's halls.
    They are real, but most of their members' ties lead out of them. They remain a finer level.
    """
    groups = _merged_by_modularity(Quotient.of(graph, found.labels), RESOLUTIONS[0])
    if graph.modularity(found.labels) >= LEAST_MODULARITY * graph.modularity(groups[found.labels]):
        return found
    by_growing_size = np.argsort(found.sizes, kind="stable")
    largest = np.empty(groups.max() + 1, np.int32)
    largest[groups[by_growing_size]] = by_growing_size
    return found.relabelled(largest[groups][found.labels])


def _coarser(quotient: Quotient) -> Iterator[Labels]:
    """Yield ever larger groups of the communities, but not the connected components themselves."""
    components = quotient.between.pieces().max() + 1
    groups: Labels = np.arange(quotient.between.size, dtype=np.int32)
    for resolution in RESOLUTIONS:
        merged = _merged_by_modularity(quotient, resolution)
        if components < merged.max() + 1 < len(merged):
            quotient, groups = quotient.merged(merged), merged[groups]
            yield groups


def _merged_by_modularity(quotient: Quotient, resolution: float) -> Labels:
    """Louvain's method (Blondel et al., 2008) on the communities, with connected groups."""
    groups: Labels = np.arange(quotient.between.size, dtype=np.int32)
    for _ in range(MOST_ROUNDS):
        moved = compact(_louvain_moves(*quotient.between, quotient.volumes, resolution))
        moved = quotient.between.pieces(moved)
        if moved.max() + 1 == len(moved):
            break
        quotient, groups = quotient.merged(moved), moved[groups]
    return groups


@kernel
def _louvain_moves(
    starts: NDArray, neighbours: NDArray, weights: NDArray, volumes: NDArray, resolution: float
) -> NDArray:
    groups, totals = np.arange(len(volumes)), volumes.copy()
    weight_to, rate = np.zeros(len(volumes)), resolution / volumes.sum()
    for _ in range(MOST_ROUNDS):
        moved = 0
        for v, own in enumerate(groups):
            for at in span(starts, v):
                weight_to[groups[neighbours[at]]] += weights[at]
            totals[own] -= volumes[v]
            best, most = own, weight_to[own] - rate * volumes[v] * totals[own]
            for at in span(starts, v):
                group = groups[neighbours[at]]
                gain = weight_to[group] - rate * volumes[v] * totals[group]
                if gain > most + 1e-9:
                    best, most = group, gain
            for at in span(starts, v):
                weight_to[groups[neighbours[at]]] = 0
            groups[v] = best
            totals[best] += volumes[v]
            moved += best != own
        if not moved:
            break
    return groups
