"""An undirected graph that several methods can share, with its triangles counted only once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.matrices import as_undirected, reordered
from callweave.linalg.rows import with_values
from callweave.linalg.triangles import triangles_per_tie


@dataclass(frozen=True)
class Adjacency:
    """A symmetric matrix with sorted rows and an empty diagonal, which no method changes.

    Attributes:
        weights: The matrix.
        inherited_triangles: For a graph made by `select`, takes the counts from the original.
    """

    weights: csr_array
    inherited_triangles: Callable[[], NDArray[np.int32]] | None = None

    @classmethod
    def of(cls, matrix: Any) -> "Adjacency":
        """Check and copy a user's matrix, as `as_undirected` does. An `Adjacency` is kept as it is.

        A stored zero is no tie to a method, so an `Adjacency` that has one is copied without it.
        """
        if not isinstance(matrix, cls):
            return cls(as_undirected(matrix))
        return matrix if matrix.weights.data.all() else cls(as_undirected(matrix.weights))

    @cached_property
    def triangles(self) -> NDArray[np.int32]:
        """The number of triangles on the tie of each stored entry, counted when first read."""
        if self.inherited_triangles:
            return self.inherited_triangles()
        return triangles_per_tie(self.weights.indptr, self.weights.indices)

    def select(self, rows: NDArray) -> "Adjacency":
        """Return the graph whose node i is `rows[i]`. The rows must be whole components."""
        numbered = with_values(self.weights, np.arange(self.weights.nnz, dtype=np.int32))
        selected = reordered(numbered, rows)
        selected.sort_indices()
        entries = selected.data
        weights = with_values(selected, self.weights.data[entries])
        return Adjacency(weights, lambda: self.triangles[entries])
