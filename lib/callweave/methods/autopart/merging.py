"""Merge the groups that do not pay for their blocks and labels."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from callweave.methods.autopart.cost import Grouping, block_bits
from callweave.methods.labels import compact

PARTNERS = 3  # tried for each group
MOST_ROUNDS = 100


def merge_groups(grouping: Grouping, most_blocks: int) -> Grouping:
    """Merge while that saves bits, and while there are too many groups."""
    for _ in range(MOST_ROUNDS):
        k = len(grouping.sizes)
        if k == 1:
            break
        a, b = _likely_pairs(grouping)
        changes = _merge_changes(grouping, a, b)
        forced = math.ceil((k - most_blocks) / 2)
        host = np.arange(k)
        used: set[int] = set()
        for pair in np.argsort(changes, kind="stable"):
            if changes[pair] >= 0 and len(used) >= 2 * forced:
                break
            if a[pair] not in used and b[pair] not in used:
                used |= {a[pair], b[pair]}
                host[b[pair]] = a[pair]
        if not used:
            break
        grouping = grouping.merged(compact(host))
    return grouping


def _likely_pairs(grouping: Grouping) -> tuple[NDArray, NDArray]:
    """Hellinger distances between groups' densities are a cheap guess at the change in bits."""
    sizes, density = grouping.sizes, grouping.ones / grouping.cells
    profiles = np.sqrt(np.hstack([density * sizes, density.T * sizes]))
    products = profiles @ profiles.T
    distances = np.diag(products) + np.diag(products)[:, None] - 2 * products
    distances *= grouping.cells / (sizes + sizes[:, None])
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances, axis=1, kind="stable")[:, : min(PARTNERS, len(sizes) - 1)]
    is_pair = np.zeros(distances.shape, bool)
    np.put_along_axis(is_pair, nearest, True, axis=1)
    a, b = np.nonzero(np.triu(is_pair | is_pair.T))
    return a, b


def _merge_changes(grouping: Grouping, a: NDArray, b: NDArray) -> NDArray:
    """The change in `bits_with_labels` if each pair alone were merged."""
    ones, sizes = grouping.ones, grouping.sizes
    bits, size = block_bits(ones, grouping.pairs), sizes[a] + sizes[b]
    others = np.arange(len(sizes))
    is_other = (others != a[:, None]) & (others != b[:, None])
    change = np.zeros(len(a))
    for counts, costs in ((ones, bits), (ones.T, bits.T)):
        merged = block_bits(counts[a] + counts[b], np.outer(size, sizes))
        change += ((merged - costs[a] - costs[b]) * is_other).sum(axis=1)
    corners = [(a, a), (a, b), (b, a), (b, b)]
    change += block_bits(np.sum([ones[c] for c in corners], axis=0), size * (size - 1))
    change -= np.sum([bits[c] for c in corners], axis=0)
    labels = xlogy(sizes[a], sizes[a] / size) + xlogy(sizes[b], sizes[b] / size)
    return change + labels / math.log(2) - math.log2(len(grouping.labels))
