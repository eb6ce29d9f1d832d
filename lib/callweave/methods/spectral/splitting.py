"""Decide whether one community has parts, and find them."""

from numpy.random import Generator

from callweave.methods.labels import Labels, compact
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import merge_weak_parts, support
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.proposal import propose
from callweave.methods.spectral.redistribute import place_outliers, redistribute
from callweave.methods.spectral.ties import Ties
from callweave.settings.tree import SpectralSettings

SMALLEST_TO_SPLIT = 6
MEMBERS_PER_PART = 5  # fewest, on average, in a proposal
MOST_ROUNDS = 4


def split(
    threshold: float, settings: SpectralSettings, ties: Ties, rng: Generator
) -> Labels | None:
    """Return the connected parts of a connected community, or None if it has none.

    The spectrum proposes parts, moves and merges fit the block model to them, and they are kept if
    their support on the discounted ties passes the threshold.
    """
    graph, in_core = ties.discounted, ties.in_core
    if graph.size < SMALLEST_TO_SPLIT:
        return None
    k = max(2, min(settings.branching, graph.size // MEMBERS_PER_PART))
    dimensions = max(2, min(settings.dimensions, graph.size // 4))
    parts = compact(place_outliers(graph, propose(graph, in_core, k, dimensions, settings, rng)))
    if settings.refine:
        parts = _fitted(graph, parts, threshold)
    if not parts.any():
        return None
    parts = redistribute(graph, parts, smallest=2)
    if settings.decision == "modularity":
        is_real = parts.any() and graph.modularity(parts) >= settings.min_modularity
    else:
        is_real = support(graph, parts) > threshold
    return parts if is_real else None


def _fitted(graph: Graph, parts: Labels, threshold: float) -> Labels:
    """k-means always finds k parts. Moves and merges leave those that the ties bear out."""
    parts = move_nodes(graph, parts, sweeps=2, pay_for_labels=False)
    parts = compact(move_nodes(graph, parts, sweeps=1))
    for _ in range(MOST_ROUNDS):
        before = parts.max()
        parts = merge_weak_parts(graph, parts, threshold)
        if parts.any():
            parts = compact(move_nodes(graph, parts, sweeps=2))
        if parts.max() in (0, before):
            break
    return parts
