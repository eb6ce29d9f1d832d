"""The default measure: a logistic regression, fitted to foretell the period's own newest ties."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import expit

from callweave.linalg.rows import proportional_chunks, row_of_entries, with_values
from callweave.linalg.threads import in_parallel
from callweave.links.features import NAMES, SIGNS_OF_OLD_TIES, Features
from callweave.links.history import History
from callweave.links.shortlist import Scores
from callweave.settings.side_jobs import LinkSettings

MOST_ROWS = 30_000  # subscribers to learn from
MISSES_PER_ROW = 20  # pairs that did not become ties, sampled to stand for all
FEWEST_MISSES = 300_000
FEWEST_HITS = 50
RIDGE = 1.0
UNFITTED = {"intercept": -6.0, "adamic_adar": 1.5, "same_community": 1, "preferential": 0.3}

Weights = dict[str, float]


def fitted_weights(
    history: History, settings: LinkSettings, seed: int, threads: int | None
) -> Weights | None:
    """None if there are too few ties to learn from."""
    rng = np.random.default_rng(seed)
    earlier, newest = history.before_newest(rng)
    if not earlier.is_tie.any():
        return None
    features, is_hit, stands_for = _examples(
        Features(earlier, settings, seed, threads), newest, rng
    )
    if min(is_hit.sum(), (~is_hit).sum()) < FEWEST_HITS:
        return None
    names = [name for name in NAMES if history.shows_births or name not in SIGNS_OF_OLD_TIES]
    weights = logistic_regression(features[:, np.isin(NAMES, names)], is_hit, stands_for)
    return dict(zip(("intercept", *names), weights.tolist(), strict=True))


def combined(features: Features, weights: Weights) -> Scores:
    """About the chance that a pair is among the next ties, as many as were hidden."""
    slopes = np.array([weights.get(name, 0) for name in NAMES], np.float32)

    def scores(rows: slice) -> csr_array:
        pairs, known = features.of(np.arange(rows.start, rows.stop))
        return with_values(pairs, expit((known @ slopes).astype(float) + weights["intercept"]))

    return scores


def logistic_regression(features: NDArray, is_hit: NDArray, counts: NDArray) -> NDArray:
    """The intercept, and slopes that are not negative: no measure may count against a pair."""
    centre, hits = features.mean(axis=0, dtype=float), counts @ is_hit
    design = np.column_stack([np.ones(len(features)), features - centre])
    ridge = np.append(0, np.full(len(centre), RIDGE))

    def loss_and_slope(weights: NDArray) -> tuple[float, NDArray]:
        odds = design @ weights
        loss = counts @ (np.logaddexp(0, odds) - is_hit * odds) + ridge @ weights**2 / 2
        return loss / hits, ((counts * (expit(odds) - is_hit)) @ design + ridge * weights) / hits

    start = np.append(np.log(hits / (counts.sum() - hits)), 0 * centre)
    bounds = [(None, None)] + [(0, None)] * len(centre)
    weights = minimize(loss_and_slope, start, jac=True, bounds=bounds).x
    return np.append(weights[0] - weights[1:] @ centre, weights[1:])


def _examples(features: Features, newest: csr_array, rng: Generator) -> list[NDArray]:
    """Untied pairs' features, whether each became a tie, and how many pairs each stands for."""
    chosen = np.sort(rng.permutation(newest.shape[0])[:MOST_ROWS])
    misses = max(MISSES_PER_ROW, FEWEST_MISSES / len(chosen))
    pieces = proportional_chunks(len(chosen))

    def sampled(work: tuple[slice, Generator]) -> tuple[NDArray, NDArray, NDArray]:
        rows = chosen[work[0]]
        pairs, known = features.of(rows)
        u, v = rows[row_of_entries(pairs)], pairs.indices
        is_hit, share = newest[u, v], min(1, misses * len(rows) / pairs.nnz)
        kept = (is_hit | (work[1].random(len(u)) < share)) & (features.ties[u, v] == 0) & (u != v)
        return known[kept], is_hit[kept], np.where(is_hit[kept], 1, 1 / share)

    found = in_parallel(sampled, zip(pieces, rng.spawn(len(pieces)), strict=True))
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]
