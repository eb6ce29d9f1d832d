"""Match the numbers that fell silent to those that appeared, by their contacts and handsets.

A number's signature is its strongest contacts, the rare ones weighing more (Hill, Agarwal, Bell
and Volinsky, 2006). How alike one person's signatures are from month to month is learned from the
log itself: some numbers that stayed are matched as if they were new, and there the answer is known.

Start with `match`. `signatures` finds the candidate pairs, and `matching` gives their chances.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.methods.regression import logistic_regression, piecewise_linear
from callweave.methods.successors.matching import chances, one_to_one
from callweave.methods.successors.signatures import Pairs, Signatures, candidate_pairs, compare

MIN_SCORE = 0.1  # to be listed
MIN_REHEARSED = 10  # With fewer numbers that stayed, nothing can be learned.
# A phone is handed down within a family, whose contacts are alike too. So one handset in a hundred
# such pairs is taken to be shared by two people, even if the rehearsal shows none.
MIN_HANDED_DOWN = 0.01


class Matches(NamedTuple):
    """Pairs of an `old` and a `new` row, with the columns of `successors`, the likeliest first."""

    old: NDArray
    new: NDArray
    score: NDArray
    shared_contacts: NDArray
    same_handset: np.ma.MaskedArray


def match(
    old: Signatures,
    new: Signatures,
    is_late: NDArray[np.bool_],
    stayed: tuple[Signatures, Signatures],
    rng: Generator,
) -> Matches:
    """Find which new numbers are old ones, one to one.

    Args:
        old: The numbers that fell silent, as they were.
        new: The numbers that appeared.
        is_late: Marks the new numbers that appeared a period ago, and were not matched then.
        stayed: A sample of at least `MIN_REHEARSED` numbers of both periods, as they were and are.
    """
    pairs = compare(old, new, *candidate_pairs(old, new, rng))
    rivals = compare(old, stayed[1], *candidate_pairs(old, stayed[1], rng))
    selves = compare(*stayed, *np.tile(np.arange(len(stayed[0].handsets)), (2, 1)))
    sizes = np.diff(new.weights.indptr)
    # Most numbers with one contact are passers-by, so each doubling of them has its own prior.
    strata = 2 * np.log2(np.maximum(sizes, 1)).astype(int) + is_late
    same = rivals.same_handset.compressed()
    handed_down = max(same.sum() / (len(same) + 1), MIN_HANDED_DOWN)
    scores = chances(pairs, _likelihood_ratios(pairs, selves, rivals), strata, handed_down).round(3)
    kept = one_to_one(pairs, scores, MIN_SCORE)
    return Matches(
        pairs.old[kept], pairs.new[kept], scores[kept], pairs.shared[kept], pairs.same_handset[kept]
    )


def _likelihood_ratios(pairs: Pairs, selves: Pairs, rivals: Pairs) -> NDArray:
    """Return how many times more often a number looks so like itself than like any silent one.

    In the rehearsal, each number has one pair among `selves` and any number among the `rivals`. So
    the odds of a classifier of the two are that ratio. One rival like the least alike pair of
    selves is added, so that the odds are finite where there is no real one.
    """
    own, others = selves.features, rivals.features
    terms = piecewise_linear(own)
    examples = terms(np.vstack([own, others, own.min(axis=0)]))
    is_self = np.arange(len(examples)) < len(own)
    weights = logistic_regression(examples, is_self, np.ones(len(examples)), is_monotone=False)
    return np.exp(weights[0] + terms(pairs.features) @ weights[1:])
