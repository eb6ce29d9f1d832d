"""Adapt the previous communities to the current graph, so that a search can start from them.

The design is this project's own.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from callweave.methods.labels import UNPLACED, Labels, renumber_by_size
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.redistribute import place_outliers
from callweave.methods.spectral.splitting import MIN_SPLIT_SIZE


class WarmStart(NamedTuple):
    """The partition from which a warm start begins.

    Attributes:
        communities: A partition of every node into connected communities.
        previous: For each node, the label in `communities` that it leans towards because it was
            there before. It is `UNPLACED` for a new node, and for one that was cut off from its
            community in a fragment too small to keep.
    """

    communities: Communities
    previous: Labels


def prepare_warm_start(
    graph: Graph, components: Labels, previous_communities: Communities
) -> WarmStart:
    """Turn the previous communities into a partition of the current graph with connected parts.

    A previous community may have fallen into several connected fragments. Its largest fragment, and
    any other of at least `MIN_SPLIT_SIZE` nodes, each become a community. New nodes that are tied
    mostly to each other, as those of a new town are, form communities by the same rule. Every other
    node joins the community that it is most tied to.

    Args:
        graph: The current graph.
        components: The connected component of each node.
        previous_communities: The previous labels and paths. New nodes are `UNPLACED`.
    """
    previous_labels, paths = previous_communities.labels, previous_communities.paths
    is_new, newcomer_label = previous_labels == UNPLACED, len(paths)
    # The weight of each node's ties to new nodes, and to the others.
    to_new, to_known = (graph.matrix() @ side.astype(np.float32) for side in (is_new, ~is_new))
    is_among_newcomers = is_new & ((to_new > to_known) | (to_known == 0))
    labels = np.where(is_among_newcomers, newcomer_label, previous_labels).astype(np.int32)
    fragments = renumber_by_size(graph.components(labels))
    # One node of each fragment, from which to read its label and its component.
    first_node = np.unique(fragments, return_index=True)[1]
    is_kept = np.bincount(fragments) >= MIN_SPLIT_SIZE
    # Fragments are numbered by size, so the first one with each label is its largest.
    is_kept[np.unique(labels[first_node], return_index=True)[1]] = True
    is_kept &= labels[first_node] != UNPLACED
    # Keep a fragment in every component, or its nodes would have no community to join.
    labelled_fragments = np.flatnonzero(labels[first_node] != UNPLACED)
    is_kept[
        labelled_fragments[
            np.unique(components[first_node[labelled_fragments]], return_index=True)[1]
        ]
    ] = True

    # Number the kept fragments from 0, and give each node the number of its fragment.
    kept_community = np.where(is_kept, np.cumsum(is_kept) - 1, UNPLACED).astype(np.int32)[fragments]
    # A fragment's path is its component, its previous path, and its number among its siblings.
    newcomer_path = (1 + max((path[0] for path in paths), default=0),)
    parent_paths = [*paths, newcomer_path]
    siblings: Counter[int] = Counter()
    new_paths = []
    kept_first = first_node[is_kept]
    kept_labels, kept_components = labels[kept_first].tolist(), components[kept_first].tolist()
    for label, component in zip(kept_labels, kept_components, strict=True):
        new_paths.append((component, *parent_paths[label], siblings[label]))
        siblings[label] += 1
    previous = np.where(is_new, UNPLACED, kept_community).astype(np.int32)
    return WarmStart(Communities(place_outliers(graph, kept_community), new_paths), previous)
