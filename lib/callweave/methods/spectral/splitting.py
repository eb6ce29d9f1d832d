"""Decide whether one community has parts, and find them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.methods.labels import Labels, compact
from callweave.methods.spectral.evidence import merge_weak_parts, support
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.proposal import propose
from callweave.methods.spectral.redistribute import place_outliers, redistribute
from callweave.methods.spectral.ties import Ties
from callweave.settings.tree import SpectralSettings

SMALLEST_TO_SPLIT = 6
MEMBERS_PER_PART = 5  # fewest, on average, in a proposal
MOST_POLISHES = 4


class Bar(NamedTuple):
    """The support that parts need. docs/methods.md says where the figures come from."""

    split: float  # on discounted ties
    pair: float  # for two communities to stay apart; higher, as they were picked from many
    knit: float  # on plain ties, where most members' ties are in triangles


def split(ties: Ties, bar: Bar, settings: SpectralSettings, rng: Generator) -> Labels | None:
    """The connected parts of a connected community, or None if it has none."""
    if ties.plain.size < SMALLEST_TO_SPLIT:
        return None
    parts = _supported_parts(ties.discounted, ties.in_core, bar.split, settings, rng)
    if parts is None and ties.is_knit().mean() > 0.5:
        # Here cliques are not the exception: they may be the communities themselves.
        least = bar.pair + (bar.knit - bar.pair) * ties.share_beyond_chance()
        parts = _supported_parts(ties.plain, ties.in_core, least, settings, rng)
    return parts


def _supported_parts(
    graph: Graph,
    in_core: NDArray[np.bool_],
    least: float,
    settings: SpectralSettings,
    rng: Generator,
) -> Labels | None:
    k = max(2, min(settings.branching, graph.size // MEMBERS_PER_PART))
    dimensions = max(2, min(settings.dimensions, graph.size // 4))
    parts = compact(place_outliers(graph, propose(graph, in_core, k, dimensions, settings, rng)))
    if settings.refine:
        parts = _polished(graph, parts, least)
    if not parts.any():
        return None
    parts = redistribute(graph, parts, smallest=2)
    if settings.decision == "modularity":
        is_real = parts.any() and graph.modularity(parts) >= settings.min_modularity
    else:
        is_real = support(graph, parts) > least
    return parts if is_real else None


def _polished(graph: Graph, parts: Labels, least: float) -> Labels:
    """k-means always finds k parts. Moves and merges leave those that the ties bear out."""
    parts = move_nodes(graph, parts, sweeps=2, pay_for_labels=False)
    parts = compact(move_nodes(graph, parts, sweeps=1))
    for _ in range(MOST_POLISHES):
        before = parts.max()
        parts = merge_weak_parts(graph, parts, least)
        if parts.any():
            parts = compact(move_nodes(graph, parts, sweeps=2))
        if parts.max() in (0, before):
            break
    return parts
