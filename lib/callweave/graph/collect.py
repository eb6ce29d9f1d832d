"""Build the sparse matrix of ties on the driver, from hashes and weights but no phone numbers."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from callweave.engines.tables import Tables
from callweave.linalg.adjacency import Adjacency
from callweave.linalg.lookup import HashIndex

# The driver's peak memory over spectral clustering, SpokEn and AutoPart. docs/performance.md says
# how it was measured.
BYTES_PER_TIE = 200
BYTES_PER_NODE = 1000
MAX_TIES = 10**9  # the most ties in a matrix, because the kernels use 32-bit indices
MATRIX_COLUMNS = ["u", "v", "weight", "calls", "calls_forward"]


@dataclass(frozen=True)
class Matrix:
    """The graph of ties as a sparse matrix on the driver.

    Attributes:
        nodes: The hash of the subscriber in each row. The hashes are sorted, so the matrix does not
            depend on the order of the input.
        adjacency: The symmetric matrix of single-precision weights, with its triangles.
        called: A Boolean matrix that is true at (i, j) if i and j have a tie and i called j. None
            unless directions were asked for.
    """

    nodes: NDArray[np.int64]
    adjacency: Adjacency
    called: csr_array | None = None

    @classmethod
    def read(cls, work: Tables, table: str, *, directed: bool = False) -> "Matrix":
        """Collect a table with the `MATRIX_COLUMNS` of each tie. `directed` asks for `called`."""
        ties = work.to_driver(table, MATRIX_COLUMNS if directed else MATRIX_COLUMNS[:3])
        nodes, u, v = index_nodes(ties["u"], ties["v"])
        rows, columns, shape = np.concatenate([u, v]), np.concatenate([v, u]), (len(nodes),) * 2
        weights = np.tile(ties["weight"].to_numpy().astype(np.float32), 2)
        called = None
        if directed:
            calls, forward = ties["calls"].to_numpy(), ties["calls_forward"].to_numpy()
            made = np.concatenate([forward > 0, forward < calls])
            called = csr_array((made[made], (rows[made], columns[made])), shape)
        return cls(nodes, Adjacency(csr_array((weights, (rows, columns)), shape)), called)

    @property
    def weights(self) -> csr_array:
        """The symmetric matrix of the ties' weights."""
        return self.adjacency.weights

    def select(self, rows: NDArray) -> "Matrix":
        """Return the matrix of these rows, in this order. They must be whole components."""
        if np.array_equal(rows, np.arange(len(self.nodes))):
            return self
        called = None if self.called is None else self.called[rows][:, rows]
        return Matrix(self.nodes[rows], self.adjacency.select(rows), called)

    def without_small_components(self, min_size: int) -> "Matrix":
        """Return the matrix without the components of fewer than `min_size` nodes."""
        labels = connected_components(self.weights, directed=False)[1]
        return self.select(np.flatnonzero(np.bincount(labels)[labels] >= min_size))


def bytes_needed(nodes: int | NDArray, ties: int | NDArray) -> NDArray:
    """Estimate the driver's peak memory for a graph of a given size.

    Args:
        nodes: The number of nodes, or an array of such numbers.
        ties: The number of ties, or an array of such numbers.

    Returns:
        The bytes needed. It is infinite above `MAX_TIES` ties, which no budget can hold.
    """
    return np.where(ties > MAX_TIES, np.inf, nodes * BYTES_PER_NODE + ties * BYTES_PER_TIE)


def index_nodes(*columns: pa.ChunkedArray) -> list[NDArray]:
    """Replace node hashes by consecutive indices, for use as rows and columns of a matrix.

    Args:
        *columns: Columns of 64-bit node hashes.

    Returns:
        The sorted distinct hashes, followed by one array for each column that holds the positions
        of its values among those hashes.
    """
    arrays = [column.to_numpy() for column in columns]
    index = HashIndex.of(*arrays)
    return [index.hashes, *map(index.rows, arrays)]
