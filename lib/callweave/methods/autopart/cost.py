"""The bits that a grouping of nodes costs (Chakrabarti 2004, section 3.1)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import xlog1py, xlogy

from callweave.linalg.jit import kernel
from callweave.methods.labels import Labels


@dataclass(frozen=True)
class Grouping:
    """Nodes in k non-empty groups, and the ones in each of the k × k blocks of the matrix."""

    labels: Labels
    sizes: NDArray[np.float64]
    ones: NDArray[np.float64]

    @classmethod
    def of(cls, matrix: csr_array, labels: Labels) -> "Grouping":
        sizes = np.bincount(labels)
        labels = (np.cumsum(sizes > 0) - 1).astype(np.int32)[labels]
        ones = _count_ones(matrix.indptr, matrix.indices, labels, int(np.count_nonzero(sizes)))
        return cls(labels, sizes[sizes > 0].astype(float), ones)

    @property
    def cells(self) -> NDArray[np.float64]:
        return np.outer(self.sizes, self.sizes)

    @property
    def bits(self) -> float:
        """Eq. 3."""
        k = len(self.sizes)
        if k == 0:
            return 0.0
        left_to_place = np.cumsum(np.sort(self.sizes))[::-1] - k + np.arange(1, k + 1)
        for_sizes = np.ceil(np.log2(left_to_place[:-1])).sum()
        return float(log_star(k) + for_sizes + block_bits(self.ones, self.cells).sum())


def code_bits(ones: NDArray, cells: NDArray) -> NDArray:
    """Eq. 1. Empty and full blocks cost nothing."""
    density = ones / cells
    return -(xlogy(ones, density) + xlog1py(cells - ones, -density)) / math.log(2)


def block_bits(ones: NDArray, cells: NDArray) -> NDArray:
    """A block's count of ones, and then its cells."""
    return np.ceil(np.log2(cells + 1)) + code_bits(ones, cells)


def log_star(x: float) -> float:
    """log x + log log x + ..., while the terms are positive."""
    total = 0.0
    while (x := math.log2(x)) > 0:
        total += x
    return total


@kernel
def _count_ones(starts: NDArray, columns: NDArray, labels: NDArray, k: int) -> NDArray:
    ones = np.zeros((k, k))
    for v in range(len(labels)):
        for u in columns[starts[v] : starts[v + 1]]:
            ones[labels[v], labels[u]] += 1
    return ones
