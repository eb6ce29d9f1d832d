"""Plant changes in a generated country, and track its communities from month to month."""

from dataclasses import replace

import numpy as np

from callweave import spectral_communities
from callweave.generators.country import RANDOM_TIES_PER_SUBSCRIBER
from callweave.methods.lineage import Overlap, inherit
from tests.support.graphs import from_pairs, giant


def members(country, town):
    return np.flatnonzero(country.settlement == town)


def resettled(country, who, town, rng):
    """Return the country after the people `who` move to `town` and form ties there.

    They lose their ties, except about 30% of those between two people who both move.
    """
    settlement = country.settlement.copy()
    settlement[who] = town
    places = country.places
    if settlement.max() == len(places):
        places = np.vstack([places, places[country.settlement[who[0]]] + 20])
    later = replace(country, settlement=settlement, places=places)
    ends = np.isin(country.ties, who).sum(axis=1)
    kept = country.ties[(ends == 0) | ((ends == 2) & (rng.random(len(ends)) < 0.3))]
    drawn = later.random_ties(int(RANDOM_TIES_PER_SUBSCRIBER * len(settlement)), rng)
    return replace(later, ties=np.concatenate([kept, drawn[np.isin(drawn, who).any(axis=1)]]))


def without(country, who):
    """Return the country without any tie of the people `who`."""
    return replace(country, ties=country.ties[~np.isin(country.ties, who).any(axis=1)])


class Tracker:
    """The driver's part of a monthly refresh, run on a country's giant component.

    `ids` holds each person's community, or -1 for those outside the giant component.
    """

    def __init__(self, country, **options):
        self.options = options
        self.matrix, rows = _graph(country)
        found = spectral_communities(self.matrix, **options)
        self.paths, self.first_new = dict(enumerate(found.paths)), len(found.paths)
        self.ids = np.full(len(country.settlement), -1)
        self.ids[rows] = found.labels

    def refresh(self, country):
        """Cluster the next month from a warm start, and return its matches with the previous."""
        self.matrix, self.rows = _graph(country)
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
        """The share of people who kept their community id, among those placed in both months."""
        both = (self.before >= 0) & (self.ids >= 0)
        return (self.before == self.ids)[both].mean()


def usual_id(ids, who):
    """Return the most common community among the people `who`, ignoring -1."""
    return int(np.bincount(ids[who][ids[who] >= 0]).argmax())


def _graph(country):
    return giant(from_pairs(country.ties, len(country.settlement)))
