"""Alternating least squares for ratings that exceed the driver's memory budget.

The ratings are kept in temporary files, and each round reads them one batch of rows at a time. The
items' factors stay in memory. The users' factors are in a memory-mapped temporary file.
"""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.matrices import pattern
from callweave.ratings.alternating import MIN_NOISE, NOISE_TOLERANCE, prior_variances
from callweave.ratings.known import Scale
from callweave.ratings.regression import FactorEstimates, regress_rows
from callweave.settings.side_jobs import RatingSettings

# Unless `ratings.rounds` is set, a fit to ratings stops within this range of rounds, when it has
# converged. A fit to who rated what takes the minimum.
MIN_ROUNDS, MAX_ROUNDS = 10, 30
# The standard deviation of the items' random first factors, for standardised ratings.
START_STD = 0.3
# The ridge penalty when fitting only who rated what. It keeps the normal equations invertible.
RIDGE_WITHOUT_RATINGS = 1e-3


class MatrixOnDisk:
    """A sparse matrix that is stored in a file, and read back one batch of rows at a time.

    Args:
        file: An empty binary file, open for reading and writing.
        batches: Consecutive ranges of the matrix's rows, in order. They are written at once.

    Attributes:
        height: The number of rows of the whole matrix.
    """

    def __init__(self, file: IO[bytes], batches: Iterable[csr_array]) -> None:
        self._file, self._shapes = file, []
        for batch in batches:
            self._shapes.append(batch.shape)
            for array in (batch.data, batch.indices, batch.indptr):
                np.save(file, array)
        self.height = sum(height for height, _ in self._shapes)

    def __iter__(self) -> Iterator[tuple[slice, csr_array]]:
        self._file.seek(0)
        first = 0
        for shape in self._shapes:
            arrays = tuple(np.load(self._file) for _ in range(3))
            yield slice(first, first + shape[0]), csr_array(arrays, shape)
            first += shape[0]


@contextmanager
def on_disk(batches: Iterable[csr_array]) -> Iterator[MatrixOnDisk]:
    """Store a sparse matrix in a temporary file, which is deleted when the context ends.

    Args:
        batches: Consecutive ranges of the matrix's rows, in order.

    Yields:
        The stored matrix, which can be iterated over any number of times.
    """
    with tempfile.TemporaryFile() as file:
        yield MatrixOnDisk(file, batches)


def fit_streamed(
    by_user: MatrixOnDisk, by_item: MatrixOnDisk, settings: RatingSettings, rng: Generator
) -> tuple[Scale, FactorEstimates, FactorEstimates]:
    """Fit users and items to ratings that are stored on disk, by alternating least squares.

    The regressions are those of `alternating.bayes`, but from a random start. If the algorithm is
    "who_rated_what", plain least squares is fitted to the 0-1 matrix of who rated what instead.

    Args:
        by_user: The ratings, with a row for each user.
        by_item: The same ratings, with a row for each item.
        settings: The algorithm, the rank and the most rounds.

    Returns:
        The scale of the ratings, and the users' and the items' estimates for standardised ratings.
        `Completion.of` makes a model of these.
    """
    rank = min(settings.factors, by_user.height, by_item.height)
    with tempfile.TemporaryFile() as file:  # The memory map stays valid after the file is closed.
        # The first axis, of length 2, separates the means from the variances.
        users = FactorEstimates(
            *np.asarray(np.memmap(file, np.float32, shape=(2, by_user.height, rank + 1)))
        )
    start = rng.normal(0, START_STD, (by_item.height, rank))
    items = FactorEstimates.of(np.zeros(by_item.height), start)
    if settings.algorithm == "who_rated_what":
        for _ in range(settings.rounds or MIN_ROUNDS):
            # The inner call refits the users. The outer one then refits the items to them.
            _fit_presence(by_item, items, _fit_presence(by_user, users, items))
        return Scale(mean=0.0, std=1.0, lowest=0.0, highest=1.0), users, items
    scale, rating_count = _scale_of(by_user)
    noise = 1.0
    for round_number in range(1, 1 + (settings.rounds or MAX_ROUNDS)):
        _fit_ratings(by_user, scale, users, items, noise)
        error = _fit_ratings(by_item, scale, items, users, noise)
        previous_noise, noise = noise, max(error / rating_count, MIN_NOISE)
        if round_number >= MIN_ROUNDS and abs(noise - previous_noise) <= NOISE_TOLERANCE * noise:
            break
    return scale, users, items


def _fit_ratings(
    ratings: MatrixOnDisk,
    scale: Scale,
    fitted: FactorEstimates,
    other: FactorEstimates,
    noise: float,
) -> float:
    """Refit all users, or all items, to ratings on disk, by one update of variational Bayes.

    Args:
        ratings: The ratings, with a row for each user or item that is to be fitted.
        scale: The scale by which to standardise them.
        fitted: The estimates for the rows, which are updated in place.
        other: The fixed estimates for the columns.
        noise: The variance of a standardised rating around its prediction.

    Returns:
        The expected sum of squared errors over all the ratings.
    """
    squares = np.einsum("ij,ij->j", fitted.means, fitted.means) + fitted.variances.sum(axis=0)
    ridge, total = noise / prior_variances(squares / ratings.height), 0.0
    for rows, known in ratings:
        (fitted.means[rows], fitted.variances[rows]), error = regress_rows(
            scale.standardised(known), other, ridge, noise
        )
        total += error
    return total


def _fit_presence(
    ratings: MatrixOnDisk, fitted: FactorEstimates, other: FactorEstimates
) -> FactorEstimates:
    """Refit all users, or all items, to a matrix of 1 where there is a rating and 0 elsewhere.

    Every entry of that matrix counts, so all rows share the same normal equations, and one inverse
    solves them all. Biases are not fitted.

    Args:
        ratings: The ratings, with a row for each user or item that is to be fitted.
        fitted: The estimates for the rows, whose factors are updated in place.
        other: The fixed estimates for the columns.

    Returns:
        `fitted`, once it is updated.
    """
    # Column 0 of the estimates is the bias, which `1:` leaves out here and below.
    gram: NDArray = (other.means.T @ other.means)[1:, 1:].astype(float)
    inverse = np.linalg.inv(gram + RIDGE_WITHOUT_RATINGS * np.eye(len(gram)))
    for rows, known in ratings:
        fitted.factors[rows] = (pattern(known).astype(np.float32) @ other.means)[:, 1:] @ inverse
    return fitted


def _scale_of(ratings: MatrixOnDisk) -> tuple[Scale, int]:
    """Return the mean, standard deviation and range of ratings on disk, and their number.

    The statistics of the batches are pooled, so that one pass over the file is enough.
    """
    per_batch = [(Scale.of(known), known.data.var(), known.nnz) for _, known in ratings]
    scales, variances, counts = (np.array(column) for column in zip(*per_batch, strict=True))
    means, _, lowest, highest = scales.T
    mean = np.average(means, weights=counts)
    # The total variance is that within the batches plus that between their means.
    std = np.average(variances + (means - mean) ** 2, weights=counts) ** 0.5 or 1
    return Scale(*map(float, (mean, std, lowest.min(), highest.max()))), int(counts.sum())
