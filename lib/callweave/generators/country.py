"""Generate a synthetic country of subscribers, with their ties and their monthly call logs.

The model is this project's own. It is shaped like the Hungarian call graph of Kurucz, Benczúr,
Csalogány and Lukács (2007, section 3.1): settlement sizes are lognormal, and the capital holds 28%
of the subscribers. Ties between settlements fall off with the square of the distance. Within
settlements there are small circles of friends, and a few spokes: larger, densely tied groups.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from callweave.generators.pairs import pairs_within

MIN_SUBSCRIBERS = 100
# The share of the subscribers who live in the capital.
CAPITAL_SHARE = 0.28
# The country has one settlement, spoke and service number for every so many subscribers.
SUBSCRIBERS_PER_SETTLEMENT = 700
SUBSCRIBERS_PER_GROUP = 1000
SUBSCRIBERS_PER_SERVICE = 20_000
RANDOM_TIES_PER_SUBSCRIBER = 3.4
# One-way calls to a random subscriber, in each month.
STRAY_CALLS_PER_SUBSCRIBER = 3
# The size of the country from west to east, and from south to north.
EXTENT_KM = (450, 250)
# The share of the ties that is replaced from one month to the next.
MONTHLY_TURNOVER = 0.1
# Calls fall within the first 28 days, which every month has.
SECONDS_IN_MONTH = 28 * 86400


@dataclass(frozen=True)
class Country:
    """A synthetic population and its ties, from which call logs can be drawn.

    Subscribers are numbered from 0, and that number indexes the arrays.

    Attributes:
        numbers: The phone numbers of the subscribers, followed by those of a few services, which
            receive calls but make none.
        settlement: The settlement of each subscriber. Settlement 0 is the capital.
        group: The spoke of each subscriber, or -1 for none.
        activity: The weight with which each subscriber is drawn as an end of a random tie.
        places: The position of each settlement, in km east and north.
        mixing: The probability that a random tie leaves its settlement. It is halved in the
            capital.
        ties: A row for each tie, with its two subscribers. A pair may appear more than once.
    """

    numbers: pa.Array
    settlement: NDArray
    group: NDArray
    activity: NDArray
    places: NDArray
    mixing: float
    ties: NDArray

    def subscribers(self) -> pa.Table:
        """Return a table of each subscriber's `id`, `settlement`, `lat` and `lon`."""
        ids = self.numbers[: len(self.settlement)]
        east, north = self.places[self.settlement].T
        # The country lies where Hungary does. There a degree is 111 km north, or 76 km east.
        coordinates = {"lat": 46 + north / 111, "lon": 16.5 + east / 76}
        return pa.table({"id": ids, "settlement": self.settlement} | coordinates)

    def a_month_later(self, rng: Generator) -> "Country":
        """Return the country of the next month, in which about a tenth of the ties are replaced.

        The replacements are random ties. The subscribers stay as they are.
        """
        kept = self.ties[rng.random(len(self.ties)) >= MONTHLY_TURNOVER]
        fresh = self.random_ties(len(self.ties) - len(kept), rng)
        return replace(self, ties=np.concatenate([kept, fresh]))

    def random_ties(self, count: int, rng: Generator) -> NDArray:
        """Draw ties between random subscribers, choosing both ends in proportion to their activity.

        The second end is usually in the settlement of the first. With probability `mixing`, or half
        of it in the capital, it is in another. That one is chosen by a gravity model: in proportion
        to its total activity, over the square of its distance.

        Args:
            count: The number of ties to draw. Slightly fewer are returned, since loops are dropped.

        Returns:
            A row for each tie, with its two subscribers. A pair may appear more than once.
        """
        order = np.argsort(self.settlement, kind="stable")
        cumulative_activity = np.cumsum(self.activity[order])
        town_activity = np.bincount(self.settlement, self.activity, len(self.places))
        first = order[
            np.sort(
                np.searchsorted(cumulative_activity, rng.random(count) * cumulative_activity[-1])
            )
        ]
        town = self.settlement[first]
        # Adding 5 km keeps the attraction of very close settlements finite.
        gravity = town_activity / (cdist(self.places, self.places) + 5) ** 2
        np.fill_diagonal(gravity, 0)
        # Row t holds the cumulative probabilities of the destinations from settlement t, plus t.
        # The flattened array is then sorted, and one search draws a destination for every tie.
        cumulative = (
            np.cumsum(gravity, 1) / gravity.sum(1, keepdims=True)
            + np.arange(len(town_activity))[:, None]
        )
        is_far = rng.random(count) < self.mixing * np.where(town == 0, 0.5, 1)
        positions = np.searchsorted(cumulative.ravel(), town[is_far] + rng.random(is_far.sum()))
        town[is_far] = positions % len(town_activity)
        # Each settlement covers one interval of the cumulative activity. Draw a point within it.
        second = np.searchsorted(
            cumulative_activity,
            np.cumsum(town_activity)[town] - rng.random(count) * town_activity[town],
        )
        ties = np.column_stack([first, order[np.minimum(second, len(cumulative_activity) - 1)]])
        return ties[ties[:, 0] != ties[:, 1]]

    def calls(self, rng: Generator, month: str = "2026-01", batch: slice = slice(None)) -> pa.Table:
        """Draw one month's call log.

        Every tie has at least one call in each direction. There are also stray one-way calls
        between random subscribers, and calls to services.

        Args:
            month: The month, as YYYY-MM. Calls start within its first 28 days.
            batch: The slice of the ties to draw calls for, so that a log too large for memory can
                be made in batches. The same slice of the subscribers sets the number of other
                calls, so a stride such as `slice(i, None, k)` reduces them in proportion.

        Returns:
            The calls in random order, with the columns `caller`, `callee`, `start`, `duration` in
            seconds, and `cost`.
        """
        n, ties = len(self.settlement), self.ties[batch]
        both_ways = np.concatenate([ties, ties[:, ::-1]])
        batch_subscribers = len(range(n)[batch])
        services = rng.integers(n, len(self.numbers), size=batch_subscribers)
        pairs = np.concatenate(
            [
                np.repeat(both_ways, rng.geometric(0.5, len(both_ways)), axis=0),
                rng.integers(n, size=(STRAY_CALLS_PER_SUBSCRIBER * batch_subscribers, 2)),
                np.column_stack([rng.integers(n, size=batch_subscribers), services]),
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


def generate_country(subscribers: int, rng: Generator, mixing: float = 0.3) -> Country:
    """Generate a synthetic country: its settlements, its subscribers and their ties.

    Ties come from three sources: small circles of friends, spokes, and random draws that
    mostly stay within a settlement.

    Args:
        subscribers: The number of subscribers, which should be at least `MIN_SUBSCRIBERS`.
        mixing: The probability that a random tie leaves its settlement. It is halved in the
            capital.
    """
    settlement = _settlements(subscribers, rng)
    group = _planted_spokes(settlement, rng)
    activity = np.minimum(rng.pareto(2.2, subscribers) + 0.25, 40)
    places = rng.random((settlement[-1] + 1, 2)) * EXTENT_KM
    number_count = subscribers + max(2, subscribers // SUBSCRIBERS_PER_SERVICE)
    digits = rng.choice(10**8, number_count, replace=False)
    numbers = pa.array([f"+9990{d:08}" for d in digits])  # No real country has the code +999.
    close_ties = [
        pairs_within(_circles(settlement, rng), density=0.85, rng=rng),
        pairs_within(group, density=0.8, rng=rng),
    ]
    country = Country(
        numbers, settlement, group, activity, places, mixing, np.concatenate(close_ties)
    )
    random_ties = country.random_ties(int(RANDOM_TIES_PER_SUBSCRIBER * subscribers), rng)
    return replace(country, ties=np.concatenate([country.ties, random_ties]))


def _settlements(n: int, rng: Generator) -> NDArray:
    """Return the settlement of each of n subscribers, in ascending order.

    Sizes are lognormal, with at least 10 subscribers each. Settlement 0 is the capital, and gets
    about `CAPITAL_SHARE` of the subscribers.
    """
    count = max(8, n // SUBSCRIBERS_PER_SETTLEMENT)
    share = rng.lognormal(0, 1.2, count)
    share[0] = share[1:].sum() * CAPITAL_SHARE / (1 - CAPITAL_SHARE)
    return np.repeat(np.arange(count), 10 + rng.multinomial(n - 10 * count, share / share.sum()))


def _planted_spokes(settlement: NDArray, rng: Generator) -> NDArray:
    """Choose groups of 15 to 50 subscribers, each within a settlement, to be made near-cliques.

    A group is skipped if it needs more than a quarter of its settlement's ungrouped subscribers.

    Args:
        settlement: The settlement of each subscriber, in ascending order.

    Returns:
        The group of each subscriber, or -1 for none.
    """
    group = np.full(len(settlement), -1)
    for g in range(len(settlement) // SUBSCRIBERS_PER_GROUP):
        home = settlement[rng.integers(len(settlement))]
        first, end = np.searchsorted(settlement, [home, home + 1])
        free = first + np.flatnonzero(group[first:end] < 0)
        size = rng.integers(15, 51)
        if len(free) >= 4 * size:
            group[rng.choice(free, size, replace=False)] = g
    return group


def _circles(settlement: NDArray, rng: Generator) -> NDArray:
    """Return the label of each subscriber's small circle of friends, or -1 for none.

    A circle is a stretch of consecutive subscribers in one settlement, about three on average. A
    fifth of all subscribers are then left out of theirs. `settlement` must be in ascending order.
    """
    starts_circle = (rng.random(len(settlement)) < 0.3) | (np.diff(settlement, prepend=-1) > 0)
    return np.where(rng.random(len(settlement)) < 0.8, np.cumsum(starts_circle), -1)
