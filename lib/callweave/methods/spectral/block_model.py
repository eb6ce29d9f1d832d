"""The default algorithm: search for the partition that a block model supports best.

Kurucz et al. (2007, Algorithm 2) split the largest community along its eigenvectors until there
are enough communities, so their number must be given. This search is the project's own design,
and uses the eigenvectors only to propose splits. One test decides every split and merge: whether
the parts have more support (see `likelihood`) than this search finds in a random graph with the
same degrees.
"""

from functools import partial

import numpy as np

from callweave.methods.labels import UNPLACED, Labels
from callweave.methods.spectral import search
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.levels import coarsen_if_more_modular
from callweave.methods.spectral.propagation import propagate
from callweave.methods.spectral.redistribute import absorb_singletons, reconnect
from callweave.methods.spectral.splitting import split
from callweave.methods.spectral.ties import Ties
from callweave.methods.spectral.warm_start import WarmStart
from callweave.settings.methods import SpectralSettings

# Above this concentration, which is that of five equal communities, the graph counts as hardly
# split and the search is repeated with simpler weights.
MAX_CONCENTRATION = 1 / 5
# The modularity that a repeated search must add for its result to be preferred.
MIN_MODULARITY_GAIN = 0.03


def support_threshold(nodes: int) -> float:
    """Return the support that a split needs, and that two communities need to stay apart.

    Support is a partition's gain in log-likelihood divided by the cost of encoding its labels. No
    partition of a random graph is expected to exceed 1, and the best that the search finds in one
    is well below that (`make benchmark ONLY=null` measures it).

    The threshold is 0.8 up to 1,000 nodes and rises to 0.9 at 10,000, because a larger graph has
    more communities to test and so needs a wider margin over chance.
    """
    return float(np.interp(np.log10(max(nodes, 1)), (3, 4), (0.8, 0.9)))


def find_communities(
    ties: Ties,
    components: Communities,
    start: WarmStart | None,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Find the communities that the ties support, by the default algorithm.

    The search splits and refines, and is repeated with simpler weights if it hardly split the
    graph. Then, with `settings.refine`, very faint divisions are merged away, belief propagation
    places each node, and each community is made connected.

    Args:
        ties: The graph, with its plain and discounted weights.
        components: Its connected components, where the search begins if there is no `start`.
        start: The previous communities, for a warm start.
        settings: The settings under `spectral`.
        seed: The seed of all random draws.
    """
    found = _supported_partition(ties, components, start, settings, seed)
    if not len(ties.plain.neighbours):
        return found
    # A discount or uneven weights can leave a sparse graph too little evidence to split on.
    if _concentration(ties.plain, found, components) > MAX_CONCENTRATION:
        for simpler in ties.simpler_weightings():
            retried = _supported_partition(simpler, components, start, settings, seed)
            gain = ties.plain.modularity(retried.labels) - ties.plain.modularity(found.labels)
            found = retried if gain > MIN_MODULARITY_GAIN else found
    if not settings.refine:
        return found
    found = coarsen_if_more_modular(ties.plain, found)
    labels = propagate(ties, found.labels, _preferred_labels(found, start)).labels
    return found.with_labels(absorb_singletons(ties.plain, reconnect(ties.plain, labels)))


def _concentration(graph: Graph, found: Communities, components: Communities) -> float:
    """Measure how little the graph was split: 1 if not at all, and 1 / k for k equal communities.

    This is the chance that two random ends of ties from one component lie in one community.
    """
    strengths = graph.strengths()
    volumes, component_volumes = (
        np.bincount(partition.labels, strengths) for partition in (found, components)
    )
    return float(volumes @ volumes / (component_volumes @ component_volumes))


def _supported_partition(
    ties: Ties, found: Communities, start: WarmStart | None, settings: SpectralSettings, seed: int
) -> Communities:
    """Run one search, in which a threshold on support decides every split and merge.

    Support is the block model's evidence for a division, relative to the cost of its labels. The
    search begins from `found`, or in a warm start from the previous communities, once refined.
    """
    # Without the margin, a borderline community would be split one month and merged the next.
    threshold, margin = support_threshold(ties.plain.size), search.WARM_START_MARGIN if start else 0
    refine = partial(search.refine_partition, ties, threshold=threshold)
    if start:
        refine = partial(search.refine_warm_start, ties, threshold=threshold - margin)
        found = refine(start.communities, previous=start.previous)
    try_split = partial(split, threshold + margin, settings)
    return search.split_and_refine(
        ties, found, try_split, refine if settings.refine else None, seed
    )


def _preferred_labels(found: Communities, start: WarmStart | None) -> Labels | None:
    """Translate each node's previous community into a label of `found`, for it to lean towards.

    That label is normally the community that took most of the previous one's members. But if a
    node's current community consists mostly of members of its previous one, the node gets its
    current label, so that the parts of a community that was split are not pulled together again.

    Returns:
        A label for each node, which is `UNPLACED` for a new node. None if there is no warm start.
    """
    if start is None:
        return None
    has_previous = start.previous != UNPLACED
    # Count the members that each previous community shares with each current one.
    pair_codes = (
        start.previous[has_previous].astype(np.int64) * len(found.paths)
        + found.labels[has_previous]
    )
    codes, inverse, shared = np.unique(pair_codes, return_inverse=True, return_counts=True)
    old, current = np.divmod(codes, len(found.paths))
    successor = np.zeros(len(start.communities.paths), np.int32)
    by_overlap = np.argsort(shared, kind="stable")
    successor[old[by_overlap]] = current[by_overlap]  # The largest overlap is written last.
    is_majority = 2 * shared > found.sizes[current]
    preferred = np.full(len(has_previous), UNPLACED, np.int32)
    preferred[has_previous] = np.where(is_majority, current, successor[old])[inverse]
    return preferred
