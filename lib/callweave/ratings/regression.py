"""One half-step of alternating least squares: a small ridge regression for each row of ratings.

The same code fits the users with the items fixed and, on the transposed matrix, the items with the
users fixed. Given the variances of the fixed estimates, it is the update of variational Bayes (Lim
and Teh, 2007), with one variance for each estimate in place of a full covariance matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.rows import proportional_chunks
from callweave.linalg.threads import in_parallel

# The ridge penalty on standardised ratings, for the algorithms that do not learn their own.
RIDGE = 5.0


class FactorEstimates(NamedTuple):
    """The estimated biases and factors of all the users, or of all the items.

    Attributes:
        means: A row for each user or item, which holds its bias and then its factors.
        variances: The variance of each of those estimates. It is 0 unless the fit is Bayesian.
    """

    means: NDArray[np.float32]
    variances: NDArray[np.float32]

    @classmethod
    def of(cls, biases: NDArray, factors: NDArray) -> "FactorEstimates":
        """Return estimates with these biases and factors, and with variances of 0."""
        means = np.column_stack([biases, factors]).astype(np.float32, order="C")
        return cls(means, variances=np.zeros(means.shape, np.float32))

    @property
    def biases(self) -> NDArray:
        """The bias of each user or item."""
        return self.means[:, 0]

    @property
    def factors(self) -> NDArray:
        """A row of factors for each user or item, as a view that can be written to."""
        return self.means[:, 1:]


def regress_rows(
    known: csr_array,
    other: FactorEstimates,
    ridge: ArrayLike,
    noise: float = 0,
    dimensions: NDArray | None = None,
) -> tuple[FactorEstimates, float]:
    """Fit a bias and factors to each row of ratings by ridge regression, with the columns fixed.

    The rows may be the users and the columns the items, or the reverse.

    Args:
        known: The standardised ratings.
        other: The fixed estimates, with a row for each column of `known`.
        ridge: The ridge penalty: one number, or one for the bias and each factor.
        noise: The variance of a rating around its prediction. The variances of the fitted estimates
            are proportional to it, so 0 gives plain point estimates.
        dimensions: For each row, how many coefficients to fit, counting the bias. The others stay
            0. By default, all are fitted.

    Returns:
        The estimates for the rows, and the expected sum of squared errors over the known ratings,
        which allows for the variances of the estimates.
    """
    height, width = known.shape[0], other.means.shape[1]
    fitted = FactorEstimates(
        means=np.zeros((height, width), np.float32), variances=np.zeros((height, width), np.float32)
    )
    ridges = np.zeros(width) + np.asarray(ridge)
    used = np.minimum(np.full(height, width) if dimensions is None else dimensions, width)
    csr_arrays = known.indptr, known.indices, known.data

    def solve(rows: slice) -> float:
        return _solve_rows(
            *csr_arrays, *other, ridges, float(noise), used, *fitted, rows.start, rows.stop
        )

    return fitted, sum(in_parallel(solve, proportional_chunks(height)))


@kernel
def _solve_rows(
    starts: NDArray,
    columns: NDArray,
    ratings: NDArray,
    fixed_means: NDArray,
    fixed_variances: NDArray,
    ridges: NDArray,
    noise: float,
    used: NDArray,
    means: NDArray,
    variances: NDArray,
    first: int,
    end: int,
) -> float:
    """Solve the ridge regression of each row of ratings from `first` up to `end`.

    The target is a rating less its column's bias. The predictors are a constant 1, whose
    coefficient is the row's bias, and the column's factors.

    Args:
        starts: The `indptr` of the CSR matrix of standardised ratings.
        columns: Its `indices`.
        ratings: Its `data`.
        fixed_means: The bias and then the factors of each column.
        fixed_variances: Their variances. Uncertain factors act as a further ridge penalty.
        ridges: The ridge penalty of the bias and of each factor.
        noise: The variance of a rating around its prediction.
        used: For each row, how many coefficients to fit, counting the bias.
        means: The output for each row's bias and factors.
        variances: The output for their variances.
        first: The first row.
        end: The row after the last.

    Returns:
        The expected sum of squared errors over the ratings of those rows.
    """
    width, error = fixed_means.shape[1], 0.0
    # The last column is the target, so one product gives every sum of the normal equations.
    design = np.ones((np.diff(starts[first : end + 1]).max(), width + 1), np.float32)
    variance_sums, solution, lower = np.empty(width), np.empty(width), np.empty((width, width))
    for row in range(first, end):
        count, size, variance_sums[:] = 0, used[row], 0
        for at in span(starts, row):
            column = np.uint32(columns[at])
            for d in range(1, width):
                design[count, d] = fixed_means[column, d]
            for d in range(width):
                variance_sums[d] += fixed_variances[column, d]
            design[count, width] = ratings[at] - fixed_means[column, 0]
            count += 1
        sums = design[:count].T @ design[:count]
        # Start from the error of predicting 0. The loops below add the uncertainty of the row's
        # estimates, and subtract what the fit explains.
        error += sums[width, width] + variance_sums[0]
        for d in range(size):
            for e in range(d + 1):
                lower[d, e] = sums[d, e]
            # The predictor of the row's bias (d = 0) is the constant 1, which has no variance.
            lower[d, d] += variance_sums[d] * (d > 0) + ridges[d]
            variances[row, d] = noise / lower[d, d]
            error += variances[row, d] * (lower[d, d] - ridges[d])
            solution[d] = sums[width, d]
        _cholesky_solve(lower, solution, size)
        for d in range(size):
            means[row, d] = solution[d]
            error -= solution[d] * (sums[width, d] + ridges[d] * solution[d])
    return error


@kernel
def _cholesky_solve(lower: NDArray, x: NDArray, size: int) -> None:
    """Solve a small symmetric positive definite system in place, by Cholesky factorisation.

    It is written out because, on a system so small, a call to LAPACK would cost more than the work.

    Args:
        lower: The lower triangle of the matrix, which is overwritten with its Cholesky factor.
        x: The right-hand side, which is overwritten with the solution.
        size: The number of unknowns. The arrays may be larger, and the rest of them is ignored.
    """
    for d in range(size):
        # The matrix was summed in single precision, so rounding could make a pivot negative.
        min_pivot = 1e-6 * lower[d, d]
        for e in range(d + 1):
            rest = lower[d, e]
            for f in range(e):
                rest -= lower[d, f] * lower[e, f]
            lower[d, e] = rest / lower[e, e] if e < d else np.sqrt(max(rest, min_pivot))
        for e in range(d):
            x[d] -= lower[d, e] * x[e]
        x[d] /= lower[d, d]
    for d in range(size - 1, -1, -1):
        x[d] /= lower[d, d]
        for e in range(d):
            x[e] -= lower[d, e] * x[d]
