"""The search for a cheap grouping (Chakrabarti 2004, Figures 1 and 2)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel
from callweave.methods.autopart.cost import Grouping, code_bits
from callweave.methods.labels import Labels

MOST_SWEEPS = 20  # "always enough", says the paper


class Links(NamedTuple):
    """A binary matrix by rows and by columns."""

    rows: csr_array
    columns: csr_array

    def arrays(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        return self.rows.indptr, self.rows.indices, self.columns.indptr, self.columns.indices


def outer_loop(links: Links, most_blocks: int) -> Grouping:
    """Add one group at a time, while that saves bits."""
    best = Grouping.of(links.rows, np.zeros(links.rows.shape[0], np.int32))
    for _ in range(most_blocks - 1 if links.rows.nnz else 0):
        trial = inner_loop(links, Grouping.of(links.rows, split_costliest(links, best)))
        if trial.bits >= best.bits:
            break
        best = trial
    return best


def inner_loop(links: Links, best: Grouping) -> Grouping:
    """Move every node to the group that encodes its row and column best, while that saves bits."""
    loops = links.rows.diagonal() != 0
    for _ in range(MOST_SWEEPS):
        # Half a count keeps an empty or full block from costing a newcomer infinite bits.
        density = (best.ones + 0.5) / (best.cells + 1)
        one, zero = -np.log2(density), -np.log2(1 - density)
        labels = _reassign(*links.arrays(), loops, best.labels, best.sizes, one, zero)
        trial = Grouping.of(links.rows, labels)
        if trial.bits >= best.bits:
            break
        best = trial
    return best


def split_costliest(links: Links, grouping: Grouping) -> Labels:
    """From the group with the most entropy per node, take the nodes whose leaving lowers it."""
    bits = code_bits(grouping.ones, grouping.cells)
    group = np.argmax((bits.sum(axis=0) + bits.sum(axis=1)) / grouping.sizes)
    ones = np.stack([grouping.ones[group], grouping.ones[:, group]])
    return _split(*links.arrays(), grouping.labels, grouping.sizes, ones, int(group))


@kernel
def _reassign(
    row_starts: NDArray,
    row_targets: NDArray,
    column_starts: NDArray,
    column_sources: NDArray,
    loops: NDArray,
    labels: NDArray,
    sizes: NDArray,
    one: NDArray,
    zero: NDArray,
) -> NDArray:
    """Eq. 4, given the bits for a one and a zero in each block. Start from all zeros, add ones."""
    k = len(sizes)
    all_zeros = ((zero + zero.T) * sizes).sum(axis=1)
    from_group = one - zero
    to_group = np.ascontiguousarray(from_group.T)
    chosen, bits = labels.copy(), np.empty(k)
    for v, own in enumerate(labels):
        diagonal = one if loops[v] else zero
        for i in range(k):  # the row and the column both count the node's own cell
            bits[i] = all_zeros[i] + diagonal[i, i] - diagonal[i, own] - diagonal[own, i]
        for u in row_targets[row_starts[v] : row_starts[v + 1]]:
            _add(bits, to_group[labels[u]])
        for u in column_sources[column_starts[v] : column_starts[v + 1]]:
            _add(bits, from_group[labels[u]])
        least = bits[own]
        for i in range(k):
            if bits[i] < least - 1e-9:
                chosen[v], least = i, bits[i]
    return chosen


@kernel
def _add(total: NDArray, more: NDArray) -> None:
    for i in range(len(total)):
        total[i] += more[i]


@kernel
def _split(
    row_starts: NDArray,
    row_targets: NDArray,
    column_starts: NDArray,
    column_sources: NDArray,
    labels: NDArray,
    sizes: NDArray,
    ones: NDArray,
    group: int,
) -> NDArray:
    """`ones` holds the group's row of blocks and its column of blocks."""
    split, size, without = labels.copy(), sizes[group], np.empty_like(ones)
    entropy = _entropy_per_node(ones, size, sizes)
    for v in np.flatnonzero(labels == group):
        if size == 1:
            break
        without[:] = ones
        for u in row_targets[row_starts[v] : row_starts[v + 1]]:
            without[0, labels[u]] -= 1
        for u in column_sources[column_starts[v] : column_starts[v + 1]]:
            without[1, labels[u]] -= 1
        lower = _entropy_per_node(without, size - 1, sizes)
        if lower < entropy * (1 - 1e-12):
            split[v], entropy, size = len(sizes), lower, size - 1
            ones[:] = without
    return split


@kernel
def _entropy_per_node(ones: NDArray, size: float, sizes: NDArray) -> float:
    total = 0.0
    for side in range(2):
        for j in range(len(sizes)):
            p = ones[side, j] / (size * sizes[j])
            if 0 < p < 1:
                total -= sizes[j] * (p * np.log(p) + (1 - p) * np.log1p(-p))
    return total
