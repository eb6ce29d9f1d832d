"""What one mobile carrier among several sees of a country, month by month.

A call is logged only if one end is the carrier's own. Every tie has a rate of its own, and one end
tends to do the calling, so a weak tie is silent in some months and one-way in others. Households
call in the evening and colleagues in working hours. The rates and shares are assumptions.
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
TURNOVER = 0.05  # of the acquaintances, each month
ANY_TIME, EVENING, WORKING_HOURS = range(3)
HOURS = np.array([[7, 23], [17, 23], [8, 17]])


class Ties(NamedTuple):
    ends: np.ndarray
    rate: np.ndarray  # calls a month
    lead: np.ndarray  # the share of them that the first end makes
    when: np.ndarray
    is_lasting: np.ndarray

    def where(self, chosen):
        return Ties(*(column[chosen] for column in self))


@dataclass(frozen=True)
class Carrier:
    land: Country
    groups: dict  # each line's household, friends and workplace, or -1
    is_own: np.ndarray
    ties: Ties

    def subscribers(self):
        """The carrier's own lines, with the planted truth."""
        own = np.flatnonzero(self.is_own)
        truth = {"settlement": self.land.settlement} | self.groups
        return pa.table({"id": self.land.numbers.take(own)} | {k: v[own] for k, v in truth.items()})

    def a_month_later(self, rng):
        kept = self.ties.where(self.ties.is_lasting | (rng.random(len(self.ties.rate)) >= TURNOVER))
        count = len(self.ties.rate) - len(kept.rate)
        return replace(self, ties=joined(kept, acquaintances(rng, self.land, kept, count)))

    def resettled(self, who, town, rng):
        """They leave their ties behind, except those at home, and make new ones in that town."""
        settlement, places = self.land.settlement.copy(), self.land.places
        if town == len(places):
            places = np.vstack([places, places[settlement[who[0]]] + 20])
        settlement[who] = town
        land = replace(self.land, settlement=settlement, places=places)
        home = self.groups["household"][self.ties.ends]
        kept = ~np.isin(self.ties.ends, who).any(axis=1) | (home[:, 0] == home[:, 1])
        drawn = all_ties(rng, land, groups_in(rng, land) | {"household": self.groups["household"]})
        home = self.groups["household"][drawn.ends]
        is_new = np.isin(drawn.ends, who).any(axis=1) & (home[:, 0] != home[:, 1])
        return replace(self, land=land, ties=joined(self.ties.where(kept), drawn.where(is_new)))

    def calls(self, rng, month="2026-01"):
        n, lines = len(self.is_own), len(self.land.numbers)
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
                "caller": self.land.numbers.take(ends[:, 0]),
                "callee": self.land.numbers.take(ends[:, 1]),
                "start": np.datetime64(month, "s") + seconds_into(rng, month, when),
                "duration": np.ceil(rng.lognormal(usual, 1.0)).astype(np.int32),
            }
        )


def found_carrier(subscribers, rng, share=0.35):
    land = generate_country(round(subscribers / share), rng)
    groups, n = groups_in(rng, land), len(land.settlement)
    of_household = rng.random(groups["household"].max() + 1)[groups["household"]]
    choice = np.where(rng.random(n) < 0.6, of_household, rng.random(n))
    return Carrier(land, groups, choice < share, all_ties(rng, land, groups))


def groups_in(rng, land):
    n, town = len(land.settlement), land.settlement
    commutes, at_work = replace(land, mixing=1.0).random_ties(n // 6, rng), town.copy()
    at_work[commutes[:, 0]] = town[commutes[:, 1]]
    staffs = np.minimum(5 * (rng.pareto(1.3, n) + 1), 400).astype(int)
    return {
        "household": grouped(rng, town, 1 + rng.choice(5, n, p=HOUSEHOLD_SIZES)),
        "friends": grouped(rng, np.where(rng.random(n) < 0.6, town, -1), rng.integers(3, 9, n)),
        "workplace": grouped(rng, np.where(rng.random(n) < 0.45, at_work, -1), staffs),
    }


def all_ties(rng, land, groups):
    home, friends, work = groups.values()
    staff = np.repeat(np.flatnonzero(work >= 0), 2)
    colleagues = np.column_stack([staff, someone_in(rng, work, work[staff])])
    kin = np.repeat(home[replace(land, mixing=0.5).random_ties(len(home) // 4, rng)], 3, axis=0)
    relatives = np.column_stack([someone_in(rng, home, side) for side in kin.T])
    lasting = joined(
        rated(rng, pairs_within(home, 1.0, rng), 9, EVENING),
        rated(rng, np.unique(colleagues, axis=0), 2.5, WORKING_HOURS),
        rated(rng, pairs_within(friends, 0.6, rng), 2.5),
        rated(rng, np.unique(relatives, axis=0), 2, EVENING),
    )
    return joined(lasting, acquaintances(rng, land, lasting, 3 * len(home)))


def acquaintances(rng, land, ties, count):
    """Three quarters are met by chance, and the rest through a friend."""
    met, lasting = land.random_ties(count * 3 // 4, rng), ties.ends[ties.is_lasting]
    arcs = np.concatenate([lasting, lasting[:, ::-1]])
    via = rng.choice(met[np.isin(met[:, 1], arcs[:, 0])], count // 4)
    introduced = np.column_stack([via[:, 0], arcs[someone_in(rng, arcs[:, 0], via[:, 1]), 1]])
    return rated(rng, np.concatenate([met, introduced]), 1.0, is_lasting=False)


def rated(rng, ends, median, when=ANY_TIME, is_lasting=True):
    n = len(ends := ends[ends[:, 0] != ends[:, 1]])
    rate = np.minimum(rng.lognormal(np.log(median), 1.1, n), 300)
    return Ties(ends, rate, rng.beta(2, 2, n), np.full(n, when), np.full(n, is_lasting))


def joined(*layers):
    return Ties(*map(np.concatenate, zip(*layers, strict=True)))


def grouped(rng, town, sizes):
    """Groups of the given sizes, each of random people from one town. Town -1 stays out."""
    order, starts = np.lexsort((rng.random(len(town)), town)), np.cumsum(sizes)
    is_first = np.diff(town[order], prepend=-2) != 0
    is_first[starts[starts < len(town)]] = True
    return np.where(town < 0, -1, np.cumsum(is_first)[np.argsort(order)])


def someone_in(rng, label, wanted):
    order = np.argsort(label, kind="stable")
    first, last = (np.searchsorted(label[order], wanted, side) for side in ("left", "right"))
    return order[rng.integers(first, last)]


def seconds_into(rng, month, when):
    when = np.where(rng.random(len(when)) < 0.65, when, ANY_TIME)
    weekdays = np.flatnonzero(np.is_busday(np.datetime64(month, "D") + np.arange(28)))
    days = rng.choice(weekdays, len(when)), rng.integers(28, size=len(when))
    first, last = HOURS[when].T
    return np.where(when == WORKING_HOURS, *days) * 86400 + rng.integers(first * 3600, last * 3600)


def carrier_graph(subscribers, seed):
    """The giant component of a month's pairs, services aside, and each node's town."""
    rng = np.random.default_rng(seed)
    carrier = found_carrier(subscribers, rng)
    calls, lines = carrier.calls(rng), carrier.land.numbers[: len(carrier.is_own)]
    ends = [pc.index_in(calls[end], lines).fill_null(-1).to_numpy() for end in ("caller", "callee")]
    kept = (np.minimum(*ends) >= 0) & (ends[0] != ends[1])
    counts = csr_array((np.ones(kept.sum()), (ends[0][kept], ends[1][kept])), (len(lines),) * 2)
    matrix, rows = giant(counts + counts.T)
    return matrix, carrier.land.settlement[rows]
