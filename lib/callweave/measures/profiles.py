"""Compare each community's members with everyone, by one attribute, and test the difference.

The null hypothesis is that a community's members were drawn at random. Its chance is divided among
the attribute's comparisons (Bonferroni), so noise is notable anywhere in one run of twenty.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import xlog1py
from scipy.stats import hypergeom, rankdata

SIGNIFICANCE = 0.05
# A huge community differs significantly in everything, so a difference must also be of this share
# of the attribute's standard deviation.
MIN_EFFECT = 0.1
MAX_VALUES_IN_FULL = 20  # Of a category with more, only the values that a community has are listed.
MIN_CLUMPING = 2.0


class Profile(NamedTuple):
    """Rows that compare a `community` with everyone. For a category, each is about one `value`.

    Attributes:
        value: The value's number, or -1 for a mean.
        members: How many members have that value, or else any.
        known: How many have any.
        mean: Their mean, or the value's share.
        overall: The same of everyone.
        is_notable: Whether the difference is beyond chance, and not tiny.
    """

    community: NDArray
    value: NDArray
    members: NDArray
    known: NDArray
    mean: NDArray
    overall: NDArray
    is_notable: NDArray


def profile_of_values(counts: csr_array) -> Profile:
    """Test the count of each value (a column) in each community (a row), by Fisher's exact test."""
    known, totals = counts.sum(axis=1), counts.sum(axis=0)
    if counts.shape[1] <= MAX_VALUES_IN_FULL:
        community, value = np.nonzero(np.outer(known, totals))
    else:
        community, value = counts.nonzero()
    members = counts[community, value]
    size = known[community]
    everyone = totals.sum()
    mean, overall = members / size, totals[value] / everyone
    # The shares of two values are one comparison.
    level = SIGNIFICANCE / 2 / (np.count_nonzero(known) * (len(totals) if len(totals) > 2 else 1))
    is_notable = np.abs(mean - overall) >= MIN_EFFECT * np.sqrt(overall * (1 - overall))
    # A tail is at least its first term, which is far quicker to compute.
    is_notable &= hypergeom.logpmf(members, everyone, totals[value], size) < np.log(level)
    count, *urn = members[is_notable], everyone, totals[value[is_notable]], size[is_notable]
    is_more = (mean > overall)[is_notable]
    tail = np.where(is_more, hypergeom.sf(count - 1, *urn), hypergeom.cdf(count, *urn))
    is_notable[is_notable] = tail < level
    return Profile(community, value, members, size, mean, overall, is_notable)


def profile_of_numbers(counts: csr_array, numbers: NDArray) -> Profile:
    """Test each community's mean, given its count of each of some `numbers`.

    The test is on ranks, which one huge bill cannot sway. Bennett's inequality bounds the tail of
    their sum for a community of any size, even if most values are equal.
    """
    known, totals = counts.sum(axis=1), counts.sum(axis=0)
    community, everyone = np.flatnonzero(known), totals.sum()
    size, order = known[community], rankdata(numbers, "dense") - 1
    equal = np.bincount(order, totals)
    ranks = ((np.cumsum(equal) - equal / 2) / everyone - 0.5)[order]
    mean, overall = (counts @ numbers)[community] / size, totals @ numbers / everyone
    excess, spread = (counts @ ranks)[community], totals @ ranks**2 / everyone
    is_notable = np.abs(excess) > MIN_EFFECT * size * np.sqrt(spread)
    is_notable &= np.sign(excess) == np.sign(mean - overall)
    if spread:
        reach = np.where(excess > 0, ranks.max(), -ranks.min())
        ratio = reach * np.abs(excess) / (size * spread)
        log_tail = -size * spread / reach**2 * (xlog1py(1 + ratio, ratio) - ratio)
        is_notable &= log_tail < np.log(SIGNIFICANCE / 2 / len(community))
    no_value, overall = np.full(len(size), -1), np.full(len(size), overall)
    return Profile(community, no_value, size, size, mean, overall, is_notable)


def clump_like_codes(counts: csr_array, numbers: NDArray) -> bool:
    """Tell whether whole numbers are codes, such as of towns, by how they lie in the communities.

    Two members of a community have neighbouring ages about as often as equal ones. A town's code
    says nothing of the next code.
    """
    ordered = counts[:, np.argsort(numbers)]
    totals = ordered.sum(axis=0)
    scale = 1 / np.maximum(ordered.sum(axis=1) - 1, 1)
    equal = scale @ ((ordered * ordered).sum(axis=1) - ordered.sum(axis=1))
    near = scale @ (ordered[:, 1:] * ordered[:, :-1]).sum(axis=1)
    by_chance = np.array([totals @ (totals - 1), totals[1:] @ totals[:-1]]) / totals.sum()
    lifts = (np.array([equal, near]) + 1) / (by_chance + 1)
    return not (numbers % 1).any() and lifts[0] > MIN_CLUMPING * lifts[1]
