"""Ways to split every block at once, for AutoPart's default search to try.

These are the project's own. The paper splits by entropy alone, which cannot separate cliques of
equal size, because every node then contributes the same entropy.
"""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.linalg import subspace
from callweave.linalg.kmeans import kmeans, normalize_rows
from callweave.linalg.matrices import normalized_by
from callweave.linalg.panels import PANEL_WIDTH
from callweave.methods.autopart.adjacency import BinaryMatrix
from callweave.methods.labels import Labels, members_of

FILTER_DEGREE = 10  # the highest degree of the Chebyshev polynomial that filters the vectors
REGULARIZATION = 0.3  # the share of the mean degree added to every degree before normalising


class Proposals:
    """Candidate splits of the blocks of one graph.

    Each `by_*` method takes the block of each node, and returns a mask of the nodes that go to the
    second half of their block.
    """

    def __init__(self, adjacency: BinaryMatrix, rng: Generator) -> None:
        self._links, self._rng = adjacency, rng

    def by_degree(self, labels: Labels) -> NDArray[np.bool_]:
        """Split each block in two by k-means on the logs of its nodes' out- and in-degrees."""
        sides = self._links.rows, self._links.columns
        return self._halves(np.log1p([np.diff(side.indptr) for side in sides]).T, labels)

    def by_spectrum(self, labels: Labels) -> NDArray[np.bool_]:
        """Split each block in two by k-means on the spectral embedding."""
        return self._halves(self._embedding, labels)

    def many_by_spectrum(self, labels: Labels, parts: int) -> Labels:
        """Split each block into `parts` spectral clusters, and return each node's cluster.

        Some structure, such as many small towns, saves bits only when there are many blocks, so a
        split in two would not reveal it.
        """
        return self._cut(self._embedding, labels, parts)

    def by_neighbourhood(self, labels: Labels) -> NDArray[np.bool_]:
        """Split off one random member of each block, together with its neighbours in that block.

        This finds a dense group that is too small to show in the spectrum.
        """
        is_near = np.zeros(len(labels), bool)
        for members in members_of(labels):
            centre = self._rng.choice(members)
            for side in (self._links.rows, self._links.columns):
                near = side.indices[side.indptr[centre] : side.indptr[centre + 1]]
                is_near[near[labels[near] == labels[centre]]] = True
            is_near[centre] = True
        return is_near

    def _halves(self, points: NDArray, labels: Labels) -> NDArray[np.bool_]:
        """Return a mask of the nodes that 2-means puts in the second half of their block."""
        return self._cut(points, labels, 2).astype(bool)

    def _cut(self, points: NDArray, labels: Labels, parts: int) -> Labels:
        """Run k-means on the points of each block separately, and return each node's part."""
        part_of = np.zeros(len(labels), np.int32)
        for members in members_of(labels):
            part_of[members] = kmeans(points[members], parts, self._rng)
        return part_of

    @cached_property
    def _embedding(self) -> NDArray:
        """A unit vector for each node, which mixes eigenvectors from both ends of the spectrum.

        Dense groups show at the top of the spectrum and bipartite structure at the bottom, so
        random vectors are filtered to damp the eigenvalues around zero, which are mostly noise.
        """
        adjacency = self._links
        undirected = (
            (adjacency.rows + adjacency.columns) if adjacency.is_directed else adjacency.rows
        )
        degrees = undirected.sum(axis=1, dtype=float)
        matrix = normalized_by(undirected, degrees + REGULARIZATION * degrees.mean())
        # The noise eigenvalues of a random graph reach about twice the root mean square of all
        # eigenvalues. Most of that range, [-noise, noise], is damped.
        noise = min(1.8 * float(np.sqrt(matrix.data @ matrix.data / adjacency.size)), 0.7)
        # Choose a degree that amplifies an eigenvalue of 1 by about e^8 over the noise.
        filter_degree = min(
            FILTER_DEGREE, int(8 / subspace.growth_per_degree(-noise, noise, value=1)) + 1
        )
        vectors = subspace.random_block(adjacency.size, PANEL_WIDTH, np.float32, self._rng)
        subspace.chebyshev_filter(matrix, vectors, filter_degree, low=-noise, cut=noise, top=1)
        if adjacency.size > 4 * PANEL_WIDTH:
            subspace.orthonormalize(vectors)
        return normalize_rows(vectors[0])  # a list of panels of columns, of which there is one
