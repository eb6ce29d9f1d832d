"""Describe numbers by their strongest contacts, and find the pairs that are alike."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.rows import row_of_entries

MAX_CONTACTS = 64  # in a signature
HASHES = 32  # A pair with a weighted Jaccard of 0.15 agrees in one of them 99 times in 100.
# A contact or handset that more silent numbers have in common points to none of them. Skipping it
# bounds each new number's candidates, and so keeps the time linear.
MAX_BUCKET = 16


class Signatures(NamedTuple):
    """Some numbers in one period.

    Attributes:
        weights: A row for each, with sorted columns for its contacts that are in both periods.
        calls: The calls of each with those contacts.
        handsets: The codes of the first and last handset of each, or 0.
    """

    weights: csr_array
    calls: NDArray
    handsets: NDArray[np.int64]

    @classmethod
    def of(cls, calls: csr_array, rarity: NDArray, handsets: NDArray) -> "Signatures":
        """Weigh each contact by the root of its calls and its `rarity`, and keep the heaviest."""
        rows = row_of_entries(calls)
        weights = np.sqrt(calls.data) * rarity[calls.indices]
        order = np.lexsort((calls.indices, -weights, rows))
        kept = order[np.arange(len(order)) - calls.indptr[rows] < MAX_CONTACTS]
        entries = weights[kept], (rows[kept], calls.indices[kept])
        return cls(csr_array(entries, calls.shape).sorted_indices(), calls.sum(axis=1), handsets)


class Pairs(NamedTuple):
    """Pairs of an `old` and a `new` row, and how alike they are.

    Attributes:
        old: The row of the number that fell silent.
        new: The row of the number that appeared.
        shared: How many contacts they have in common.
        features: A row for each pair, by which a classifier can judge it.
        same_handset: Whether they have one in common. It is masked unless both have any.
    """

    old: NDArray
    new: NDArray
    shared: NDArray
    features: NDArray
    same_handset: np.ma.MaskedArray


def candidate_pairs(old: Signatures, new: Signatures, rng: Generator) -> tuple[NDArray, NDArray]:
    """Return the old and new rows of the pairs that agree in a min-hash, or in a handset.

    The hash is weighted: each contact draws an exponential number, which is divided by its weight,
    and the least wins (Moulton and Jiang, 2018).
    """
    used = np.union1d(old.weights.indices, new.weights.indices)
    arrays = [
        (m.indptr.astype(np.int64), np.searchsorted(used, m.indices), m.data)
        for m in (old.weights, new.weights)
    ]
    found = [_agreeing(a, b) for a in old.handsets.T for b in new.handsets.T]
    for _ in range(HASHES):
        draws = rng.exponential(size=len(used))
        found.append(_agreeing(*(_min_hashes(*of_side, draws) for of_side in arrays)))
    return np.divmod(np.unique(np.concatenate(found)), max(len(new.handsets), 1))


def compare(old: Signatures, new: Signatures, old_rows: NDArray, new_rows: NDArray) -> Pairs:
    """Measure how alike these pairs of rows are.

    The features are the shared contacts' share of either side's weights, the cosine, and how much
    those rest on: a perfect overlap says little if it is one call to a popular number.
    """
    a, b = old.weights, new.weights
    shared, in_old, in_new, product = _overlaps(*_arrays(a), *_arrays(b), old_rows, new_rows).T
    norms = np.sqrt((a * a).sum(axis=1)[old_rows] * (b * b).sum(axis=1)[new_rows])
    wholes = a.sum(axis=1)[old_rows], b.sum(axis=1)[new_rows], norms
    shares = np.array([in_old, in_new, product]) / np.where(shared > 0, wholes, 1)
    amounts = np.log1p([shared, product, old.calls[old_rows], new.calls[new_rows]])
    features = np.column_stack([*shares, *amounts, *(shares * amounts[0])])
    was, now = old.handsets[old_rows], new.handsets[new_rows]
    is_same = ((was[:, :, None] == now[:, None, :]) & (now[:, None, :] != 0)).any(axis=(1, 2))
    same = np.ma.masked_array(is_same, mask=~(was.any(axis=1) & now.any(axis=1)))
    return Pairs(old_rows, new_rows, shared.astype(np.int64), features, same)


def _arrays(matrix: csr_array) -> tuple[NDArray, NDArray, NDArray]:
    """Return a matrix's arrays with one type of index, so that one compiled kernel serves all."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


def _agreeing(old_keys: NDArray, new_keys: NDArray) -> NDArray:
    """Return the pairs of rows with equal keys other than 0, each coded as one integer."""
    order = np.argsort(old_keys)
    first, end = (np.searchsorted(old_keys[order], new_keys, side) for side in ("left", "right"))
    counts = np.where((new_keys != 0) & (end - first <= MAX_BUCKET), end - first, 0)
    new = np.repeat(np.arange(len(new_keys)), counts)
    within = np.arange(len(new)) - (np.cumsum(counts) - counts)[new]
    return order[first[new] + within] * len(new_keys) + new


@kernel
def _min_hashes(starts: NDArray, columns: NDArray, weights: NDArray, draws: NDArray) -> NDArray:
    """Return each row's winning column plus 1, or 0 for an empty row."""
    winners = np.zeros(len(starts) - 1, np.int64)
    for row in range(len(winners)):
        least = np.inf
        for at in span(starts, row):
            if draws[columns[at]] / weights[at] < least:
                least, winners[row] = draws[columns[at]] / weights[at], columns[at] + 1
    return winners


@kernel
def _overlaps(
    old_starts: NDArray,
    old_columns: NDArray,
    old_weights: NDArray,
    new_starts: NDArray,
    new_columns: NDArray,
    new_weights: NDArray,
    old_rows: NDArray,
    new_rows: NDArray,
) -> NDArray:
    """Return each pair's number of shared columns, their weight on each side, and the product."""
    sums = np.zeros((len(old_rows), 4))
    for pair, row in enumerate(old_rows):
        at, end = new_starts[new_rows[pair]], new_starts[new_rows[pair] + 1]
        for old_at in span(old_starts, row):
            while at < end and new_columns[at] < old_columns[old_at]:
                at += 1
            if at < end and new_columns[at] == old_columns[old_at]:
                sums[pair, 0] += 1
                sums[pair, 1] += old_weights[old_at]
                sums[pair, 2] += new_weights[at]
                sums[pair, 3] += old_weights[old_at] * new_weights[at]
    return sums
