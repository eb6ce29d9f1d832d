"""Class each subscriber as an outlier, a leader, a bridge or a follower."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

ROLES = ("outlier", "leader", "bridge", "follower")
OUTLIER, LEADER, BRIDGE, FOLLOWER = range(4)
UNKNOWN = -1
# Leaders together hold this share of the ends of all ties. A share of the ids would depend on how
# many of them are other operators' numbers, of which the log shows little.
LEADERS_SHARE = 0.1
# Whoever had a role in the previous period competes for it with an advantage: a leader as if it had
# this many times its ties, an outlier so many contacts fewer, and a bridge so much less inside.
LEADERS_ADVANTAGE, OUTLIERS_ADVANTAGE, BRIDGES_ADVANTAGE = 1.5, 2.5, 0.75


class Standing(NamedTuple):
    """The measures that decide a role, with an entry for each subscriber.

    Attributes:
        contacts: The number of ties.
        leads_a_circle: Whether it is the leader of a circle of three or more.
        inside_share: The share of its ties within its community, or NaN.
    """

    contacts: NDArray
    leads_a_circle: NDArray[np.bool_]
    inside_share: NDArray


def simple_roles(now: Standing) -> NDArray:
    """Return each subscriber's position in `ROLES`, from this period alone."""
    rules = [now.contacts <= 1, now.leads_a_circle, now.inside_share <= 0.5]
    return np.select(rules, [OUTLIER, LEADER, BRIDGE], FOLLOWER)


def lasting_roles(now: Standing, ties: NDArray, previous: NDArray) -> NDArray:
    """Return roles with few leaders, in which chance alone seldom changes the `previous` one.

    There are as many outliers and bridges as `simple_roles` would find, so that no role drains away
    or fills up over the months. Only who they are depends on the previous period.

    Args:
        now: This period's measures.
        ties: Each subscriber's ties, remembered ones included, which vary less than one month's.
        previous: Each subscriber's position in `ROLES` in the previous period, or `UNKNOWN`.
    """
    is_lonely, was_leader = now.contacts <= 1, previous == LEADER
    company = now.contacts - OUTLIERS_ADVANTAGE * (previous == OUTLIER)
    is_outlier = _first(company, np.ones(len(ties)), is_lonely.sum())
    may_lead = (now.leads_a_circle | was_leader) & ~is_outlier
    rank = np.where(may_lead, -ties * np.where(was_leader, LEADERS_ADVANTAGE, 1), np.inf)
    is_leader = _first(rank, now.contacts, LEADERS_SHARE * now.contacts.sum())
    inside = np.nan_to_num(now.inside_share, nan=1) - BRIDGES_ADVANTAGE * (previous == BRIDGE)
    inside[is_outlier | is_leader] = np.inf
    # The share is noisier among few ties, so bridges compete only with those who have as many.
    is_bridge, bands = np.zeros(len(ties), bool), np.frexp(now.contacts)[1]
    for band in range(bands.max(initial=0) + 1):
        rows = np.flatnonzero((bands == band) & np.isfinite(inside))
        count = int(np.count_nonzero(now.inside_share[rows] <= 0.5))
        is_bridge[rows] = _first(inside[rows], np.ones(len(rows)), count)
    return np.select([is_outlier, is_leader, is_bridge], [OUTLIER, LEADER, BRIDGE], FOLLOWER)


def _first(ranks: NDArray, weights: NDArray, total: float) -> NDArray[np.bool_]:
    """Mark the lowest finite ranks, until their weights reach the total."""
    order = np.argsort(ranks, kind="stable")
    is_chosen = np.zeros(len(ranks), bool)
    is_chosen[order] = np.cumsum(weights[order]) - weights[order] < total
    return is_chosen & np.isfinite(ranks)
