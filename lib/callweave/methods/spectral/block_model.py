"""The default algorithm: search for the partition that a block model supports best.

Kurucz et al. (2007, Algorithm 2) split the largest community along its eigenvectors until there
are enough communities, so their number must be given. This search is the project's own design,
and uses the eigenvectors only to propose splits. One test decides every split and merge: whether
the parts have more support (see `likelihood`) than this search finds in a random graph with the
same degrees.
"""

from functools import partial
from itertools import product

import numpy as np

from callweave.methods.labels import UNPLACED, Labels
from callweave.methods.spectral import search
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.levels import coarsen_if_more_modular
from callweave.methods.spectral.propagation import propagate
from callweave.methods.spectral.redistribute import absorb_singletons, reconnect
from callweave.methods.spectral.rules import Rules
from callweave.methods.spectral.splitting import split
from callweave.methods.spectral.ties import Ties
from callweave.methods.spectral.warm_start import WarmStart
from callweave.settings.methods import SpectralSettings

# A graph is searched as often as keeps the total of the entries searched below this.
ENTRIES_TO_SEARCH = 600_000


def find_communities(
    ties: Ties,
    relaxed_ties: Ties,
    components: Communities,
    start: WarmStart | None,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Find the communities that the ties support, by the default algorithm.

    A search splits and refines. It is repeated with simpler weights if it hardly split the graph,
    and with other seeds if the graph is small. Every result has passed the test of support, so
    modularity can choose among them without finding communities in a random graph.

    Args:
        ties: The graph, with its plain and fully discounted weights.
        relaxed_ties: The same after `Ties.relax_discount`.
        components: Its connected components, where the search begins if there is no `start`.
        start: The previous communities, for a warm start.
        settings: The settings under `spectral`.
        seed: The seed of all random draws.
    """
    rules, graph = Rules.of(settings), ties.plain
    run_search = partial(_supported_partition, components, start, settings)
    splitting_ties = ties.relax_discount(rules.warm_relaxation) if start else relaxed_ties
    found = run_search(relaxed_ties, splitting_ties, seed)
    if not len(graph.neighbours):
        return found
    affordable = 1 if start else ENTRIES_TO_SEARCH // len(graph.neighbours)
    is_small_and_sparse = (
        affordable > 1
        and relaxed_ties.discounted.weights.sum() < rules.sparse_strength * graph.size
    )
    weightings = [relaxed_ties]
    # A discount or uneven weights can leave a sparse graph too little evidence to split on.
    is_hardly_split = _concentration(graph, found, components) >= rules.max_concentration
    if is_hardly_split or is_small_and_sparse:
        weightings += relaxed_ties.simpler_weightings()
    n_seeds = np.clip(affordable // len(weightings), 1, rules.searches)
    retries = list(product(range(n_seeds), weightings))[1:]
    best = graph.modularity(found.labels) if retries else 0
    for repeat, weighting in retries:
        other = run_search(weighting, weighting, seed + (repeat << 32))
        if (modularity := graph.modularity(other.labels)) - best > rules.min_gain:
            found, best = other, modularity
    return _finish(relaxed_ties, found, start) if settings.refine else found


def _finish(ties: Ties, found: Communities, start: WarmStart | None) -> Communities:
    """Merge very faint divisions, place nodes by belief propagation, and connect each community."""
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
    found: Communities,
    start: WarmStart | None,
    settings: SpectralSettings,
    ties: Ties,
    splitting_ties: Ties,
    seed: int,
) -> Communities:
    """Run one search, in which a threshold on support decides every split and merge.

    It begins from `found`, or in a warm start from the previous communities, once refined. Splits
    are judged under `splitting_ties`, and moves and merges under `ties`.
    """
    rules = Rules.of(settings)
    threshold = partial(rules.threshold, ties.plain.size)
    to_split = partial(threshold, 0)
    refine = partial(search.refine_partition, ties, threshold=to_split)
    if start:
        # Without margins, a borderline community would be split one month and merged the next.
        to_split = partial(threshold, rules.split_margin)
        to_stay_apart = partial(threshold, -rules.merge_margin)
        refine = partial(search.refine_warm_start, ties, threshold=to_stay_apart)
        found = refine(start.communities, previous=start.previous)
    try_split = partial(split, to_split, settings)
    return search.split_and_refine(
        splitting_ties, found, try_split, refine if settings.refine else None, seed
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
