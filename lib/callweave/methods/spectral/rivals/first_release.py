"""`spectral.algorithm=refined`: the default of callweave 0.1.0, kept so that its results repeat.

It is the search of `block_model`, with thresholds that were tuned for three kinds of graph.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.methods.labels import Labels
from callweave.methods.spectral import search
from callweave.methods.spectral.carrying import Start
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.splitting import SMALLEST_TO_SPLIT, split
from callweave.methods.spectral.ties import Ties
from callweave.settings.tree import SpectralSettings


class Thresholds(NamedTuple):
    split: float  # on discounted ties
    pair: float  # for two communities to stay apart
    cliquish: float  # on plain ties, where most members' ties are in triangles


USUAL = Thresholds(0.9, 1.05, 1.6)
UNDISCOUNTED = Thresholds(1.1, 1.1, 1.1)
FOR_SMALL_GRAPHS = Thresholds(0.85, 0.85, 0.85)
SMALL_GRAPH = 1000  # nodes
CLIQUISH_BELOW = 0.6  # of a node's strength is left after the discount


def cluster(
    ties: Ties, components: Communities, start: Start | None, settings: SpectralSettings, seed: int
) -> Communities:
    found = _search(ties, components, start, USUAL, settings, seed)
    is_whole = len(found.paths) == len(components.paths)
    if is_whole and ties.discounted.weights.sum() < 0.95 * ties.plain.weights.sum():
        is_small = components.sizes.max() <= SMALL_GRAPH and _share_beyond_chance(ties) > 0.5
        thresholds = FOR_SMALL_GRAPHS if is_small else UNDISCOUNTED
        found = _search(ties.without_discount(), components, start, thresholds, settings, seed)
    return found


def _search(
    ties: Ties,
    found: Communities,
    start: Start | None,
    thresholds: Thresholds,
    settings: SpectralSettings,
    seed: int,
) -> Communities:
    margin, is_cliquish = search.MARGIN if start else 0, _is_cliquish(ties)

    def exempt(present: Communities, ends: NDArray, plain_support: NDArray) -> NDArray:
        cliquish = np.bincount(present.labels, is_cliquish)[ends].sum(axis=0)
        are_most = 2 * cliquish > present.sizes[ends].sum(axis=0)
        return are_most & (plain_support > thresholds.cliquish - margin)

    merging: dict[str, Any] = {"threshold": thresholds.pair - margin, "exempt": exempt}
    refine: search.Refine
    if start:
        refine = partial(search.refined_steadily, ties, **merging)
        found = search.refined_steadily(ties, start[0], **merging, previous=start.previous)
    else:
        refine = partial(search.refined, ties, **merging, frees_circles=is_cliquish.mean() < 0.5)
    attempt = partial(_split, Thresholds(*(one + margin for one in thresholds)), settings)
    return search.split_and_refine(ties, found, attempt, refine if settings.refine else None, seed)


def _split(
    thresholds: Thresholds, settings: SpectralSettings, ties: Ties, rng: Generator
) -> Labels | None:
    parts = split(thresholds.split, settings, ties, rng)
    if parts is None and ties.plain.size >= SMALLEST_TO_SPLIT and _is_cliquish(ties).mean() > 0.5:
        rise = (thresholds.cliquish - thresholds.pair) * _share_beyond_chance(ties)
        parts = split(thresholds.pair + rise, settings, ties.without_discount(), rng)
    return parts


def _is_cliquish(ties: Ties) -> NDArray[np.bool_]:
    return ties.discounted.strengths() < CLIQUISH_BELOW * ties.plain.strengths()


def _share_beyond_chance(ties: Ties) -> float:
    """The share of the triangles that a random graph with these degrees would not have."""
    degrees = np.diff(ties.plain.starts).astype(float)
    by_chance = (degrees @ degrees / degrees.sum() - 1) ** 3  # six times the triangles
    found = 2 * (ties.plain.weights / ties.discounted.weights - 1).sum(dtype=float)
    return max(0.0, 1 - by_chance / found)
