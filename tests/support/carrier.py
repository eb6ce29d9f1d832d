"""Simulate the calls that one mobile carrier among several sees, month by month.

A call is logged only if at least one party is the carrier's subscriber. Every tie has its own call
rate, and one end tends to do the calling, so a weak tie is silent in some months and one-way in
others. Households call in the evening and colleagues in working hours. The rates and shares are
assumptions, not measurements.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array

from callweave.generators.country import Country, generate_country
from callweave.generators.pairs import pairs_within
from tests.support.graphs import giant

HOUSEHOLD_SIZES = [0.30, 0.32, 0.17, 0.14, 0.07]
TURNOVER = 0.05  # The share of ties between acquaintances that are replaced each month.
ANY_TIME, EVENING, WORKING_HOURS = range(3)
HOURS = np.array([[7, 23], [17, 23], [8, 17]])


class Ties(NamedTuple):
    """The simulated relationships, with one entry per tie in each array.

    Attributes:
        ends: The two people, as an array with two columns.
        rate: The mean number of calls a month.
        lead: The share of those calls that the first person makes.
        when: The usual time of the calls: `ANY_TIME`, `EVENING` or `WORKING_HOURS`.
        is_lasting: False for acquaintances, whose ties may be replaced from month to month.
    """

    ends: np.ndarray
    rate: np.ndarray
    lead: np.ndarray
    when: np.ndarray
    is_lasting: np.ndarray

    def where(self, chosen):
        return Ties(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Carrier:
    """A country's people and ties, and which of the people subscribe to one carrier.

    Attributes:
        country: The towns and phone numbers.
        groups: For "household", "friends" and "workplace", each person's group, or -1 for none.
        is_own: Whether each person is the carrier's subscriber.
        ties: The ties among all people, whatever their carrier.
    """

    country: Country
    groups: dict
    is_own: np.ndarray
    ties: Ties

    def subscribers(self):
        """Return a table of the carrier's subscribers, with their true town and groups."""
        own = np.flatnonzero(self.is_own)
        truth = {"settlement": self.country.settlement} | self.groups
        return pa.table(
            {"id": self.country.numbers.take(own)} | {k: v[own] for k, v in truth.items()}
        )

    def a_month_later(self, rng):
        """Return the carrier with a share `TURNOVER` of the ties between acquaintances replaced."""
        kept = self.ties.where(self.ties.is_lasting | (rng.random(len(self.ties.rate)) >= TURNOVER))
        count = len(self.ties.rate) - len(kept.rate)
        return replace(
            self, ties=concatenate_ties(kept, acquaintances(rng, self.country, kept, count))
        )

    def resettled(self, who, town, rng):
        """Return the carrier after the people `who` move to `town`, which may be a new town.

        They keep the ties within their households, and all their other ties are drawn again.
        """
        settlement, places = self.country.settlement.copy(), self.country.places
        if town == len(places):
            places = np.vstack([places, places[settlement[who[0]]] + 20])
        settlement[who] = town
        country = replace(self.country, settlement=settlement, places=places)
        home = self.groups["household"][self.ties.ends]
        kept = ~np.isin(self.ties.ends, who).any(axis=1) | (home[:, 0] == home[:, 1])
        drawn = draw_ties(
            rng, country, draw_groups(rng, country) | {"household": self.groups["household"]}
        )
        home = self.groups["household"][drawn.ends]
        is_new = np.isin(drawn.ends, who).any(axis=1) & (home[:, 0] != home[:, 1])
        return replace(
            self, country=country, ties=concatenate_ties(self.ties.where(kept), drawn.where(is_new))
        )

    def calls(self, rng, month="2026-01"):
        """Draw the carrier's call log for one month."""
        n, lines = len(self.is_own), len(self.country.numbers)
        is_own = np.pad(self.is_own, (0, lines - n))
        ties = self.ties.where(is_own[self.ties.ends].any(axis=1))
        tie = np.repeat(np.arange(len(ties.rate)), rng.poisson(ties.rate))
        is_forward = rng.random(len(tie)) < ties.lead[tie]
        ends = np.where(is_forward[:, None], ties.ends[tie], ties.ends[tie, ::-1])
        # Wrong numbers, calls to a help line, and calls from a telemarketer.
        help_line = np.column_stack([rng.integers(n, size=n), np.full(n, n)])
        seller = np.column_stack([np.full(n // 2, n + 1), rng.integers(n, size=n // 2)])
        strays = np.concatenate([rng.integers(n, size=(n, 2)), help_line, seller])
        strays = strays[is_own[strays].any(axis=1) & (strays[:, 0] != strays[:, 1])]
        ends, when = np.concatenate([ends, strays]), np.pad(ties.when[tie], (0, len(strays)))
        usual = np.append(rng.normal(4.2, 0.6, len(ties.rate))[tie], np.full(len(strays), 3.2))
        return pa.table(
            {
                "caller": self.country.numbers.take(ends[:, 0]),
                "callee": self.country.numbers.take(ends[:, 1]),
                "start": np.datetime64(month, "s") + draw_start_seconds(rng, month, when),
                "duration": np.ceil(rng.lognormal(usual, 1.0)).astype(np.int32),
            }
        )


def generate_carrier(subscribers, rng, share=0.35):
    """Generate a country where a carrier with this market share has about `subscribers` lines."""
    country = generate_country(round(subscribers / share), rng)
    groups, n = draw_groups(rng, country), len(country.settlement)
    of_household = rng.random(groups["household"].max() + 1)[groups["household"]]
    choice = np.where(rng.random(n) < 0.6, of_household, rng.random(n))
    return Carrier(country, groups, choice < share, draw_ties(rng, country, groups))


def draw_groups(rng, country):
    """Draw each person's household, group of friends and workplace."""
    n, town = len(country.settlement), country.settlement
    commutes, at_work = replace(country, mixing=1.0).random_ties(n // 6, rng), town.copy()
    at_work[commutes[:, 0]] = town[commutes[:, 1]]
    staffs = np.minimum(5 * (rng.pareto(1.3, n) + 1), 400).astype(int)
    return {
        "household": assign_groups(rng, town, 1 + rng.choice(5, n, p=HOUSEHOLD_SIZES)),
        "friends": assign_groups(
            rng, np.where(rng.random(n) < 0.6, town, -1), rng.integers(3, 9, n)
        ),
        "workplace": assign_groups(rng, np.where(rng.random(n) < 0.45, at_work, -1), staffs),
    }


def draw_ties(rng, country, groups):
    """Draw the ties of households, colleagues, friends, relatives and acquaintances."""
    home, friends, work = groups.values()
    staff = np.repeat(np.flatnonzero(work >= 0), 2)
    colleagues = np.column_stack([staff, random_members(rng, work, work[staff])])
    kin = np.repeat(home[replace(country, mixing=0.5).random_ties(len(home) // 4, rng)], 3, axis=0)
    relatives = np.column_stack([random_members(rng, home, side) for side in kin.T])
    lasting = concatenate_ties(
        ties_with_rates(rng, pairs_within(home, 1.0, rng), 9, EVENING),
        ties_with_rates(rng, np.unique(colleagues, axis=0), 2.5, WORKING_HOURS),
        ties_with_rates(rng, pairs_within(friends, 0.6, rng), 2.5),
        ties_with_rates(rng, np.unique(relatives, axis=0), 2, EVENING),
    )
    return concatenate_ties(lasting, acquaintances(rng, country, lasting, 3 * len(home)))


def acquaintances(rng, country, ties, count):
    """Draw `count` temporary ties: three quarters at random, the rest to a contact's contact."""
    met, lasting = country.random_ties(count * 3 // 4, rng), ties.ends[ties.is_lasting]
    arcs = np.concatenate([lasting, lasting[:, ::-1]])
    via = rng.choice(met[np.isin(met[:, 1], arcs[:, 0])], count // 4)
    introduced = np.column_stack([via[:, 0], arcs[random_members(rng, arcs[:, 0], via[:, 1]), 1]])
    return ties_with_rates(rng, np.concatenate([met, introduced]), 1.0, is_lasting=False)


def ties_with_rates(rng, ends, median, when=ANY_TIME, is_lasting=True):
    """Turn pairs of people into `Ties`, with log-normal call rates around `median`."""
    n = len(ends := ends[ends[:, 0] != ends[:, 1]])
    rate = np.minimum(rng.lognormal(np.log(median), 1.1, n), 300)
    return Ties(ends, rate, rng.beta(2, 2, n), np.full(n, when), np.full(n, is_lasting))


def concatenate_ties(*layers):
    return Ties(*map(np.concatenate, zip(*layers, strict=True)))


def assign_groups(rng, town, sizes):
    """Assign people at random to groups of the given sizes, each within one town.

    People whose town is -1 get group -1.
    """
    order, starts = np.lexsort((rng.random(len(town)), town)), np.cumsum(sizes)
    is_first = np.diff(town[order], prepend=-2) != 0
    is_first[starts[starts < len(town)]] = True
    return np.where(town < 0, -1, np.cumsum(is_first)[np.argsort(order)])


def random_members(rng, label, wanted):
    """For each label in `wanted`, return a random index at which `label` has that value."""
    order = np.argsort(label, kind="stable")
    first, last = (np.searchsorted(label[order], wanted, side) for side in ("left", "right"))
    return order[rng.integers(first, last)]


def draw_start_seconds(rng, month, when):
    """Draw each call's start in seconds into the month. About 65% follow their tie's usual time."""
    when = np.where(rng.random(len(when)) < 0.65, when, ANY_TIME)
    weekdays = np.flatnonzero(np.is_busday(np.datetime64(month, "D") + np.arange(28)))
    days = rng.choice(weekdays, len(when)), rng.integers(28, size=len(when))
    first, last = HOURS[when].T
    return np.where(when == WORKING_HOURS, *days) * 86400 + rng.integers(first * 3600, last * 3600)


def carrier_graph(subscribers, seed):
    """Return the giant component of a month's calls between people, and each node's town."""
    rng = np.random.default_rng(seed)
    carrier = generate_carrier(subscribers, rng)
    calls, lines = carrier.calls(rng), carrier.country.numbers[: len(carrier.is_own)]
    ends = [pc.index_in(calls[end], lines).fill_null(-1).to_numpy() for end in ("caller", "callee")]
    kept = (np.minimum(*ends) >= 0) & (ends[0] != ends[1])
    counts = csr_array((np.ones(kept.sum()), (ends[0][kept], ends[1][kept])), (len(lines),) * 2)
    matrix, rows = giant(counts + counts.T)
    return matrix, carrier.country.settlement[rows]
