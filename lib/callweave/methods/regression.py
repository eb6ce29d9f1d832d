"""Fit a logistic regression to weighted examples."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

RIDGE = 1.0  # the strength of the L2 penalty on the slopes
KNOTS = (-1.0, 0.0, 1.0, 2.0)  # A feature's effect may bend at so many standard deviations.
MIN_SCALE = 0.1  # The features are shares and logarithms, in which less is no difference.


def logistic_regression(
    features: NDArray, is_hit: NDArray, counts: NDArray, *, is_monotone: bool = True
) -> NDArray:
    """Fit a ridge logistic regression.

    Args:
        features: A row of features for each example.
        is_hit: Whether each example is positive.
        counts: The weight of each example: how many it stands for.
        is_monotone: Whether no slope may be negative, so that no feature counts against a hit.

    Returns:
        The intercept, followed by a slope for each feature.
    """
    centre, hits = features.mean(axis=0, dtype=float), counts @ is_hit
    design = np.column_stack([np.ones(len(features)), features - centre])
    ridge = np.append(0, np.full(len(centre), RIDGE))

    def loss_and_gradient(weights: NDArray) -> tuple[float, NDArray]:
        """Return the penalised log loss per positive example, and its gradient."""
        log_odds = design @ weights
        loss = counts @ (np.logaddexp(0, log_odds) - is_hit * log_odds) + ridge @ weights**2 / 2
        return loss / hits, (
            (counts * (expit(log_odds) - is_hit)) @ design + ridge * weights
        ) / hits

    # Start from the overall log odds, with slopes of 0.
    start = np.append(np.log(hits / (counts.sum() - hits)), 0 * centre)
    bounds = [(None, None)] + [(0 if is_monotone else None, None)] * len(centre)
    weights = minimize(loss_and_gradient, start, jac=True, bounds=bounds).x
    # Adjust the intercept so that it applies to features that are not centred.
    return np.append(weights[0] - weights[1:] @ centre, weights[1:])


def piecewise_linear(sample: NDArray) -> Callable[[NDArray], NDArray]:
    """Return a function that standardises rows of features by a sample, and adds their hinges."""
    centre = sample.mean(axis=0)
    scale = np.maximum(sample.std(axis=0), MIN_SCALE)

    def terms(features: NDArray) -> NDArray:
        scaled = (features - centre) / scale
        return np.hstack([scaled, *(np.maximum(scaled - knot, 0) for knot in KNOTS)])

    return terms
