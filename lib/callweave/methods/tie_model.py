"""Estimate, for each kind of pair in a call log, the probability that it is a real tie.

No log says which pairs are real. But real ties share contacts, and wrong numbers share them only by
chance. So if the pairs of some kind share a third as many contacts, beyond chance, as the weakest
pairs that called both ways, about a third of them are real. Contacts that a carrier cannot see are
missing from both figures alike, so the ratio holds on a partial log as on a complete one.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

MUTUAL = "mutual"  # the kind that is a tie by definition
WEAKEST_SHARE = 0.25  # of the mutual pairs, by their calls, are the standard of comparison
PRIOR_DEVIATION = 0.5
DEVIATION_AMONG_ALIKE = 0.15
FEWEST_PAIRS = 30


class Sample(NamedTuple):
    """Some pairs, in an order that has nothing to do with the graph."""

    ends: NDArray  # two rows: each pair's rows in `contacts`
    kinds: NDArray
    calls: NDArray
    contacts: csr_array  # a row of ones for each end, with a column for each of its contacts


class Probabilities(NamedTuple):
    overall: float
    with_common_contact: float
    without: float


def fit(
    sample: Sample, priors: Mapping[str, float], alike: Collection[str] = ()
) -> dict[str, Probabilities]:
    """Return the probabilities of each kind in `priors`. Little evidence moves them little.

    The kinds that are `alike` are first fitted as one, so that chance does not set them far apart.
    """
    fitted = {kind: Probabilities(prior, prior, prior) for kind, prior in priors.items()}
    is_mutual = sample.kinds == MUTUAL
    if is_mutual.sum() < FEWEST_PAIRS:
        return fitted
    is_weak = sample.calls <= np.quantile(sample.calls[is_mutual], WEAKEST_SHARE)
    standard = np.subtract(*_similarities(sample, is_mutual & is_weak))
    if standard.mean() <= 2 * standard.std() / np.sqrt(len(standard)):
        return fitted  # this graph's ties share no more contacts than strangers do

    def estimate(is_chosen: NDArray, prior: float, deviation: float) -> Probabilities:
        seen, by_chance = _similarities(sample, is_chosen)
        ratio = (seen - by_chance).mean() / standard.mean()
        variance = (standard.std() / standard.mean()) ** 2 * (1 / len(seen) + 1 / len(standard))
        trust = deviation**2 / (deviation**2 + variance)
        overall = np.clip(trust * ratio + (1 - trust) * prior, 0, 1)
        return _by_common_contact(overall, (seen > 0).mean(), (by_chance > 0).mean())

    is_alike = np.isin(sample.kinds, list(alike))
    for kind in sorted(priors.keys() & set(sample.kinds) - {MUTUAL}):
        prior, deviation = priors[kind], PRIOR_DEVIATION
        if kind in alike:
            prior, deviation = estimate(is_alike, prior, deviation).overall, DEVIATION_AMONG_ALIKE
        fitted[kind] = estimate(sample.kinds == kind, prior, deviation)
    return fitted


def _similarities(sample: Sample, is_chosen: NDArray) -> tuple[NDArray, NDArray]:
    """The Jaccard of the chosen pairs, and of the same ends with their partners exchanged."""
    first, second = sample.ends[:, is_chosen]
    degrees = np.diff(sample.contacts.indptr)

    def jaccard(u: NDArray, v: NDArray) -> NDArray:
        common = sample.contacts[u].multiply(sample.contacts[v]).sum(axis=1) * (u != v)
        return common / (degrees[u] + degrees[v] - common)

    return jaccard(first, second), jaccard(first, np.roll(second, 1))


def _by_common_contact(overall: float, seen: float, by_chance: float) -> Probabilities:
    """Apply Bayes' rule, from the shares of all such pairs and of strays that share a contact."""

    def given(share_of_all: float, share_of_strays: float) -> float:
        return 1 - (1 - overall) * share_of_strays / share_of_all if share_of_all else overall

    figures = overall, given(seen, by_chance), given(1 - seen, 1 - by_chance)
    return Probabilities(*(round(float(np.clip(p, overall / 2, 1)), 3) for p in figures))
