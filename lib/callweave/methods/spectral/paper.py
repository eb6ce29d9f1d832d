"""One k-way split as published (Kurucz's thesis, Algorithm 4.2.6)."""

import numpy as np
from numpy.random import Generator

from callweave.methods.labels import UNPLACED, Labels, Nodes
from callweave.methods.spectral.embedding import embed, normalize_rows
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.kmeans import kmeans
from callweave.methods.spectral.redistribute import redistribute
from callweave.methods.spectral.tentacles import contract_tentacles
from callweave.settings.tree import SpectralSettings

EFFORTS = (1, 2, 4)


def split(
    graph: Graph, cores: Labels, k: int, settings: SpectralSettings, rng: Generator
) -> Labels:
    """Cut a connected graph into at most k connected parts; into one if every try fails."""
    body = without_cores(graph, cores)
    largest_tentacle = int(len(body) / (k * settings.balance))
    skeleton, went_to = contract_tentacles(
        graph.subgraph(body), settings.tentacle_degree, largest_tentacle
    )
    parts = np.zeros(graph.size, np.int32)
    for effort in EFFORTS:  # more dimensions and a laxer balance each time
        points = normalize_rows(embed(skeleton, min(settings.dimensions, k) * effort, rng))
        proposed = np.full(graph.size, UNPLACED, np.int32)
        proposed[body] = kmeans(points, k, rng, masses=np.bincount(went_to))[went_to]
        parts = redistribute(graph, proposed, graph.size / (k * settings.balance * effort))
        if parts.any():
            break
    return parts


def without_cores(graph: Graph, cores: Labels) -> Nodes:
    """The largest piece left without the cores, unless the cores hold the graph together."""
    pieces = graph.pieces(np.where(cores == UNPLACED, 0, UNPLACED).astype(np.int32))
    sizes = np.bincount(pieces[pieces != UNPLACED], minlength=1)
    if 2 * sizes.max() <= graph.size:
        return np.arange(graph.size, dtype=np.int32)
    return np.flatnonzero(pieces == sizes.argmax()).astype(np.int32)
