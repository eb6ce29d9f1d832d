"""Build the sparse matrix of ties on the driver, from hashes and weights but no phone numbers."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

# The driver's peak memory over spectral clustering, SpokEn and AutoPart. docs/performance.md says
# how it was measured.
BYTES_PER_TIE = 200
BYTES_PER_NODE = 1000
MAX_TIES = 10**9  # the most ties in a matrix, because the kernels use 32-bit indices


@dataclass(frozen=True)
class Matrix:
    """The graph of ties as a sparse matrix on the driver.

    Attributes:
        nodes: The hash of the subscriber in each row. The hashes are sorted, so the matrix does not
            depend on the order of the input.
        weights: The symmetric matrix of tie weights.
        called: A Boolean matrix that is true at (i, j) if i and j have a tie and i called j. None
            unless directions were asked for.
    """

    nodes: NDArray[np.int64]
    weights: csr_array
    called: csr_array | None

    @classmethod
    def of(cls, node_ties: pa.Table, *, directed: bool) -> "Matrix":
        """Build the matrix from a collected table of ties.

        Args:
            node_ties: One row for each tie, with the columns that `node_ties_of` selects.
            directed: Whether to build `called` too, from the columns `forward` and `backward`.

        Returns:
            A matrix with a row for each node that has a tie.
        """
        nodes, u, v = index_nodes(node_ties["u"], node_ties["v"])
        rows, columns = np.concatenate([u, v]), np.concatenate([v, u])
        shape = (len(nodes), len(nodes))
        weights = csr_array((np.tile(node_ties["weight"].to_numpy(), 2), (rows, columns)), shape)
        called = None
        if directed:
            has_called = np.concatenate(
                [node_ties["forward"].to_numpy(), node_ties["backward"].to_numpy()]
            )
            # Store only the true entries.
            called = csr_array(
                (has_called[has_called], (rows[has_called], columns[has_called])), shape
            )
        return cls(nodes, weights, called)

    def without(self, nodes: NDArray[np.int64]) -> "Matrix":
        """Return the matrix without the rows and columns of the given node hashes."""
        kept = np.flatnonzero(~np.isin(self.nodes, nodes))
        if len(kept) == len(self.nodes):
            return self
        called = None if self.called is None else self.called[kept][:, kept]
        return Matrix(self.nodes[kept], self.weights[kept][:, kept], called)

    def small_components(self, min_size: int) -> pa.Table:
        """Return the `node` and `component` of each node in a component under `min_size` nodes."""
        found = components_of(self.nodes, self.weights)
        _, inverse, sizes = np.unique(found["component"], return_inverse=True, return_counts=True)
        return found.filter(sizes[inverse] < min_size)


def node_ties_of(ties: DataFrame) -> DataFrame:
    """Select the columns of the ties that the driver needs, which leaves out the ids.

    Args:
        ties: The ties, with `u`, `v`, `weight`, `calls` and `calls_forward`.

    Returns:
        Rows of `u`, `v`, a single-precision `weight`, `forward` (whether `u` called `v`) and
        `backward` (whether `v` called `u`).
    """
    return ties.select(
        "u",
        "v",
        F.col("weight").cast("float"),
        (F.col("calls_forward") > 0).alias("forward"),
        (F.col("calls_forward") < F.col("calls")).alias("backward"),
    )


def small_components(components: DataFrame, min_size: int) -> DataFrame:
    """Select the nodes of the components that are too small to need clustering.

    Args:
        components: Each `node` with its connected `component`.
        min_size: The number of nodes from which a component is clustered.

    Returns:
        The `node` and `component` of each node in a smaller component.
    """
    small = components.groupBy("component").count().where(F.col("count") < min_size)
    return components.join(small, "component", "left_semi").select("node", "component")


def components_of(nodes: NDArray[np.int64], graph: csr_array) -> pa.Table:
    """Label each node of an in-memory graph with the smallest node of its connected component.

    Args:
        nodes: The hash of each row of `graph`, in ascending order.
        graph: The adjacency matrix. Directions are ignored.

    Returns:
        Each `node` with its `component`.
    """
    labels = connected_components(graph, directed=False)[1]
    # This is the first row with each label. Rows are sorted by node, so it has the smallest node.
    first_rows = np.unique(labels, return_index=True)[1]
    return pa.table({"node": nodes, "component": nodes[first_rows[labels]]})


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
        *columns: Columns of 64-bit node hashes, all of the same length.

    Returns:
        The sorted distinct hashes, followed by one array for each column that holds the positions
        of its values among those hashes.
    """
    chunks = [chunk for column in columns for chunk in column.chunks]
    # Find the distinct hashes with a hash table first, so that only those need sorting.
    coded = pc.dictionary_encode(pa.chunked_array(chunks, pa.int64()).combine_chunks())
    nodes, sorted_positions = np.unique(coded.dictionary.to_numpy(), return_inverse=True)
    positions = sorted_positions.astype(np.int32)[coded.indices.to_numpy()]
    return [nodes, *np.split(positions, len(columns))]
