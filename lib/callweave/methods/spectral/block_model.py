"""The default algorithm: a search for the best block model, with proposals from the spectrum.

Kurucz et al. (2007) split the largest community by its eigenvectors until there are enough. Here
the eigenvectors only propose. One test decides every split and merge: whether the parts have more
support (see `likelihood`) than this search finds in a random graph with the same degrees.
"""

from functools import partial

import numpy as np

from callweave.methods.labels import UNPLACED, Labels
from callweave.methods.spectral import search
from callweave.methods.spectral.carrying import Start
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.levels import coarser_if_far_more_modular
from callweave.methods.spectral.propagation import propagate
from callweave.methods.spectral.redistribute import reconnect, without_lone_members
from callweave.methods.spectral.splitting import split
from callweave.methods.spectral.ties import Ties
from callweave.settings.tree import SpectralSettings

HARDLY_SPLIT = 1 / 5  # the concentration of five equal communities
LEAST_GAIN = 0.03  # of modularity, for a simpler reading to be preferred


def threshold_for(nodes: int) -> float:
    """Return the support that a split needs, and that keeps two communities apart.

    A random graph is not expected to have any partition whose evidence exceeds its cost, which is a
    support of 1. The search falls well short of that bound: `make benchmark ONLY=null` measures its
    best. A larger graph has more communities to test, so its margin over that best is wider.
    """
    return float(np.interp(np.log10(max(nodes, 1)), (3, 4), (0.8, 0.9)))


def find_communities(
    ties: Ties, components: Communities, start: Start | None, settings: SpectralSettings, seed: int
) -> Communities:
    """Split the components, or last period's communities, into those that the ties support."""
    found = _supported_partition(ties, components, start, settings, seed)
    if not len(ties.plain.neighbours):
        return found
    # A discount or uneven weights can leave a sparse graph too little evidence to split on.
    if _concentration(ties.plain, found, components) > HARDLY_SPLIT:
        for simpler in ties.simpler_readings():
            other = _supported_partition(simpler, components, start, settings, seed)
            gain = ties.plain.modularity(other.labels) - ties.plain.modularity(found.labels)
            found = other if gain > LEAST_GAIN else found
    if not settings.refine:
        return found
    found = coarser_if_far_more_modular(ties.plain, found)
    labels = propagate(ties, found.labels, _previous_labels(found, start)).labels
    return found.relabelled(without_lone_members(ties.plain, reconnect(ties.plain, labels)))


def _concentration(graph: Graph, found: Communities, components: Communities) -> float:
    """Return the chance that two ends of ties in one component are also in one community."""
    strengths = graph.strengths()
    volumes, wholes = (np.bincount(each.labels, strengths) for each in (found, components))
    return float(volumes @ volumes / (wholes @ wholes))


def _supported_partition(
    ties: Ties, found: Communities, start: Start | None, settings: SpectralSettings, seed: int
) -> Communities:
    # Without the margin, a borderline community would be split one month and merged the next.
    threshold, margin = threshold_for(ties.plain.size), search.MARGIN if start else 0
    refine = partial(search.refined, ties, threshold=threshold)
    if start:
        refine = partial(search.refined_steadily, ties, threshold=threshold - margin)
        found = refine(start.communities, previous=start.previous)
    attempt = partial(split, threshold + margin, settings)
    return search.split_and_refine(ties, found, attempt, refine if settings.refine else None, seed)


def _previous_labels(found: Communities, start: Start | None) -> Labels | None:
    """For each node, the present community that took most of its last one, unless that was split.

    Members of a community that was split lean towards their part of it.
    """
    if start is None:
        return None
    known = start.previous != UNPLACED
    pairs = start.previous[known].astype(np.int64) * len(found.paths) + found.labels[known]
    codes, inverse, shared = np.unique(pairs, return_inverse=True, return_counts=True)
    earlier, present = np.divmod(codes, len(found.paths))
    heir = np.zeros(len(start.communities.paths), np.int32)
    heir[earlier[np.argsort(shared, kind="stable")]] = present[np.argsort(shared, kind="stable")]
    is_branch = 2 * shared > found.sizes[present]
    previous = np.full(len(known), UNPLACED, np.int32)
    previous[known] = np.where(is_branch, present, heir[earlier])[inverse]
    return previous
