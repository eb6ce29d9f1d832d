"""Hierarchical k-way clustering as published (Kurucz's thesis, Algorithm 4.2.6).

The algorithms `paper`, `laplacian` and `sdp` all run this, with different embeddings. It departs
from the thesis in these ways:

- SCAN cores are those of the whole graph, and only the densest are set aside (`densest_cores`).
- A community is split into its share of the parts that are wanted, if that is fewer than k.
- So that the number of communities can be left open, a split may be judged by its modularity.
"""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.methods.labels import Labels, Nodes
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities, split_largest
from callweave.methods.spectral.proposal import propose
from callweave.methods.spectral.redistribute import redistribute
from callweave.methods.spectral.rules import Rules
from callweave.settings.methods import SpectralSettings

# Each attempt at a split multiplies the dimensions and the imbalance allowed by one of these.
RETRY_FACTORS = (1, 2, 4)
# Communities with fewer members are not split.
MIN_SPLIT_SIZE = 16


def cluster_as_published(
    graph: Graph,
    in_core: NDArray[np.bool_],
    components: Communities,
    wanted: int | None,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Split the largest community repeatedly, as in the thesis, until there are `wanted` of them.

    Args:
        graph: The graph.
        in_core: Whether each node is in a SCAN core, and so is left out of the embeddings.
        components: The connected components, which are the first communities.
        wanted: The number of communities. If it is None, splitting goes on for as long as a split
            has a modularity of at least `settings.min_modularity`.
        settings: The settings under `spectral`.
        seed: The seed of all random draws.
    """

    def parts_of(nodes: Nodes, max_parts: float, rng: Generator) -> Labels | None:
        """Split one community into at most `max_parts`, or return None to leave it whole."""
        if len(nodes) < MIN_SPLIT_SIZE:
            return None
        subgraph = graph.subgraph(nodes)
        if wanted and Rules.of(settings).shares_parts:
            max_parts = min(max_parts, max(2, round(wanted * len(nodes) / graph.size)))
        k = int(min(settings.branching, max_parts))
        parts = split(subgraph, in_core[nodes], k, settings, rng)
        return parts if wanted or subgraph.modularity(parts) >= settings.min_modularity else None

    return split_largest(components, wanted or math.inf, parts_of, seed)


def split(
    graph: Graph, in_core: NDArray[np.bool_], k: int, settings: SpectralSettings, rng: Generator
) -> Labels:
    """Split a connected graph into at most k connected parts, by k-means and redistribution.

    If redistribution leaves only one part, the split is tried again with more dimensions and with
    smaller parts allowed. All labels are 0 if every attempt fails.
    """
    # A split into fewer parts than `branching` gets proportionally fewer dimensions.
    dimensions = max(2, math.ceil(settings.dimensions * k / settings.branching))
    restarts = Rules.of(settings).restarts
    for factor in RETRY_FACTORS:
        proposed = propose(graph, in_core, k, dimensions * factor, settings, rng, restarts)
        parts = redistribute(graph, proposed, graph.size / (k * settings.balance * factor))
        if parts.any():
            break
    return parts
