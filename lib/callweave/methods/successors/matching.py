"""Turn the evidence on pairs into chances, given that each number has at most one match."""

import numpy as np
from numpy.typing import NDArray

from callweave.methods.successors.signatures import Pairs

ROUNDS = 30


def chances(pairs: Pairs, ratios: NDArray, strata: NDArray, handed_down: float) -> NDArray:
    """Return the chance that each pair is one person.

    Belief propagation over the matchings lets rival pairs lower each other's chances (Williams and
    Lau, 2014). Between its rounds, expectation-maximisation fits how many new numbers are old
    subscribers, and how many of those kept their handset.

    Args:
        pairs: The candidates.
        ratios: The likelihood ratio of each, by contacts alone.
        strata: For each new row, the class within which the share of old subscribers is fitted.
        handed_down: The chance that two different people who are alike have one handset.
    """
    is_same = pairs.same_handset.filled(False)
    is_known = ~np.ma.getmaskarray(pairs.same_handset)
    sizes, stratum = np.bincount(strata), strata[pairs.new]
    returning, kept_handset = np.full(len(sizes), 0.1), 0.5
    is_free, found = np.ones(len(ratios)), np.zeros(len(ratios))  # that no rival takes the old row
    for _ in range(ROUNDS):
        by_handset = kept_handset / handed_down, (1 - kept_handset) / (1 - handed_down)
        odds = ratios * (returning / (1 - returning))[stratum]
        odds *= np.select([is_same, is_known], by_handset, 1)
        claims = odds / (1 + _of_rivals(pairs.new, odds * is_free))
        is_free = 1 / (1 + _of_rivals(pairs.old, claims))
        found = odds * is_free / (1 + np.bincount(pairs.new, odds * is_free)[pairs.new])
        returning = (np.bincount(stratum, found, len(sizes)) + 0.5) / (sizes + 1)
        kept_handset = (found @ is_same + 1) / (found @ is_known + 2)
    return found


def one_to_one(pairs: Pairs, scores: NDArray, least: float) -> NDArray:
    """Return the pairs from the `least` score up, best first, but none whose number is taken."""
    order = np.argsort(-scores, kind="stable")
    kept, taken_old, taken_new = [], set(), set()
    for pair in order[scores[order] >= least]:
        if pairs.old[pair] not in taken_old and pairs.new[pair] not in taken_new:
            kept.append(pair)
            taken_old.add(pairs.old[pair])
            taken_new.add(pairs.new[pair])
    return np.array(kept, np.int64)


def _of_rivals(rows: NDArray, values: NDArray) -> NDArray:
    """Return, for each pair, the sum of the values of the other pairs with the same row."""
    return np.maximum(np.bincount(rows, values)[rows] - values, 0)
