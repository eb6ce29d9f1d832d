"""The default measure of link prediction: a logistic regression on several features of a pair.

The period's newest ties are hidden, and the regression learns to tell them from the pairs that did
not become ties. It is then applied to the whole period. The design is the project's own.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import expit

from callweave.linalg.rows import proportional_chunks, row_of_entries, with_values
from callweave.linalg.threads import in_parallel
from callweave.links.features import NAMES, SIGNS_OF_OLD_TIES, Features
from callweave.links.history import History
from callweave.links.shortlist import Scores
from callweave.methods.regression import logistic_regression
from callweave.settings.side_jobs import LinkSettings

MAX_ROWS = 30_000  # the most subscribers whose pairs are learned from
# A miss is a candidate pair that did not become a tie. About this many are sampled for each
# subscriber, or more if that is needed to reach MIN_MISSES in all.
MISSES_PER_ROW = 20
MIN_MISSES = 300_000
MIN_EXAMPLES = 50  # with fewer positive or fewer negative examples, nothing is fitted
# The weights to use when there are too few examples to fit any.
FALLBACK_WEIGHTS = {"intercept": -6.0, "adamic_adar": 1.5, "same_community": 1, "preferential": 0.3}

Weights = dict[str, float]


def fit_weights(
    history: History, settings: LinkSettings, seed: int, threads: int | None
) -> Weights | None:
    """Hide the period's newest ties, and fit a logistic regression that predicts them.

    Args:
        history: The period's edges, with their times.
        seed: Seeds the sampling of examples and the search for communities.
        threads: How many threads the search for communities may use.

    Returns:
        The `intercept` and the weight of each feature used, by name. None if there are too few
        examples to learn from.
    """
    rng = np.random.default_rng(seed)
    before, newest = history.hide_newest_ties(rng)
    if not before.is_tie.any():
        return None
    features, is_hit, stands_for = _sample_examples(
        Features(before, settings, seed, threads), newest, rng
    )
    if min(is_hit.sum(), (~is_hit).sum()) < MIN_EXAMPLES:
        return None
    # If the hidden ties may be old ones that merely called late, leave out the features that would
    # only learn to recognise those.
    names = [name for name in NAMES if history.shows_births or name not in SIGNS_OF_OLD_TIES]
    weights = logistic_regression(features[:, np.isin(NAMES, names)], is_hit, stands_for)
    return dict(zip(("intercept", *names), weights.tolist(), strict=True))


def combined(features: Features, weights: Weights) -> Scores:
    """Return a function that scores the candidate pairs of a range of rows by logistic regression.

    A score is roughly the probability that the pair is among the next ties to form, counting as
    many ties as were hidden for the fit.

    Args:
        features: The candidate pairs and their features.
        weights: The `intercept` and the features' weights. A feature that is not named is ignored.
    """
    slopes = np.array([weights.get(name, 0) for name in NAMES], np.float32)

    def scores(rows: slice) -> csr_array:
        pairs, values = features.of(np.arange(rows.start, rows.stop))
        return with_values(pairs, expit((values @ slopes).astype(float) + weights["intercept"]))

    return scores


def _sample_examples(features: Features, newest: csr_array, rng: Generator) -> list[NDArray]:
    """Sample training examples from the candidate pairs that have no tie yet.

    For the subscribers that are sampled, every pair that became a tie is kept, but only a random
    share of the others.

    Args:
        features: The candidate pairs and their features, from the graph without its newest ties.
        newest: A boolean matrix of the hidden ties.

    Returns:
        Three arrays with a row for each example: its features, whether it became a tie, and how
        many pairs it stands for.
    """
    chosen = np.sort(rng.permutation(newest.shape[0])[:MAX_ROWS])
    misses_per_row = max(MISSES_PER_ROW, MIN_MISSES / len(chosen))
    chunks = proportional_chunks(len(chosen))

    def sample_chunk(task: tuple[slice, Generator]) -> tuple[NDArray, NDArray, NDArray]:
        """Return the examples from one chunk of the chosen rows, drawn with its own generator."""
        chunk, chunk_rng = task
        rows = chosen[chunk]
        pairs, values = features.of(rows)
        u, v = rows[row_of_entries(pairs)], pairs.indices
        is_hit = newest[u, v]
        sampled_share = min(1, misses_per_row * len(rows) / pairs.nnz)
        is_drawn = chunk_rng.random(len(u)) < sampled_share
        kept = (is_hit | is_drawn) & (features.ties[u, v] == 0) & (u != v)
        return values[kept], is_hit[kept], np.where(is_hit[kept], 1, 1 / sampled_share)

    chunk_examples = in_parallel(sample_chunk, zip(chunks, rng.spawn(len(chunks)), strict=True))
    return [np.concatenate(parts) for parts in zip(*chunk_examples, strict=True)]
