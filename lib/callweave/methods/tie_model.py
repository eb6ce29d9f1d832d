"""Estimate, for each kind of pair in a call log, the probability that it is a real tie.

A kind is a pattern of calls, such as "one way, repeated"; `graph.likely_ties` defines them. No log
says which pairs are real, but real ties share contacts, and wrong numbers share them only by
chance. The reference is the weakest pairs that called both ways. If the pairs of some kind share a
third as many contacts, beyond chance, as the reference does, about a third of them are real.

Contacts that a carrier cannot see are missing from both figures alike, so the ratio holds on a
partial log as on a complete one. The design is the project's own.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

MUTUAL = "mutual"  # the kind that is a tie by definition
WEAKEST_SHARE = 0.25  # this share of the mutual pairs, those with fewest calls, is the reference
PRIOR_DEVIATION = 0.5  # the standard deviation of a kind's probability around its prior
DEVIATION_AMONG_ALIKE = 0.15  # the standard deviation of similar kinds around their joint estimate
MIN_MUTUAL_PAIRS = 30  # with fewer mutual pairs in the sample, nothing is fitted


class Sample(NamedTuple):
    """A sample of a log's pairs, with the contacts of their ends.

    The order of the pairs must be unrelated to the graph, because the ends of consecutive pairs are
    combined to measure what strangers share by chance.

    Attributes:
        ends: An array with two rows and a column for each pair. It holds rows of `contacts`.
        kinds: The name of each pair's kind.
        calls: The number of calls of each pair.
        contacts: A binary matrix with a row for each end and a column for each contact.
    """

    ends: NDArray
    kinds: NDArray
    calls: NDArray
    contacts: csr_array


class Probabilities(NamedTuple):
    """The probability that a pair of one kind is a real tie.

    Attributes:
        overall: The probability when only the kind is known.
        with_common_contact: The probability if the two ends have a contact in common.
        without: The probability if they have none.
    """

    overall: float
    with_common_contact: float
    without: float


def fit(
    sample: Sample, priors: Mapping[str, float], alike: Collection[str] = ()
) -> dict[str, Probabilities]:
    """Estimate the probability that a pair of each kind is a real tie.

    A kind is a pattern of calls, such as "one way, repeated". Its estimate is how many contacts its
    pairs share beyond chance, relative to the weakest mutual pairs (those that called both ways).

    With little evidence, an estimate stays close to its prior. The priors are returned unchanged if
    there are few mutual pairs, or if they share no more contacts than strangers do.

    Args:
        sample: The sampled pairs and the contacts of their ends.
        priors: The probability to assume for each kind when there is no evidence.
        alike: Kinds that should have similar probabilities. They are first fitted together, and
            the result is the prior of each, so that sampling noise does not set them far apart.

    Returns:
        The probabilities of each kind in `priors`.
    """
    fitted = {kind: Probabilities(prior, prior, prior) for kind, prior in priors.items()}
    is_mutual = sample.kinds == MUTUAL
    if is_mutual.sum() < MIN_MUTUAL_PAIRS:
        return fitted
    is_weak = sample.calls <= np.quantile(sample.calls[is_mutual], WEAKEST_SHARE)
    # For each weak mutual pair, the similarity of its contacts minus that expected by chance.
    reference = np.subtract(*_similarities(sample, is_mutual & is_weak))
    # The mean must be more than two standard errors above 0.
    if reference.mean() <= 2 * reference.std() / np.sqrt(len(reference)):
        return fitted  # this graph's ties share no more contacts than strangers do

    def estimate(is_chosen: NDArray, prior: float, deviation: float) -> Probabilities:
        """Estimate the share of real ties among the chosen pairs, under a normal prior.

        `prior` is that prior's mean and `deviation` its standard deviation.
        """
        seen, by_chance = _similarities(sample, is_chosen)
        ratio = (seen - by_chance).mean() / reference.mean()
        variance = (reference.std() / reference.mean()) ** 2 * (1 / len(seen) + 1 / len(reference))
        data_weight = deviation**2 / (deviation**2 + variance)
        overall = np.clip(data_weight * ratio + (1 - data_weight) * prior, 0, 1)
        return _by_common_contact(overall, (seen > 0).mean(), (by_chance > 0).mean())

    is_alike = np.isin(sample.kinds, list(alike))
    for kind in sorted(priors.keys() & set(sample.kinds) - {MUTUAL}):
        prior, deviation = priors[kind], PRIOR_DEVIATION
        if kind in alike:
            prior, deviation = estimate(is_alike, prior, deviation).overall, DEVIATION_AMONG_ALIKE
        fitted[kind] = estimate(sample.kinds == kind, prior, deviation)
    return fitted


def _similarities(sample: Sample, is_chosen: NDArray) -> tuple[NDArray, NDArray]:
    """Return the Jaccard similarity of the chosen pairs' contacts, and what chance would give.

    The second array pairs the same ends with other partners from the sample.
    """
    first, second = sample.ends[:, is_chosen]
    degrees = np.diff(sample.contacts.indptr)

    def jaccard(u: NDArray, v: NDArray) -> NDArray:
        # Changing partners can pair a node with itself, which must not count as similar.
        common = sample.contacts[u].multiply(sample.contacts[v]).sum(axis=1) * (u != v)
        return common / (degrees[u] + degrees[v] - common)

    return jaccard(first, second), jaccard(first, np.roll(second, 1))


def _by_common_contact(overall: float, seen: float, by_chance: float) -> Probabilities:
    """Use Bayes' rule to find a pair's probability of being real with and without a common contact.

    Args:
        overall: The share of real ties among the pairs of one kind.
        seen: The share of those pairs that have a common contact.
        by_chance: The share of unrelated pairs that have one.

    Returns:
        The probabilities, rounded to three places. None of them is below half of `overall`.
    """

    def posterior(share_of_all: float, share_of_false: float) -> float:
        """Return P(real | observation), from its frequency among all pairs and among false ones."""
        return 1 - (1 - overall) * share_of_false / share_of_all if share_of_all else overall

    figures = overall, posterior(seen, by_chance), posterior(1 - seen, 1 - by_chance)
    return Probabilities(*(round(float(np.clip(p, overall / 2, 1)), 3) for p in figures))
