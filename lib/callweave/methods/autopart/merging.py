"""Merge blocks that cost more bits to describe than they save.

This step is the project's own. The paper adds one block at a time and never merges, whereas the
default search splits every block at once and relies on merging to undo the useless splits.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from callweave.methods.autopart.cost import Grouping, submatrix_bits
from callweave.methods.labels import compact

PARTNERS = 3  # how many of its nearest blocks each block is tested with
MAX_ROUNDS = 100  # rounds of merging in one call


def merge_blocks(grouping: Grouping, max_blocks: int) -> Grouping:
    """Merge pairs of blocks while that saves bits, or while there are more than `max_blocks`.

    Each round merges disjoint pairs, starting with the pair that saves most.
    """
    for _ in range(MAX_ROUNDS):
        k = len(grouping.sizes)
        if k == 1:
            break
        a, b = _candidate_pairs(grouping)
        changes = _merge_changes(grouping, a, b)
        # Merge away half of any excess over `max_blocks` in this round, even at a cost in bits.
        forced_merges = math.ceil((k - max_blocks) / 2)
        merge_into = np.arange(k)
        merged_blocks: set[int] = set()
        for pair in np.argsort(changes, kind="stable"):
            if changes[pair] >= 0 and len(merged_blocks) >= 2 * forced_merges:
                break
            if a[pair] not in merged_blocks and b[pair] not in merged_blocks:
                merged_blocks |= {a[pair], b[pair]}
                merge_into[b[pair]] = a[pair]
        if not merged_blocks:
            break
        grouping = grouping.merged(compact(merge_into))
    return grouping


def _candidate_pairs(grouping: Grouping) -> tuple[NDArray, NDArray]:
    """Return the pairs of blocks that are worth testing for a merge, as two arrays with a < b.

    Each block is paired with its nearest few by the Hellinger distance between their rows and
    columns of densities, which is a cheap estimate of the bits that a merge would add.
    """
    sizes, density = grouping.sizes, grouping.ones / grouping.cells
    profiles = np.sqrt(np.hstack([density * sizes, density.T * sizes]))
    products = profiles @ profiles.T
    # Squared Euclidean distances, as |x|² + |y|² - 2 x·y.
    distances = np.diag(products) + np.diag(products)[:, None] - 2 * products
    # Ward's factor, n₁n₂ / (n₁ + n₂): merging larger blocks costs more.
    distances *= grouping.cells / (sizes + sizes[:, None])
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, : min(PARTNERS, len(sizes) - 1)]
    is_pair = np.zeros(distances.shape, bool)
    np.put_along_axis(is_pair, nearest, True, axis=1)
    a, b = np.nonzero(np.triu(is_pair | is_pair.T))
    return a, b


def _merge_changes(grouping: Grouping, a: NDArray, b: NDArray) -> NDArray:
    """Estimate the change in `bits_with_labels` from merging blocks a[i] and b[i], for each i.

    Each pair is scored as if no other pair were merged. A negative change is a saving. The bits for
    submatrices and labels are exact; having one block size fewer is taken to save log2(nodes).
    """
    ones, sizes = grouping.ones, grouping.sizes
    bits = submatrix_bits(ones, grouping.pairs)
    merged_size = sizes[a] + sizes[b]
    blocks = np.arange(len(sizes))
    is_other = (blocks != a[:, None]) & (blocks != b[:, None])
    change = np.zeros(len(a))
    # First the submatrices between the pair and every other block, by row and then by column.
    for counts, costs in ((ones, bits), (ones.T, bits.T)):
        merged = submatrix_bits(counts[a] + counts[b], np.outer(merged_size, sizes))
        change += ((merged - costs[a] - costs[b]) * is_other).sum(axis=1)
    # Then the four submatrices within the pair, which become one.
    corners = [(a, a), (a, b), (b, a), (b, b)]
    change += submatrix_bits(
        np.sum([ones[c] for c in corners], axis=0), merged_size * (merged_size - 1)
    )
    change -= np.sum([bits[c] for c in corners], axis=0)
    label_change_nats = xlogy(sizes[a], sizes[a] / merged_size) + xlogy(
        sizes[b], sizes[b] / merged_size
    )
    return change + label_change_nats / math.log(2) - math.log2(len(grouping.labels))
