"""SVD with missing values, by expectation maximisation (Kurucz's thesis, sections 6.3 to 6.5).

The gaps in the matrix are filled, its truncated SVD is taken, the gaps are filled again from that
SVD, and so on. The filled matrix is dense, but it is the sum of a low-rank matrix and of that
matrix's sparse errors at the known ratings. The SVD needs only products with those two, so the
filled matrix is never formed.

The thesis's power iteration finds one singular vector after another. Here each step updates all
of them together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from callweave.linalg.rows import build_in_chunks, largest_in_rows, row_of_entries, with_values
from callweave.linalg.svd import operator_svd, svd_in_subspace
from callweave.ratings.completion import Completion, factor_products
from callweave.ratings.known import Scale, subtract_biases
from callweave.ratings.regression import FactorEstimates
from callweave.settings.side_jobs import RatingSettings

# The relative accuracy of each round's SVD.
TOLERANCE = 1e-3
# The number of similar items kept for each item. As in the thesis, the sum of ratings weighted by
# similarity is divided by this number, however few terms it has.
SIMILAR_ITEMS = 100
# Only this many of a user's ratings, those of largest magnitude, count towards the similarities
# of items, because the work grows with the square of their number.
MAX_RATINGS_PER_USER = 200


class LowRankMatrix(NamedTuple):
    """A dense matrix of estimated ratings, held as the two factors of `left @ right.T`."""

    left: NDArray
    right: NDArray

    def values_at(self, known: csr_array) -> NDArray:
        """Return this matrix's value at each stored entry of `known`, in the same order."""
        return factor_products(self.left, self.right, row_of_entries(known), known.indices)

    def fill_gaps_of(self, known: csr_array) -> LinearOperator:
        """Return an operator that equals `known` at its entries, and this matrix elsewhere."""
        errors = aslinearoperator(with_values(known, known.data - self.values_at(known)))
        return errors + aslinearoperator(self.left) @ aslinearoperator(self.right.T)


def expectation_maximisation(
    known: csr_array, settings: RatingSettings, rng: Generator
) -> Iterator[Completion]:
    """Fit ratings by repeated filling and SVD, and yield the model after each round, for ever.

    The biases are fixed at the start, and the rounds fit what they leave.

    Args:
        known: The known ratings, with a row for each user.
        settings: `start` says what first fills the gaps, and `speed_up` whether to extrapolate
            between rounds. With the `algorithm` "power", a round takes one step of power iteration.
            Otherwise it takes a whole truncated SVD, by Lanczos.
    """
    scale, rank = Scale.of(known), min(settings.factors, *known.shape)
    if settings.start == "zeros":
        scale = scale._replace(mean=0)
        user_biases, item_biases = map(np.zeros, known.shape)
        residuals = scale.standardised(known)
    else:
        user_biases, item_biases, residuals = subtract_biases(scale.standardised(known))
    filled = (
        fill_from_similar_items(residuals)
        if settings.start == "similar_items"
        else aslinearoperator(residuals)
    )
    guess = LowRankMatrix(
        left=np.zeros((known.shape[0], rank)), right=rng.standard_normal((known.shape[1], rank))
    )
    while True:
        if settings.algorithm == "power":
            # One product with the matrix and one with its transpose: a "hub" step and an
            # "authority" step, in the words of the thesis.
            right, values, left = svd_in_subspace(filled.H, np.linalg.qr(filled @ guess.right)[0])
        else:
            left, values, right = operator_svd(filled, rank, rng, rough_tol=TOLERANCE)
        before = guess
        guess = LowRankMatrix(left * values**0.5, right * values**0.5)
        yield Completion.of(
            scale,
            FactorEstimates.of(user_biases, guess.left),
            FactorEstimates.of(item_biases, guess.right),
        )
        estimate = extrapolate(before, guess, residuals) if settings.speed_up else guess
        filled = estimate.fill_gaps_of(residuals)


def extrapolate(before: LowRankMatrix, current: LowRankMatrix, known: csr_array) -> LowRankMatrix:
    """Return the combination of two rounds' estimates that best fits the known ratings.

    The result is `λ * current + (1 - λ) * before`, with λ found by least squares, and so has twice
    the rank. Filling the gaps from it speeds up convergence (Kurucz's thesis, section 6.4.1).
    """
    values_before = before.values_at(known)
    step = current.values_at(known) - values_before
    step_size = step @ (known.data - values_before) / (step @ step) if step.any() else 1
    left = np.hstack([step_size * current.left, (1 - step_size) * before.left])
    return LowRankMatrix(left, np.hstack([current.right, before.right]))


def fill_from_similar_items(residuals: csr_array) -> LinearOperator:
    """Return the ratings with each gap filled from the user's ratings of similar items.

    This is section 6.3.1 of Kurucz's thesis. The similarity of two items is the cosine of their
    columns. The thesis drops similarities below 0.5, but sparse ratings hardly ever reach that, so
    here each item keeps its `SIMILAR_ITEMS` largest positive ones, however small.

    Args:
        residuals: The known ratings less their biases, with a row for each user.

    Returns:
        The filled matrix, as an operator. At the known ratings, it equals `residuals`.
    """
    strongest = residuals.multiply(largest_in_rows(abs(residuals), MAX_RATINGS_PER_USER) > 0)
    lengths = np.sqrt(strongest.multiply(strongest).sum(axis=0))
    unit_columns = csr_array(strongest @ diags_array(1 / np.where(lengths > 0, lengths, 1)))
    by_item = unit_columns.T.tocsr()
    similar = build_in_chunks(
        lambda items: largest_in_rows((by_item[items] @ unit_columns).maximum(0), SIMILAR_ITEMS),
        residuals.shape[1],
    )
    weights = csr_array(similar.T / SIMILAR_ITEMS)
    # The product of the ratings and the similarities also has values at the known ratings. Those
    # are subtracted, so that only the gaps are filled.
    at_known = build_in_chunks(
        lambda u: (residuals[u] @ weights).multiply(residuals[u] != 0), residuals.shape[0]
    )
    from_similar = aslinearoperator(residuals) @ aslinearoperator(weights)
    return aslinearoperator(residuals - at_known) + from_similar
