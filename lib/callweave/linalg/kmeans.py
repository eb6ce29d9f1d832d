"""k-means with greedy k-means++ seeding."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.linalg.threads import over_rows

MOST_STEPS = 10
SAMPLE_PER_PART = 100  # points that place a centre well enough
SEEDING_TRIALS = 4


def kmeans(
    points: NDArray, k: int, rng: Generator, masses: NDArray | None = None
) -> NDArray[np.int32]:
    """Label each row. Centres are fitted on a sample; some of the k may win no row."""
    points = np.ascontiguousarray(points, np.float32)
    sample = np.arange(len(points))
    if len(points) > k * SAMPLE_PER_PART:
        sample = rng.choice(len(points), k * SAMPLE_PER_PART, replace=False)
    weights = np.ones(len(sample)) if masses is None else masses[sample].astype(float)
    centres = _centres(points[sample], weights, rng.random((k, SEEDING_TRIALS)))
    return np.concatenate(over_rows(lambda rows: _nearest(points[rows], centres), len(points)))


def normalize_rows(points: NDArray) -> NDArray:
    """Put the points on the unit sphere, where a node's degree no longer shows."""
    lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
    return points / np.maximum(lengths, 1e-30)[:, None]


@kernel
def _centres(points: NDArray, masses: NDArray, draws: NDArray) -> NDArray:
    centres = _seeds(points, masses, draws)
    labels = np.full(len(points), -1, np.int32)
    sums, totals = np.empty_like(centres), np.empty(len(centres))
    for _ in range(MOST_STEPS):
        before, labels = labels, _nearest(points, centres)
        sums[:], totals[:], changes = 0, 0, 0
        for i in range(len(points)):
            changes += labels[i] != before[i]
            totals[labels[i]] += masses[i]
            row, mass = sums[labels[i]], np.float32(masses[i])
            for d in range(len(row)):
                row[d] += mass * points[i, d]
        for c in range(len(centres)):
            for d in range(centres.shape[1] if totals[c] else 0):
                centres[c, d] = sums[c, d] / totals[c]
        if 50 * changes < len(points):
            break
    return centres


@kernel
def _seeds(points: NDArray, masses: NDArray, draws: NDArray) -> NDArray:
    """Each centre is the best of a few points drawn by squared distance from the earlier ones."""
    centres = np.empty((len(draws), points.shape[1]), np.float32)
    squares = _squares(points)
    gaps = np.full(len(points), 4 * squares.max() + 1)
    ladder, picks = np.empty(len(points)), np.empty(draws.shape[1], np.int64)
    picked = np.empty((len(picks), points.shape[1]), np.float32)
    for c in range(len(draws)):
        total = 0.0
        for i in range(len(points)):
            total += gaps[i] * masses[i]
            ladder[i] = total
        for t in range(len(picks)):
            pick = 0
            while pick < len(points) - 1 and ladder[pick] < draws[c, t] * total:
                pick += 1
            picks[t] = pick
            for d in range(points.shape[1]):
                picked[t, d] = points[pick, d]
        trials = picked @ points.T
        best, least = 0, np.inf
        for t in range(len(picks)):
            total, own = 0.0, squares[picks[t]]
            for i in range(len(points)):
                trials[t, i] = min(gaps[i], max(squares[i] + own - 2 * trials[t, i], 0))
                total += trials[t, i] * masses[i]
            if total < least:
                best, least = t, total
        for i in range(len(points)):
            gaps[i] = trials[best, i]
        for d in range(points.shape[1]):
            centres[c, d] = points[picks[best], d]
    return centres


@kernel
def _nearest(points: NDArray, centres: NDArray) -> NDArray:
    products, squares = centres @ points.T, _squares(centres)
    labels, best = np.zeros(len(points), np.int32), np.full(len(points), -np.inf, np.float32)
    for c in range(len(centres)):
        half = np.float32(squares[c] / 2)
        for i in range(len(points)):  # no branches, so this runs in SIMD
            closeness = products[c, i] - half
            labels[i] = c if closeness > best[i] else labels[i]
            best[i] = max(closeness, best[i])
    return labels


@kernel
def _squares(points: NDArray) -> NDArray:
    squares = np.zeros(len(points))
    for i in range(len(points)):
        for d in range(points.shape[1]):
            squares[i] += points[i, d] * points[i, d]
    return squares
