"""Alternating least squares: fit the users with the items fixed, then the reverse, and repeat.

`bayes` is the variational Bayesian form of Lim and Teh (2007). `least_squares` is from Kurucz's
thesis, section 6.6. Here both also fit a bias for each user and item, and start from an SVD.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

from callweave.linalg.svd import operator_svd
from callweave.ratings.completion import Completion
from callweave.ratings.known import Scale, subtract_biases
from callweave.ratings.regression import RIDGE, FactorEstimates, regress_rows
from callweave.settings.side_jobs import RatingSettings

# The least prior variance of a factor and of a bias, for standardised ratings. Without a floor,
# the priors learnt from sparse ratings shrink until every factor is 0.
MIN_FACTOR_PRIOR = 0.2
MIN_BIAS_PRIOR = 0.03
# The fit has converged when a round changes the noise's variance by no more than this share.
NOISE_TOLERANCE = 1e-3
# The least variance of the noise, as a share of the variance of the ratings.
MIN_NOISE = 1e-4
# The tolerance of the SVD that gives the first factors, which need only be rough.
START_TOLERANCE = 0.05


def bayes(known: csr_array, settings: RatingSettings, rng: Generator) -> Iterator[Completion]:
    """Fit ratings by variational Bayes (Lim and Teh, 2007), and yield the model after each round.

    This is alternating least squares that also keeps the variance of each estimate, so that a
    factor that rests on few ratings is trusted less. The variance of the noise and the prior
    variance of each factor are learnt too, so no regularisation needs tuning. It stops when the
    noise has converged.
    """
    scale, by_user, by_item, users, items = _initialise(known, settings, rng)
    noise, previous_noise = 1.0, 0.0
    while abs(noise - previous_noise) > NOISE_TOLERANCE * noise:
        ridge = noise / _estimate_prior(users, by_user)
        users = regress_rows(by_user, items, ridge, noise)[0]
        items, error = regress_rows(by_item, users, noise / _estimate_prior(items, by_item), noise)
        previous_noise, noise = noise, max(error / known.nnz, MIN_NOISE)
        yield Completion.of(scale, users, items, ridge)


def least_squares(
    known: csr_array, settings: RatingSettings, rng: Generator
) -> Iterator[Completion]:
    """Fit ratings by alternating ridge regressions, and yield the model after each round, for ever.

    As in section 6.6 of Kurucz's thesis, a user with r ratings gets only 1 + r / K factors, where K
    is `settings.per_dimension`. That keeps users with few ratings from being overfitted. Here the
    same rule applies to items.
    """
    scale, by_user, by_item, users, items = _initialise(known, settings, rng)
    # Each user and item gets a bias, one factor, and another for every `per_dimension` ratings.
    allowed = [2 + np.diff(side.indptr) // settings.per_dimension for side in (by_user, by_item)]
    while True:
        users = regress_rows(by_user, items, RIDGE, dimensions=allowed[0])[0]
        items = regress_rows(by_item, users, RIDGE, dimensions=allowed[1])[0]
        yield Completion.of(scale, users, items)


def _initialise(
    known: csr_array, settings: RatingSettings, rng: Generator
) -> tuple[Scale, csr_array, csr_array, FactorEstimates, FactorEstimates]:
    """Standardise the ratings, and make the first estimates for alternating least squares.

    The biases start as damped averages. The factors start as a rough SVD of what the biases leave.

    Returns:
        The scale of the ratings; the standardised ratings with a row for each user; the same with a
        row for each item; the users' estimates; and the items' estimates.
    """
    scale, rank = Scale.of(known), min(settings.factors, *known.shape)
    by_user = scale.standardised(known)
    user_biases, item_biases, residuals = subtract_biases(by_user)
    left, values, right = operator_svd(
        aslinearoperator(residuals), rank, rng, rough_tol=START_TOLERANCE
    )
    estimates = (
        FactorEstimates.of(user_biases, left * values**0.5),
        FactorEstimates.of(item_biases, right * values**0.5),
    )
    return scale, by_user, by_user.T.tocsr(), *estimates


def _estimate_prior(estimates: FactorEstimates, known: csr_array) -> NDArray:
    """Estimate the prior variance of the bias and of each factor, for the users or for the items.

    Args:
        estimates: The current estimates of the users, or of the items.
        known: The ratings, with a row for each of those users or items. Empty rows are left out.
    """
    has_rating = (np.diff(known.indptr) > 0).astype(np.float32)
    return prior_variances(
        has_rating @ (np.square(estimates.means) + estimates.variances) / has_rating.sum()
    )


def prior_variances(mean_squares: NDArray) -> NDArray:
    """Return the prior variances of the bias and the factors: their mean squares, with a floor.

    Args:
        mean_squares: The expected square of the bias and then of each factor, averaged over the
            users or over the items.
    """
    return np.append(
        max(mean_squares[0], MIN_BIAS_PRIOR), np.maximum(mean_squares[1:], MIN_FACTOR_PRIOR)
    )
