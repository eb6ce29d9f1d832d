"""The bits that a grouping of nodes costs (Chakrabarti 2004, section 3.1)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import xlog1py, xlogy

from callweave.linalg.jit import kernel, span
from callweave.linalg.threads import over_rows
from callweave.methods.labels import Labels, compact


@dataclass(frozen=True)
class Grouping:
    """Nodes in k non-empty groups, and the ones in each of the k × k blocks of the matrix."""

    labels: Labels
    sizes: NDArray[np.float64]
    ones: NDArray[np.float64]

    @classmethod
    def of(cls, matrix: csr_array, labels: Labels) -> "Grouping":
        labels = compact(labels)
        sizes = np.bincount(labels).astype(float)
        arrays = matrix.indptr, matrix.indices, labels.astype(np.uint16)  # for the cache
        ones = np.zeros((len(sizes), len(sizes)))
        for some in over_rows(
            lambda r: _count_ones(*arrays, len(sizes), r.start, r.stop), len(labels)
        ):
            ones += some
        return cls(labels, sizes, ones)

    def merged(self, group_of: Labels) -> "Grouping":
        """Put each group into the new group that `group_of` names."""
        member = np.eye(group_of.max() + 1)[group_of]
        return Grouping(group_of[self.labels], self.sizes @ member, member.T @ self.ones @ member)

    @property
    def cells(self) -> NDArray[np.float64]:
        return np.outer(self.sizes, self.sizes)

    @property
    def pairs(self) -> NDArray[np.float64]:
        """The cells off the matrix's diagonal."""
        return self.cells - np.diag(self.sizes)

    @cached_property
    def bits(self) -> float:
        """Eq. 3."""
        return self._bits_for_sizes() + float(block_bits(self.ones, self.cells).sum())

    @cached_property
    def bits_with_labels(self) -> float:
        """What the default search lowers, on a matrix without loops.

        Eq. 3 treats the order of the nodes as free, and so finds blocks in pure noise. It also
        saves a bit a node on the empty diagonal whenever a cave is halved.
        """
        labels = -xlogy(self.sizes, self.sizes / len(self.labels)).sum() / math.log(2)
        return self._bits_for_sizes() + float(block_bits(self.ones, self.pairs).sum() + labels)

    def _bits_for_sizes(self) -> float:
        k = len(self.sizes)
        left_to_place = np.cumsum(np.sort(self.sizes))[::-1] - k + np.arange(1, k + 1)
        return log_star(max(k, 1)) + float(np.ceil(np.log2(left_to_place[:-1])).sum())


def code_bits(ones: NDArray, cells: NDArray) -> NDArray:
    """Eq. 1. Empty and full blocks cost nothing."""
    density = ones / np.maximum(cells, 1)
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
def _count_ones(
    starts: NDArray, columns: NDArray, labels: NDArray, k: int, first: int, end: int
) -> NDArray:
    ones = np.zeros((k, k), np.int32)
    for v in range(first, end):
        row = ones[labels[v]]
        for at in span(starts, v):
            row[np.uint32(labels[np.uint32(columns[at])])] += 1
    return ones
