"""The outer loop as published (Chakrabarti 2004, Figure 2)."""

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.jit import kernel
from callweave.methods.autopart.cost import Grouping, code_bits
from callweave.methods.autopart.links import Links
from callweave.methods.autopart.sweeps import inner_loop
from callweave.methods.labels import Labels

MOST_SWEEPS = 20  # the paper found this always enough


def search_as_published(links: Links, start: Labels, most_blocks: int) -> Labels:
    """Add one group at a time, while that saves bits."""

    def settled(labels: Labels) -> Grouping:
        return inner_loop(links, Grouping.of(links.rows, labels), MOST_SWEEPS, as_published=True)

    best = settled(start)
    for _ in range(most_blocks - len(best.sizes)):
        trial = settled(split_costliest(links, best))
        if trial.bits >= best.bits:
            break
        best = trial
    return best.labels


def split_costliest(links: Links, grouping: Grouping) -> Labels:
    """From the group with the most entropy per node, take the nodes whose leaving lowers it."""
    bits = code_bits(grouping.ones, grouping.cells)
    group = np.argmax((bits.sum(axis=0) + bits.sum(axis=1)) / grouping.sizes)
    ones = np.stack([grouping.ones[group], grouping.ones[:, group]])
    arrays = links.rows.indptr, links.rows.indices, links.columns.indptr, links.columns.indices
    return _split(*arrays, grouping.labels, grouping.sizes, ones, int(group))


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
