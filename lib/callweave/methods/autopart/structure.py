"""What the blocks reveal: outlier edges and distances (Chakrabarti 2004, section 3.5)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu

from callweave.methods.autopart.cost import Grouping, block_bits, code_bits


class Outliers(NamedTuple):
    """Edges as (row, column), with the bits that removing each would save, most first."""

    edges: NDArray[np.int32]
    bits: NDArray[np.float64]


def outlier_edges(matrix: csr_array, grouping: Grouping, count: int, *, directed: bool) -> Outliers:
    """Eq. 5, with its sign turned so that more is odder. An undirected edge is two cells."""
    ones, cells = grouping.ones, grouping.cells

    def saving(removed: int) -> NDArray:
        return code_bits(ones, cells) - code_bits(np.maximum(ones - removed, 0), cells)

    within = np.eye(len(ones), dtype=bool)
    saved = saving(1) if directed else np.where(within, saving(2), 2 * saving(1))
    entries = (matrix if directed else triu(matrix, 1)).tocoo()
    bits = saved[grouping.labels[entries.row], grouping.labels[entries.col]]
    top = np.argsort(-bits, kind="stable")[:count]
    return Outliers(np.column_stack([entries.row[top], entries.col[top]]), bits[top])


def block_distances(grouping: Grouping) -> NDArray[np.float64]:
    """Eq. 6: the relative cost of merging two groups, within the submatrix of their nodes."""

    def over_pair(blocks: NDArray) -> NDArray:
        own = np.diag(blocks)
        return (own[:, None] + own) + (blocks + blocks.T)

    apart = over_pair(block_bits(grouping.ones, grouping.cells))
    merged = block_bits(over_pair(grouping.ones), over_pair(grouping.cells))
    distances = merged / apart - 1
    np.fill_diagonal(distances, 0)
    return distances
