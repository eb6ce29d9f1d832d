"""Propose parts for one community by k-means on its spectral embedding.

These are the steps of Algorithm 4.2.6 in Kurucz's thesis that come before redistribution. The
*reduced graph* is what remains after SCAN cores are removed and tentacles are contracted. Unlike
the thesis, we keep the cores if the graph would fall apart without them.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg.kmeans import kmeans, normalize_rows
from callweave.methods.labels import UNPLACED, Labels, Nodes
from callweave.methods.spectral.embedding import embed
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.tentacles import contract_tentacles
from callweave.settings.methods import SpectralSettings


def propose(
    graph: Graph,
    in_core: NDArray[np.bool_],
    k: int,
    dimensions: int,
    settings: SpectralSettings,
    rng: Generator,
    restarts: int = 1,
) -> Labels:
    """Propose at most k parts of a connected graph, by k-means on its normalised embedding.

    Args:
        graph: The graph of one community.
        in_core: Whether each node is in a SCAN core, and so is to be left out of the embedding.
        k: The number of clusters for k-means.
        dimensions: The number of eigenvectors in the embedding.
        settings: The settings under `spectral`.
        rng: The source of the eigensolver's and k-means's random draws.
        restarts: How often k-means is run.

    Returns:
        The part of each node. Nodes that were left out with the cores are `UNPLACED`. A part may
        be small or disconnected.
    """
    # No contracted node may be larger than the smallest part that `balance` allows.
    max_share = 1 / (k * settings.balance)
    reduced, kept, reduced_node = reduce_graph(graph, in_core, settings.tentacle_degree, max_share)
    points = normalize_rows(embed(reduced, dimensions, settings, rng))
    labels = np.full(graph.size, UNPLACED, np.int32)
    # A contracted node weighs as much as the nodes that it stands for, and they take its label.
    labels[kept] = kmeans(points, k, rng, np.bincount(reduced_node), restarts)[reduced_node]
    return labels


def reduce_graph(
    graph: Graph, in_core: NDArray[np.bool_], tentacle_degree: int, max_share: float
) -> tuple[Graph, Nodes, Labels]:
    """Remove the SCAN cores and contract the tentacles, which would both distort the eigenvectors.

    Args:
        graph: A connected graph.
        in_core: Whether each node is in a core.
        tentacle_degree: Nodes of at most this degree are contracted. 0 contracts none.
        max_share: The largest share of the kept nodes that one contracted node may stand for.

    Returns:
        The reduced graph; the nodes of `graph` that were kept after removing the cores; and for
        each of those, the node of the reduced graph that stands for it.
    """
    kept = nodes_outside_cores(graph, in_core)
    reduced = graph if len(kept) == graph.size else graph.subgraph(kept)
    if not tentacle_degree:
        return reduced, kept, np.arange(len(kept), dtype=np.int32)
    reduced, reduced_node = contract_tentacles(reduced, tentacle_degree, int(max_share * len(kept)))
    return reduced, kept, reduced_node


def nodes_outside_cores(graph: Graph, in_core: NDArray[np.bool_]) -> Nodes:
    """Return the nodes of the largest component that is left when the SCAN cores are removed.

    If it has no more than half of the nodes, the cores hold the graph together, so every node is
    returned instead.
    """
    if in_core.any():
        components = graph.components(np.where(in_core, UNPLACED, 0).astype(np.int32))
        sizes = np.bincount(components[components != UNPLACED], minlength=1)
        if 2 * sizes.max() > graph.size:
            return np.flatnonzero(components == sizes.argmax()).astype(np.int32)
    return np.arange(graph.size, dtype=np.int32)
