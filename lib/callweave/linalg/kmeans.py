"""Weighted k-means: Lloyd's algorithm with greedy k-means++ seeding.

The seeding is from Arthur and Vassilvitskii (2007). For speed, the centres are fitted on a sample
of the points, in at most ten iterations.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.linalg.threads import over_rows

MAX_ITERATIONS = 10
# Points that are sampled for each centre. So many are enough to place it well.
SAMPLE_PER_CENTRE = 100
# Candidate points from which each of the first centres is chosen.
SEEDING_TRIALS = 4


def kmeans(
    points: NDArray, k: int, rng: Generator, masses: NDArray | None = None, restarts: int = 1
) -> NDArray[np.int32]:
    """Cluster points by k-means, and return the label of each.

    The centres are fitted on a random sample. Every point then takes the label of its nearest
    centre.

    Args:
        points: One row of coordinates for each point.
        rng: The source of the sample and of the first centres.
        masses: The weight of each point, such as the number of nodes that it stands for. By
            default, all weigh the same.
        restarts: How many sets of centres are fitted. The one nearest to the sample is kept.

    Returns:
        A label from 0 to k - 1 for each point. Some labels may be unused.
    """
    points = np.ascontiguousarray(points, np.float32)
    sample = np.arange(len(points))
    if len(points) > k * SAMPLE_PER_CENTRE:
        sample = rng.choice(len(points), k * SAMPLE_PER_CENTRE, replace=False)
    weights = np.ones(len(sample)) if masses is None else masses[sample].astype(float)
    sampled = points[sample]

    def inertia(centres: NDArray) -> float:
        offsets = sampled - centres[_nearest_centres(sampled, centres)]
        return weights @ _squared_lengths(offsets)

    fits = [
        _fit_centres(sampled, weights, rng.random((k, SEEDING_TRIALS))) for _ in range(restarts)
    ]
    centres = min(fits, key=inertia) if restarts > 1 else fits[0]
    return np.concatenate(
        over_rows(lambda rows: _nearest_centres(points[rows], centres), len(points))
    )


def normalize_rows(points: NDArray) -> NDArray:
    """Return the points scaled to unit length. A row of zeros stays zero.

    In a spectral embedding, the length of a row mostly reflects the node's degree. Once the rows
    are scaled, k-means groups nodes by direction alone.
    """
    lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
    return points / np.maximum(lengths, 1e-30)[:, None]


@kernel
def _fit_centres(points: NDArray, masses: NDArray, draws: NDArray) -> NDArray:
    """Return k-means centres for weighted points, by Lloyd's algorithm.

    It stops once under 2% of the points change cluster, or after `MAX_ITERATIONS`. A centre that
    wins no point stays where it is.

    Args:
        points: One row of coordinates for each point.
        masses: The weight of each point.
        draws: Uniform random numbers in [0, 1) for choosing the first centres, with a row for each
            centre.
    """
    centres = _seed_centres(points, masses, draws)
    labels = np.full(len(points), -1, np.int32)
    sums, totals = np.empty_like(centres), np.empty(len(centres))
    for _ in range(MAX_ITERATIONS):
        before, labels = labels, _nearest_centres(points, centres)
        sums[:], totals[:], changes = 0, 0, 0
        for i in range(len(points)):
            changes += labels[i] != before[i]
            totals[labels[i]] += masses[i]
            row, mass = sums[labels[i]], np.float32(masses[i])
            for d in range(len(row)):
                row[d] += mass * points[i, d]
        for c in range(len(centres)):
            # The range is empty for a centre that won no point.
            for d in range(centres.shape[1] if totals[c] else 0):
                centres[c, d] = sums[c, d] / totals[c]
        if 50 * changes < len(points):
            break
    return centres


@kernel
def _seed_centres(points: NDArray, masses: NDArray, draws: NDArray) -> NDArray:
    """Choose the first centres for k-means, by greedy k-means++.

    For each centre, a few candidate points are drawn, with probability proportional to their mass
    times their squared distance from the centres already chosen. The candidate that leaves the
    least total of that product becomes the centre.

    Args:
        points: One row of coordinates for each point.
        masses: The weight of each point.
        draws: Uniform random numbers in [0, 1), with a row for each centre and a column for each
            candidate.
    """
    centres = np.empty((len(draws), points.shape[1]), np.float32)
    squares = _squared_lengths(points)
    # Each point's squared distance to its nearest centre. It starts above any possible distance.
    distances = np.full(len(points), 4 * squares.max() + 1)
    cumulative, picks = np.empty(len(points)), np.empty(draws.shape[1], np.int64)
    picked = np.empty((len(picks), points.shape[1]), np.float32)
    for c in range(len(draws)):
        total = 0.0
        for i in range(len(points)):
            total += distances[i] * masses[i]
            cumulative[i] = total
        for t in range(len(picks)):
            pick = 0
            while pick < len(points) - 1 and cumulative[pick] < draws[c, t] * total:
                pick += 1
            picks[t] = pick
            for d in range(points.shape[1]):
                picked[t, d] = points[pick, d]
        # Inner products at first. The loop below replaces each by the squared distance that the
        # point would have to its nearest centre if candidate t were chosen.
        trials = picked @ points.T
        best, best_total = 0, np.inf
        for t in range(len(picks)):
            total, square = 0.0, squares[picks[t]]
            for i in range(len(points)):
                trials[t, i] = min(distances[i], max(squares[i] + square - 2 * trials[t, i], 0))
                total += trials[t, i] * masses[i]
            if total < best_total:
                best, best_total = t, total
        for i in range(len(points)):
            distances[i] = trials[best, i]
        for d in range(points.shape[1]):
            centres[c, d] = points[picks[best], d]
    return centres


@kernel
def _nearest_centres(points: NDArray, centres: NDArray) -> NDArray:
    """Return the index of the nearest centre to each point.

    The centre c that is nearest to x is the one with the largest x·c - |c|²/2, so one matrix
    product does most of the work.
    """
    products, squares = centres @ points.T, _squared_lengths(centres)
    labels, best = np.zeros(len(points), np.int32), np.full(len(points), -np.inf, np.float32)
    for c in range(len(centres)):
        half = np.float32(squares[c] / 2)
        for i in range(len(points)):  # This loop has no branches, so that it compiles to SIMD.
            closeness = products[c, i] - half
            labels[i] = c if closeness > best[i] else labels[i]
            best[i] = max(closeness, best[i])
    return labels


@kernel
def _squared_lengths(points: NDArray) -> NDArray:
    squares = np.zeros(len(points))
    for i in range(len(points)):
        for d in range(points.shape[1]):
            squares[i] += points[i, d] * points[i, d]
    return squares
