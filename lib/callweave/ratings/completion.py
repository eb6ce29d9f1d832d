"""The fitted model of ratings that every algorithm returns, and prediction from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from callweave.errors import InputError
from callweave.linalg.jit import kernel
from callweave.linalg.rows import row_of_entries, with_values
from callweave.linalg.threads import over_rows
from callweave.ratings.known import Scale, as_known_ratings
from callweave.ratings.regression import RIDGE, FactorEstimates, regress_rows

# A function that takes the ratings of new users, and returns their biases and factors.
UserFitter = Callable[[csr_array], tuple[NDArray, NDArray]]


@dataclass(frozen=True)
class Completion:
    """A fitted model that can predict any user's rating of any item. `complete_ratings` returns it.

    The prediction for user u and item i is this sum, clipped to `bounds`:
    `mean + user_biases[u] + item_biases[i] + user_factors[u] @ item_factors[i]`.

    Attributes:
        mean: The mean of the known ratings. It is 0 for the algorithm "who_rated_what", and for
            "lanczos" and "power" with `start="zeros"`.
        user_biases: For each user, how far their ratings lie above the mean.
        item_biases: For each item, how far its ratings lie above the mean.
        user_factors: A row of factors for each user.
        item_factors: A row of factors for each item.
        bounds: The lowest and highest known rating, or 0 and 1 for "who_rated_what".

    Examples:
        >>> from callweave import complete_ratings
        >>> found = complete_ratings([[5, 1, 0], [4, 0, 2], [0, 1, 5]], rank=2)
        >>> found.mean, found.bounds
        (3.0, (1.0, 5.0))
        >>> found.user_factors.shape
        (3, 2)
    """

    mean: float
    user_biases: NDArray
    item_biases: NDArray
    user_factors: NDArray
    item_factors: NDArray
    bounds: tuple[float, float]
    _fit_users: UserFitter = field(repr=False)

    @classmethod
    def of(
        cls, scale: Scale, users: FactorEstimates, items: FactorEstimates, ridge: ArrayLike = RIDGE
    ) -> "Completion":
        """Build a model in the ratings' own units from estimates fitted to standardised ratings.

        This is for the algorithms of this package, and is not part of the public API.

        Args:
            scale: The mean, standard deviation and range of the ratings.
            users: The users' biases and factors.
            items: The items' biases and factors.
            ridge: The ridge penalty with which `fold_in` will fit a new user: one number, or one
                for the bias and each factor.
        """
        fit_users = partial(_regress_new_users, scale, items, ridge)
        # Only the users' factors are rescaled, so that a product of factors is scaled just once.
        return cls(
            scale.mean,
            users.biases * scale.std,
            items.biases * scale.std,
            users.factors * scale.std,
            items.factors,
            (scale.lowest, scale.highest),
            fit_users,
        )

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> NDArray:
        """Return the predicted rating for each pair of a user and an item.

        An index outside the matrix, such as -1, stands for an unknown user or item, whose bias and
        factors are 0. So an unknown user gets each item's usual rating.

        Args:
            rows: The row of each user: an integer, or an array of integers.
            columns: The column of each item. It is broadcast against `rows`.

        Returns:
            The predictions, clipped to `bounds`, in the shape to which the arguments broadcast.

        Raises:
            InputError: The indices are not integers, or their shapes cannot be broadcast.

        Examples:
            >>> from callweave import complete_ratings
            >>> found = complete_ratings([[5, 1, 0, 0]] + [[5, 1, 5, 1], [1, 5, 1, 5]] * 30)
            >>> found.predict(0, [2, 3]).round().tolist()
            [5.0, 1.0]
            >>> found.predict(-1, [2, 3]).round().tolist()  # an unknown user
            [3.0, 3.0]
        """
        try:
            users, items = np.broadcast_arrays(rows, columns)
        except ValueError:
            raise InputError("rows and columns must be of one length.") from None
        if users.size and not {users.dtype.kind, items.dtype.kind} <= {"i", "u"}:
            raise InputError("rows and columns must be whole numbers.")
        flat = (np.array(indices, np.int64).ravel() for indices in (users, items))
        return self._predict_unclipped(*flat).clip(*self.bounds).reshape(users.shape)

    def fold_in(self, R: Any) -> "Completion":
        """Fit new users to their ratings, without refitting the items.

        Args:
            R: The new users' ratings, with a row for each user and the same columns as the matrix
                that was fitted. As in `complete_ratings`, the stored entries are the known ones.

        Returns:
            A model with the same items, whose users are the rows of `R` alone. This one is not
            changed.

        Raises:
            InputError: `R` has the wrong number of columns, or is not a matrix of finite real
                numbers.

        Examples:
            >>> from callweave import complete_ratings
            >>> found = complete_ratings([[5, 1, 5, 1], [1, 5, 1, 5]] * 30)
            >>> found.fold_in([[1, 5, 0, 0]]).predict(0, [2, 3]).round().tolist()
            [1.0, 5.0]
        """
        known = as_known_ratings(R)
        if known.shape[1] != len(self.item_biases):
            raise InputError(
                f"The ratings need {len(self.item_biases):,} columns, not {known.shape[1]:,}."
            )
        user_biases, user_factors = self._fit_users(known)
        return replace(self, user_biases=user_biases, user_factors=user_factors)

    def errors(self, known: csr_array) -> csr_array:
        """Return a sparse matrix that holds each rating of `known` minus its prediction.

        This is for choosing the number of rounds, and is not part of the public API.
        """
        return with_values(known, known.data - self.predict(row_of_entries(known), known.indices))

    def _predict_unclipped(self, users: NDArray, items: NDArray) -> NDArray:
        """Return the prediction for each pair (users[i], items[i]), not clipped to `bounds`."""
        sums = factor_products(self.user_factors, self.item_factors, users, items) + self.mean
        for indices, biases in ((users, self.user_biases), (items, self.item_biases)):
            is_known = (indices >= 0) & (indices < len(biases))
            # An unknown index is sent to the bias of 0 that is appended.
            sums += np.append(biases, 0)[np.where(is_known, indices, -1)]
        return sums


def factor_products(left: NDArray, right: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """Return chosen entries of `left @ right.T`, without forming the whole product.

    Args:
        left: A row of factors for each user.
        right: A row of factors for each item.
        rows: The row of each entry that is wanted.
        columns: The column of each.

    Returns:
        The value of each entry, or 0 if its row or column is negative or beyond the matrix.
    """
    left, right = (np.ascontiguousarray(factors, np.float32) for factors in (left, right))
    products = np.zeros(len(rows))
    over_rows(
        lambda at: _add_factor_products(left, right, rows[at], columns[at], products[at]), len(rows)
    )
    return products


def _regress_new_users(
    scale: Scale, items: FactorEstimates, ridge: ArrayLike, known: csr_array
) -> tuple[NDArray, NDArray]:
    """Return the biases and factors of new users, by ridge regression on the fixed items.

    `known` holds their ratings. Both it and the results are in the ratings' own units, whereas
    `items` was fitted to standardised ratings.
    """
    users = regress_rows(scale.standardised(known), items, ridge)[0]
    return users.biases * scale.std, users.factors * scale.std


@kernel
def _add_factor_products(
    left: NDArray, right: NDArray, rows: NDArray, columns: NDArray, out: NDArray
) -> None:
    """Add `left[rows[i]] @ right[columns[i]]` to each `out[i]`, unless an index is out of range."""
    for at in range(len(rows)):
        if 0 <= rows[at] < len(left) and 0 <= columns[at] < len(right):
            for d in range(left.shape[1]):
                out[at] += left[rows[at], d] * right[columns[at], d]
