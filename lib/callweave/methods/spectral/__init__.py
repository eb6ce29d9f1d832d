"""Hierarchical k-way spectral clustering (Kurucz, Benczúr, Csalogány and Lukács, 2007)."""

import heapq
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from callweave.errors import InputError
from callweave.linalg.matrices import as_undirected
from callweave.methods.labels import UNPLACED, Labels, by_size, members_of
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.paper import split
from callweave.settings.loading import validated
from callweave.settings.tree import SpectralSettings

SMALLEST_TO_SPLIT = 16


@dataclass(frozen=True)
class Communities:
    labels: Labels  # a community for each row; 0 is the largest
    paths: list[tuple[int, ...]]  # for each community: its component, then its part of each split


def spectral_communities(
    A: Any,
    n_communities: int | None = None,
    seed: int = 0,
    *,
    cores: ArrayLike | None = None,
    **options: Any,
) -> Communities:
    """Cut a graph into connected communities. `options` are the settings under `spectral`."""
    settings = validated(SpectralSettings, options)
    graph = Graph.of(as_undirected(A))
    if n_communities is not None and n_communities < 1:
        raise InputError(f"n_communities is {n_communities}, but must be at least 1.")
    core_of = np.full(graph.size, UNPLACED) if cores is None else np.asarray(cores)
    components = members_of(by_size(graph.pieces()))
    waiting: list[tuple[int, tuple[int, ...], Any]] = [
        (-len(nodes), (c,), nodes) for c, nodes in enumerate(components)
    ]
    done: list[tuple[tuple[int, ...], Any]] = []
    while waiting:
        _, path, nodes = heapq.heappop(waiting)
        k = settings.branching
        if n_communities:
            k = min(k, n_communities - len(done) - len(waiting))
        if k > 1 and len(nodes) >= (2 if n_communities else SMALLEST_TO_SPLIT):
            part = graph.subgraph(nodes)
            labels = split(part, core_of[nodes], k, settings, np.random.default_rng([seed, *path]))
            if labels.any() and (
                n_communities or part.modularity(labels) >= settings.min_modularity
            ):
                for number, members in enumerate(members_of(by_size(labels))):
                    heapq.heappush(waiting, (-len(members), (*path, number), nodes[members]))
                continue
        done.append((path, nodes))
    done.sort(key=lambda leaf: (-len(leaf[1]), leaf[0]))
    labels = np.zeros(graph.size, np.int32)
    for community, (_, nodes) in enumerate(done):
        labels[nodes] = community
    return Communities(labels, [path for path, _ in done])
