"""A country's subscribers and their calls, shaped like the Hungarian graph of Kurucz et al. (2007).

Settlement sizes are lognormal, the capital holds 28% of the lines, and ties between settlements
fall off with the square of the distance. Settlements hold circles of friends and tight groups.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from callweave.generators.pairs import pairs_within

FEWEST_SUBSCRIBERS = 100
CAPITAL_SHARE = 0.28
LINES_PER_SETTLEMENT = 700
LINES_PER_GROUP = 1000
LINES_PER_SERVICE = 20_000
RANDOM_TIES_PER_LINE = 3.4
STRAY_CALLS_PER_LINE = 3
EXTENT_KM = (450, 250)
MONTHLY_TURNOVER = 0.1  # of the ties
SECONDS_IN_MONTH = 28 * 86400


@dataclass(frozen=True)
class Country:
    numbers: pa.Array  # the subscribers', then the services'
    settlement: NDArray  # of each subscriber
    group: NDArray  # of each subscriber, or -1
    activity: NDArray  # of each subscriber
    places: NDArray  # of each settlement: km east and north
    mixing: float
    ties: NDArray  # pairs of subscribers; a pair may repeat

    def subscribers(self) -> pa.Table:
        """The planted truth."""
        ids = self.numbers[: len(self.settlement)]
        east, north = self.places[self.settlement].T
        place = {"lat": 46 + north / 111, "lon": 16.5 + east / 76}
        return pa.table({"id": ids, "settlement": self.settlement} | place)

    def a_month_later(self, rng: Generator) -> "Country":
        kept = self.ties[rng.random(len(self.ties)) >= MONTHLY_TURNOVER]
        fresh = self.random_ties(len(self.ties) - len(kept), rng)
        return replace(self, ties=np.concatenate([kept, fresh]))

    def random_ties(self, count: int, rng: Generator) -> NDArray:
        """Both ends are drawn by activity: in one settlement or, sometimes, in two by gravity."""
        order = np.argsort(self.settlement, kind="stable")
        reach = np.cumsum(self.activity[order])
        mass = np.bincount(self.settlement, self.activity, len(self.places))
        first = order[np.sort(np.searchsorted(reach, rng.random(count) * reach[-1]))]
        town = self.settlement[first]
        pull = mass / (cdist(self.places, self.places) + 5) ** 2
        np.fill_diagonal(pull, 0)
        # Row t of the ladder climbs from t to t + 1, so one search draws from every row at once.
        ladder = np.cumsum(pull, 1) / pull.sum(1, keepdims=True) + np.arange(len(mass))[:, None]
        is_far = rng.random(count) < self.mixing * np.where(town == 0, 0.5, 1)
        rungs = np.searchsorted(ladder.ravel(), town[is_far] + rng.random(is_far.sum()))
        town[is_far] = rungs % len(mass)
        second = np.searchsorted(reach, np.cumsum(mass)[town] - rng.random(count) * mass[town])
        ties = np.column_stack([first, order[np.minimum(second, len(reach) - 1)]])
        return ties[ties[:, 0] != ties[:, 1]]

    def calls(self, rng: Generator, month: str = "2026-01", part: slice = slice(None)) -> pa.Table:
        """A month of calls both ways along each tie, one-way strays, and calls to services.

        A log too large for memory is made a `part` of the ties and subscribers at a time.
        """
        n, ties = len(self.settlement), self.ties[part]
        both_ways, lines = np.concatenate([ties, ties[:, ::-1]]), len(range(n)[part])
        services = rng.integers(n, len(self.numbers), size=lines)
        pairs = np.concatenate(
            [
                np.repeat(both_ways, rng.geometric(0.5, len(both_ways)), axis=0),
                rng.integers(n, size=(STRAY_CALLS_PER_LINE * lines, 2)),
                np.column_stack([rng.integers(n, size=lines), services]),
            ]
        )
        pairs = rng.permutation(pairs[pairs[:, 0] != pairs[:, 1]])
        duration = np.ceil(rng.lognormal(4.2, 1.2, len(pairs))).astype(np.int32)
        start = np.datetime64(month, "s") + rng.integers(SECONDS_IN_MONTH, size=len(pairs))
        return pa.table(
            {
                "caller": self.numbers.take(pairs[:, 0]),
                "callee": self.numbers.take(pairs[:, 1]),
                "start": start,
                "duration": duration,
                "cost": np.round(0.05 + 0.002 * duration, 2),
            }
        )


def found_country(subscribers: int, rng: Generator, mixing: float = 0.3) -> Country:
    """`mixing` is the share of random ties that leave their settlement."""
    settlement = _settlements(subscribers, rng)
    group = _tight_groups(settlement, rng)
    activity = np.minimum(rng.pareto(2.2, subscribers) + 0.25, 40)
    places = rng.random((settlement[-1] + 1, 2)) * EXTENT_KM
    lines = subscribers + max(2, subscribers // LINES_PER_SERVICE)
    digits = rng.choice(10**8, lines, replace=False)
    numbers = pa.array([f"+9990{d:08}" for d in digits])  # +999 is no country's code
    close = [pairs_within(_circles(settlement, rng), 0.85, rng), pairs_within(group, 0.8, rng)]
    land = Country(numbers, settlement, group, activity, places, mixing, np.concatenate(close))
    others = land.random_ties(int(RANDOM_TIES_PER_LINE * subscribers), rng)
    return replace(land, ties=np.concatenate([land.ties, others]))


def _settlements(n: int, rng: Generator) -> NDArray:
    count = max(8, n // LINES_PER_SETTLEMENT)
    share = rng.lognormal(0, 1.2, count)
    share[0] = share[1:].sum() * CAPITAL_SHARE / (1 - CAPITAL_SHARE)
    return np.repeat(np.arange(count), 10 + rng.multinomial(n - 10 * count, share / share.sum()))


def _tight_groups(settlement: NDArray, rng: Generator) -> NDArray:
    group = np.full(len(settlement), -1)
    for g in range(len(settlement) // LINES_PER_GROUP):
        home = settlement[rng.integers(len(settlement))]
        first, end = np.searchsorted(settlement, [home, home + 1])
        free = first + np.flatnonzero(group[first:end] < 0)
        size = rng.integers(15, 51)
        if len(free) >= 4 * size:
            group[rng.choice(free, size, replace=False)] = g
    return group


def _circles(settlement: NDArray, rng: Generator) -> NDArray:
    starts_one = (rng.random(len(settlement)) < 0.3) | (np.diff(settlement, prepend=-1) > 0)
    return np.where(rng.random(len(settlement)) < 0.8, np.cumsum(starts_one), -1)
