"""The algorithm `refined`: the default of callweave 0.1.0, kept to reproduce its results.

It runs the same search as `block_model`, but with several thresholds that were tuned for three
kinds of graph. The design is this project's own.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.methods.labels import Labels
from callweave.methods.spectral import search
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.splitting import MIN_SPLIT_SIZE, split
from callweave.methods.spectral.ties import Ties
from callweave.methods.spectral.warm_start import WarmStart
from callweave.settings.methods import SpectralSettings


class Thresholds(NamedTuple):
    """The support that each decision of the search needs.

    Attributes:
        split: For a community to be split, under the discounted weights.
        pair: For two communities to stay apart, under the discounted weights.
        cliquish: For either decision under the plain weights. It is a second chance for
            communities in which most members' ties are in triangles.
    """

    split: float
    pair: float
    cliquish: float


# For the first search, with the triangle discount.
DEFAULT_THRESHOLDS = Thresholds(0.9, 1.05, 1.6)
# For the second search, without the discount, if the first one split nothing.
UNDISCOUNTED_THRESHOLDS = Thresholds(1.1, 1.1, 1.1)
# For the second search in a small graph, most of whose triangles are not due to chance.
SMALL_GRAPH_THRESHOLDS = Thresholds(0.85, 0.85, 0.85)
# The most nodes in the largest component of a small graph.
SMALL_GRAPH = 1000
# A node is cliquish if it keeps less than this share of its strength after the discount.
CLIQUISH_BELOW = 0.6
# In a warm start, a split needs this much more support, and a merge this much less.
WARM_START_MARGIN = 0.1


def cluster(
    ties: Ties,
    components: Communities,
    start: WarmStart | None,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Find communities as callweave 0.1.0 did, from the components or from a warm start.

    If the search splits nothing and the triangle discount took away more than 5% of the weight, it
    is repeated without the discount.
    """
    found = _search(ties, components, start, DEFAULT_THRESHOLDS, settings, seed)
    is_whole = len(found.paths) == len(components.paths)
    if is_whole and ties.discounted.weights.sum() < 0.95 * ties.plain.weights.sum():
        is_small = components.sizes.max() <= SMALL_GRAPH and _share_beyond_chance(ties) > 0.5
        thresholds = SMALL_GRAPH_THRESHOLDS if is_small else UNDISCOUNTED_THRESHOLDS
        found = _search(ties.without_discount(), components, start, thresholds, settings, seed)
    return found


def _search(
    ties: Ties,
    found: Communities,
    start: WarmStart | None,
    thresholds: Thresholds,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    """Run one search of splits and refinement with the given thresholds.

    It begins from `found`, or in a warm start from the previous communities after refining them.
    """
    # The margin favours the previous communities. A cliquish node is one that loses much of its
    # strength to the triangle discount.
    margin, is_cliquish = WARM_START_MARGIN if start else 0, _is_cliquish(ties)

    def exempt(present: Communities, ends: NDArray, plain_support: NDArray) -> NDArray:
        """Mark the pairs that stay apart: mostly cliquish, with enough support on plain weights."""
        cliquish = np.bincount(present.labels, is_cliquish)[ends].sum(axis=0)
        is_mostly_cliquish = 2 * cliquish > present.sizes[ends].sum(axis=0)
        return is_mostly_cliquish & (plain_support > thresholds.cliquish - margin)

    merge_options: dict[str, Any] = {
        "threshold": lambda _: thresholds.pair - margin,
        "exempt": exempt,
    }
    refine: search.Refine
    if start:
        refine = partial(search.refine_warm_start, ties, **merge_options)
        found = search.refine_warm_start(ties, start[0], **merge_options, previous=start.previous)
    else:
        refine = partial(
            search.refine_partition,
            ties,
            **merge_options,
            discounted_moves_first=is_cliquish.mean() < 0.5,
        )
    try_split = partial(
        _split, Thresholds(*(threshold + margin for threshold in thresholds)), settings
    )
    return search.split_and_refine(
        ties, found, try_split, refine if settings.refine else None, seed
    )


def _split(
    thresholds: Thresholds, settings: SpectralSettings, ties: Ties, rng: Generator
) -> Labels | None:
    """Split one community under the discounted weights, or return None to leave it whole.

    If that fails and most members' ties are in triangles, the discount may have removed the
    evidence, so the plain weights are tried. Their threshold rises from `thresholds.pair` to
    `thresholds.cliquish` with the share of triangles that chance does not explain.
    """
    parts = split(lambda _: thresholds.split, settings, ties, rng)
    if parts is None and ties.plain.size >= MIN_SPLIT_SIZE and _is_cliquish(ties).mean() > 0.5:
        rise = (thresholds.cliquish - thresholds.pair) * _share_beyond_chance(ties)
        parts = split(lambda _: thresholds.pair + rise, settings, ties.without_discount(), rng)
    return parts


def _is_cliquish(ties: Ties) -> NDArray[np.bool_]:
    """Return a mask of the nodes that lose much of their strength to the triangle discount."""
    return ties.discounted.strengths() < CLIQUISH_BELOW * ties.plain.strengths()


def _share_beyond_chance(ties: Ties) -> float:
    """Return the share of the triangles that a random graph with the same degrees would not have.

    The triangles are counted from the discount on each tie, so it must not have been relaxed.
    """
    degrees = np.diff(ties.plain.starts).astype(float)
    # Both counts are six times the number of triangles.
    by_chance = (degrees @ degrees / degrees.sum() - 1) ** 3
    # Solve plain / discounted = 1 + t / 2 for the t triangles of each tie.
    observed = 2 * (ties.plain.weights / ties.discounted.weights - 1).sum(dtype=float)
    return max(0.0, 1 - by_chance / observed)
