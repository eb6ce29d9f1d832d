"""k-means with k-means++ seeding."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.methods.labels import Labels

MOST_STEPS = 20
SAMPLE_PER_PART = 200  # points that place a centre well enough
SEEDING_TRIALS = 4


def kmeans(points: NDArray, k: int, rng: Generator, masses: NDArray | None = None) -> Labels:
    """Label each row. Centres are fitted on a sample; some of the k may win no row."""
    points = np.ascontiguousarray(points, np.float32)
    masses = np.ones(len(points)) if masses is None else masses.astype(float)
    sample = rng.choice(len(points), min(len(points), k * SAMPLE_PER_PART), replace=False)
    centres = _seeds(points[sample], masses[sample], rng.random((k, SEEDING_TRIALS)))
    _fit(points[sample], masses[sample], centres)
    return _nearest(points, centres)


@kernel
def _seeds(points: NDArray, masses: NDArray, draws: NDArray) -> NDArray:
    """Each centre is the best of a few points drawn by squared distance from the earlier ones."""
    centres = np.empty((len(draws), points.shape[1]), np.float32)
    gaps = np.full(len(points), 4.0 * (points**2).sum(axis=1).max() + 1)
    for c in range(len(draws)):
        ladder = np.cumsum(gaps * masses)
        best_gaps, best_total = gaps, np.inf
        for draw in draws[c]:
            pick = min(np.searchsorted(ladder, draw * ladder[-1]), len(points) - 1)
            new_gaps, total = gaps.copy(), 0.0
            for i in range(len(points)):
                gap = 0.0
                for d in range(points.shape[1]):
                    gap += (points[i, d] - points[pick, d]) ** 2
                new_gaps[i] = min(gap, gaps[i])
                total += new_gaps[i] * masses[i]
            if total < best_total:
                best_gaps, best_total, centres[c] = new_gaps, total, points[pick]
        gaps = best_gaps
    return centres


@kernel
def _fit(points: NDArray, masses: NDArray, centres: NDArray) -> None:
    labels = np.full(len(points), -1, np.int32)
    for _ in range(MOST_STEPS):
        before, labels = labels, _nearest(points, centres)
        if (labels != before).sum() * 200 < len(points):
            return
        sums, totals = np.zeros(centres.shape), np.zeros(len(centres))
        for i, part in enumerate(labels):
            totals[part] += masses[i]
            for d in range(points.shape[1]):
                sums[part, d] += masses[i] * points[i, d]
        for c in np.flatnonzero(totals):
            for d in range(points.shape[1]):
                centres[c, d] = sums[c, d] / totals[c]


@kernel
def _nearest(points: NDArray, centres: NDArray) -> NDArray:
    across = np.ascontiguousarray(centres.T)  # so that the inner loop runs over centres, in SIMD
    labels = np.empty(len(points), np.int32)
    gaps = np.empty(len(centres), np.float32)
    for i in range(len(points)):
        gaps[:] = 0
        for d in range(points.shape[1]):
            x = points[i, d]
            for c in range(len(gaps)):
                gaps[c] += (x - across[d, c]) * (x - across[d, c])
        best = 0
        for c in range(1, len(gaps)):
            if gaps[c] < gaps[best]:
                best = c
        labels[i] = best
    return labels
