"""Decide whether one community should be split, and find its parts.

The proposal and the redistribution are those of Kurucz's thesis (Algorithm 4.2.6). Fitting and
testing the block model are this project's own.
"""

from numpy.random import Generator

from callweave.methods.labels import Labels, compact
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import Threshold, merge_weak_parts, support
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.proposal import propose
from callweave.methods.spectral.redistribute import place_outliers, redistribute
from callweave.methods.spectral.ties import Ties
from callweave.settings.methods import SpectralSettings

# Communities with fewer members are not split.
MIN_SPLIT_SIZE = 6
# A proposal of more than two parts must have at least this many members for each part.
MIN_MEMBERS_PER_PART = 5
# The cap on rounds of merging parts and moving nodes within one split.
MAX_ROUNDS = 4


def split(
    threshold: Threshold, settings: SpectralSettings, ties: Ties, rng: Generator
) -> Labels | None:
    """Split a connected community into connected parts, or return None if it should stay whole.

    Spectral clustering proposes parts, and moves and merges fit the block model to them. All of
    this uses the weights that are discounted for triangles.

    Args:
        threshold: The support that the parts must exceed. If `settings.decision` is "modularity",
            `settings.min_modularity` makes the final decision instead.
        settings: The settings under `spectral`.
        ties: The subgraph of the community.
        rng: The source of the proposal's random draws.
    """
    graph, in_core = ties.discounted, ties.in_core
    if graph.size < MIN_SPLIT_SIZE:
        return None
    k = max(2, min(settings.branching, graph.size // MIN_MEMBERS_PER_PART))
    dimensions = max(2, min(settings.dimensions, graph.size // 4))
    parts = compact(place_outliers(graph, propose(graph, in_core, k, dimensions, settings, rng)))
    if settings.refine:
        parts = _fit_block_model(graph, parts, float(threshold(graph.size)))
    if not parts.any():  # Only one part is left.
        return None
    parts = redistribute(graph, parts, smallest=2)
    if settings.decision == "modularity":
        is_accepted = parts.any() and graph.modularity(parts) >= settings.min_modularity
    else:
        is_accepted = support(graph, parts) > threshold(graph.size)
    return parts if is_accepted else None


def _fit_block_model(graph: Graph, parts: Labels, threshold: float) -> Labels:
    """Move nodes and merge proposed parts, so that only the parts that the ties support remain.

    This is needed because k-means returns k parts whether or not the graph has that many.
    """
    # A preference for large parts would empty real ones while they are still rough.
    parts = move_nodes(graph, parts, sweeps=2, use_size_prior=False)
    parts = compact(move_nodes(graph, parts, sweeps=1))
    for _ in range(MAX_ROUNDS):
        highest_before = parts.max()
        parts = merge_weak_parts(graph, parts, threshold)
        if parts.any():
            parts = compact(move_nodes(graph, parts, sweeps=2))
        if parts.max() in (0, highest_before):  # One part is left, or none was lost.
            break
    return parts
