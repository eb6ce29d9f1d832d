"""Ways to cut every group in two at once. Each returns which nodes go to their group's new half.

The paper cuts by entropy alone, which is blind to caves of equal size.
"""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg import subspace
from callweave.linalg.kmeans import kmeans, normalize_rows
from callweave.linalg.matrices import normalized_by
from callweave.linalg.panels import PANEL_WIDTH
from callweave.methods.autopart.links import Links
from callweave.methods.labels import Labels, members_of

FILTER_DEGREE = 10
REGULARIZATION = 0.3  # of the mean degree


class Proposals:
    def __init__(self, links: Links, rng: Generator) -> None:
        self._links, self._rng = links, rng

    def by_degree(self, labels: Labels) -> NDArray[np.bool_]:
        sides = self._links.rows, self._links.columns
        return self._halves(np.log1p([np.diff(side.indptr) for side in sides]).T, labels)

    def by_spectrum(self, labels: Labels) -> NDArray[np.bool_]:
        return self._halves(self._embedding, labels)

    def many_by_spectrum(self, labels: Labels, parts: int) -> Labels:
        """Blocks that pay only when there are many, such as small towns, do not show in halves."""
        return self._cut(self._embedding, labels, parts)

    def by_neighbourhood(self, labels: Labels) -> NDArray[np.bool_]:
        """Around one member of each group: this finds a cave too small to show in the spectrum."""
        is_near = np.zeros(len(labels), bool)
        for members in members_of(labels):
            centre = self._rng.choice(members)
            for side in (self._links.rows, self._links.columns):
                near = side.indices[side.indptr[centre] : side.indptr[centre + 1]]
                is_near[near[labels[near] == labels[centre]]] = True
            is_near[centre] = True
        return is_near

    def _halves(self, points: NDArray, labels: Labels) -> NDArray[np.bool_]:
        return self._cut(points, labels, 2).astype(bool)

    def _cut(self, points: NDArray, labels: Labels, parts: int) -> Labels:
        cut = np.zeros(len(labels), np.int32)
        for members in members_of(labels):
            cut[members] = kmeans(points[members], parts, self._rng)
        return cut

    @cached_property
    def _embedding(self) -> NDArray:
        """Mixtures of both ends of the spectrum: caves at the top, bipartite roles below."""
        links = self._links
        both = (links.rows + links.columns) if links.is_directed else links.rows
        degrees = both.sum(axis=1, dtype=float)
        matrix = normalized_by(both, degrees + REGULARIZATION * degrees.mean())
        noise = min(1.8 * float(np.sqrt(matrix.data @ matrix.data / links.size)), 0.7)
        degree = min(FILTER_DEGREE, int(8 / subspace.growth_per_degree(-noise, noise, 1)) + 1)
        block = subspace.random_block(links.size, PANEL_WIDTH, np.float32, self._rng)
        subspace.chebyshev_filter(matrix, block, degree, -noise, noise, 1)
        if links.size > 4 * PANEL_WIDTH:
            subspace.orthonormalize(block)
        return normalize_rows(block[0])
