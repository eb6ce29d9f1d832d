"""A country from month to month, with planted changes."""

from dataclasses import replace

import numpy as np

from callweave import spectral_communities
from callweave.generators.country import RANDOM_TIES_PER_SUBSCRIBER
from callweave.methods.lineage import Overlap, inherit
from tests.support.graphs import from_pairs, giant


def members(land, town):
    return np.flatnonzero(land.settlement == town)


def resettled(land, who, town, rng):
    """They draw their ties anew. Those who go together keep some of their friends."""
    settlement = land.settlement.copy()
    settlement[who] = town
    places = land.places
    if settlement.max() == len(places):
        places = np.vstack([places, places[land.settlement[who[0]]] + 20])
    later = replace(land, settlement=settlement, places=places)
    ends = np.isin(land.ties, who).sum(axis=1)
    kept = land.ties[(ends == 0) | ((ends == 2) & (rng.random(len(ends)) < 0.3))]
    drawn = later.random_ties(int(RANDOM_TIES_PER_SUBSCRIBER * len(settlement)), rng)
    return replace(later, ties=np.concatenate([kept, drawn[np.isin(drawn, who).any(axis=1)]]))


def without(land, who):
    return replace(land, ties=land.ties[~np.isin(land.ties, who).any(axis=1)])


class Tracker:
    """The driver's part of a refresh, on the giant component. `ids` is -1 for those outside it."""

    def __init__(self, land, **options):
        self.options = options
        self.matrix, rows = _graph(land)
        found = spectral_communities(self.matrix, **options)
        self.paths, self.first_new = dict(enumerate(found.paths)), len(found.paths)
        self.ids = np.full(len(land.settlement), -1)
        self.ids[rows] = found.labels

    def refresh(self, land):
        self.matrix, self.rows = _graph(land)
        self.start = {"start": self.ids[self.rows], "start_paths": self.paths}
        found = spectral_communities(self.matrix, **self.start, **self.options)
        known = np.flatnonzero(self.ids >= 0)
        overlap = Overlap.of((known, self.ids[known]), (self.rows, found.labels))
        names, links = inherit(overlap, self.first_new)
        self.before, self.ids = self.ids, np.full_like(self.ids, -1)
        self.ids[self.rows] = names[found.labels]
        self.paths = dict(zip(names.tolist(), found.paths, strict=True))
        self.first_new = max(self.first_new, names.max() + 1)
        return links

    @property
    def kept(self):
        both = (self.before >= 0) & (self.ids >= 0)
        return (self.before == self.ids)[both].mean()


def usual_id(ids, who):
    return int(np.bincount(ids[who][ids[who] >= 0]).argmax())


def _graph(land):
    return giant(from_pairs(land.ties, len(land.settlement)))
