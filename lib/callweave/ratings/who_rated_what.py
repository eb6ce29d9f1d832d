"""Predict which items a user will take, from a log without ratings (Kurucz's thesis, section 6.2).

The thesis blends several predictors. Two of them are used here: popularity, which takes users and
items to be independent, and a weighted SVD of the 0-1 matrix of who took what.
"""

from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import aslinearoperator

from callweave.linalg.matrices import pattern
from callweave.linalg.rows import select_entries
from callweave.linalg.svd import operator_svd
from callweave.ratings.completion import Completion
from callweave.settings.side_jobs import RatingSettings

# The share of the known pairs that is hidden in order to fit the weights of the factors.
HELD_OUT_SHARE = 0.2
# Random pairs of a user and an item from which that regression's normal equations are estimated.
SAMPLED_PAIRS = 200_000
# The relative accuracy of the SVD.
TOLERANCE = 1e-4


def who_rated_what(known: csr_array, settings: RatingSettings, rng: Generator) -> Completion:
    """Fit a model that scores, from 0 to 1, how likely a user is to take a further item.

    The score is a weighted sum of a popularity term and of the terms of an SVD. The weights are
    fitted by regression on pairs that are hidden for the purpose.

    Args:
        known: A matrix of users by items. Only the positions of its stored entries matter.
        settings: The rank of the SVD.
        rng: The source of the hidden pairs, and of the other random draws.

    Returns:
        The model. Its item biases are the scores of an average user, which an unknown user gets.
    """
    taken, rank = pattern(known), min(settings.factors, *known.shape)
    weights = _fit_factor_weights(taken, rank, rng)
    projection, item_factors = _factorise(taken, rank, rng)
    item_factors = item_factors * weights
    average_user = (taken @ projection).mean(axis=0)
    fit_users = partial(_project_users, projection, average_user)
    user_biases, user_factors = fit_users(taken)
    return Completion(
        mean=0.0,
        user_biases=user_biases,
        item_biases=item_factors @ average_user,
        user_factors=user_factors,
        item_factors=item_factors,
        bounds=(0.0, 1.0),
        _fit_users=fit_users,
    )


def _factorise(taken: csr_array, rank: int, rng: Generator) -> tuple[NDArray, NDArray]:
    """Factorise the 0-1 matrix of who took what into a popularity term and `rank` SVD terms.

    The first term is the user's count times the item's count over the total, which is what
    independence would predict. The others are the SVD of Eq. 6.2.1 in Kurucz's thesis: the matrix
    is multiplied by the square roots of the users' and items' counts, decomposed, and divided by
    them.

    Returns:
        Two arrays with a row for each item and `rank + 1` columns. The first is a projection, such
        that `taken @ projection` gives the users' factors. The second holds the items' factors.
    """
    user_weights, item_weights = (np.sqrt(np.maximum(taken.sum(axis=axis), 1)) for axis in (1, 0))
    weighted = diags_array(user_weights) @ taken @ diags_array(item_weights)
    right = operator_svd(aslinearoperator(weighted), rank, rng, rough_tol=TOLERANCE).right
    projection = np.column_stack([np.ones(len(right)), right * item_weights[:, None]])
    return projection, np.column_stack(
        [item_weights**2 / max(taken.nnz, 1), right / item_weights[:, None]]
    )


def _fit_factor_weights(taken: csr_array, rank: int, rng: Generator) -> NDArray:
    """Return a weight for each term of `_factorise`, so that their sum predicts unseen pairs.

    A fifth of the pairs in `taken` are hidden, and the rest are factorised. The weights solve a
    non-negative least-squares problem over all pairs that are not shown, with a target of 1 for the
    hidden ones and 0 for the others. If every weight comes out as 0, equal weights are returned.
    """
    is_held = rng.random(taken.nnz) < HELD_OUT_SHARE
    shown, held = select_entries(taken, ~is_held), select_entries(taken, is_held)
    projection, items = _factorise(shown, rank, rng)
    users = shown @ projection

    # The normal equations are `gram @ weights = hits`. There are too many pairs to sum the Gram
    # matrix over, so it is estimated from a sample. `hits` sums over the hidden pairs exactly.
    rows, columns = (rng.integers(side, size=SAMPLED_PAIRS) for side in taken.shape)
    sample = users[rows] * items[columns] * (shown[rows, columns] == 0)[:, None]
    gram = sample.T @ sample * (taken.shape[0] * taken.shape[1] / SAMPLED_PAIRS)
    hits = np.einsum("ij,ij->j", users, held @ items)
    # `nnls` takes a design matrix and targets, which the Cholesky factor supplies.
    root = np.linalg.cholesky(gram + 1e-9 * (1 + gram.max()) * np.eye(rank + 1))
    weights = nnls(root.T, np.linalg.solve(root, hits))[0]
    return weights if weights.any() else np.full(rank + 1, HELD_OUT_SHARE / 2)


def _project_users(
    projection: NDArray, average_user: NDArray, known: csr_array
) -> tuple[NDArray, NDArray]:
    """Return the biases and factors of users, given the items that they took.

    Args:
        projection: The matrix that turns a user's 0-1 row of items into factors.
        average_user: The mean of the users' factors. It is subtracted, because the item biases
            already hold its scores.
        known: A matrix of users by items, with a stored entry for each item that a user took.

    Returns:
        The biases, which are all 0, and the factors. A user who took nothing gets factors of 0, and
        so the scores of the average user.
    """
    has_any = np.diff(known.indptr)[:, None] > 0
    return np.zeros(known.shape[0]), (pattern(known) @ projection - average_user) * has_any
