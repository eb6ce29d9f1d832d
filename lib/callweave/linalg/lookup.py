"""Find many things at once: 64-bit hashes in a sorted array, or cells in a sparse matrix."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.linalg.jit import PREFETCH_DISTANCE, kernel, prefetch, upcoming
from callweave.linalg.threads import ELEMENTS_PER_CHUNK, over_rows

ABSENT = -1


class HashIndex:
    """Sorted, distinct hashes, with a table of where those with each prefix of bits begin.

    Hashes are uniform, so a prefix has about one. A search then costs two cache misses, against
    about twenty for a binary search of millions.

    Examples:
        >>> HashIndex(np.array([-7, 2, 40])).rows([40, 3, -7]).tolist()
        [2, -1, 0]
    """

    def __init__(self, hashes: NDArray[np.int64]) -> None:
        self.hashes = _read_only(hashes)
        bits = max(len(hashes).bit_length(), 1)
        self._shift = 64 - bits
        # Hashes are signed, so the prefixes run from -2**(bits - 1).
        counts = np.bincount((self.hashes >> self._shift) + 2 ** (bits - 1), minlength=2**bits)
        self._starts = np.append(0, np.cumsum(counts)).astype(np.int32)

    @classmethod
    def of(cls, *arrays: ArrayLike) -> "HashIndex":
        """Index the distinct hashes of some arrays, which may be in any order and have repeats."""
        hashes = np.concatenate([np.empty(0, np.int64), *map(_read_only, arrays)])
        hashes.sort()  # `np.unique` is several times slower.
        return cls(np.append(hashes[:1], hashes[1:][hashes[1:] != hashes[:-1]]))

    def __len__(self) -> int:
        return len(self.hashes)

    def rows(self, wanted: ArrayLike) -> NDArray[np.int32]:
        """Return the position of each wanted hash, or `ABSENT`."""
        keys = _read_only(wanted)
        if not len(self):
            return np.full(len(keys), ABSENT, np.int32)
        found = np.empty(len(keys), np.int32)
        table = self.hashes, self._starts, self._shift
        over_rows(
            lambda chunk: _search(*table, keys[chunk], found[chunk]), len(keys), ELEMENTS_PER_CHUNK
        )
        return found


def entries_of(starts: NDArray, columns: NDArray, in_rows: NDArray, in_columns: NDArray) -> NDArray:
    """Return the position of each cell among a CSR matrix's entries, or `ABSENT`.

    The matrix's rows must be sorted. A cell's row may be `ABSENT` itself.
    """
    found = np.empty(len(in_rows), np.int32)
    starts = starts.astype(np.int32, copy=False)
    over_rows(
        lambda r: _search_rows(starts, columns, in_rows[r], in_columns[r], found[r]), len(found)
    )
    return found


def _read_only(hashes: ArrayLike) -> NDArray[np.int64]:
    """Return a read-only view, as Arrow's arrays are, so that one compiled kernel serves all."""
    view = np.ascontiguousarray(hashes, np.int64).view()
    view.flags.writeable = False
    return view


@kernel
def _search_rows(
    starts: NDArray, columns: NDArray, in_rows: NDArray, in_columns: NDArray, found: NDArray
) -> None:
    for i, row in enumerate(in_rows):
        prefetch(starts, upcoming(in_rows, i + PREFETCH_DISTANCE))
        prefetch(columns, starts[upcoming(in_rows, i)])
        found[i] = ABSENT
        if row != ABSENT and starts[row] < starts[row + 1]:
            low, count = starts[row], starts[row + 1] - starts[row]
            while count > 1:  # a binary search with no branch on the comparison
                low += (count // 2) * (columns[low + count // 2] <= in_columns[i])
                count -= count // 2
            found[i] = low if columns[low] == in_columns[i] else ABSENT


@kernel
def _search(hashes: NDArray, starts: NDArray, shift: int, keys: NDArray, found: NDArray) -> None:
    """Write the position of each key into `found`, searching the hashes that share its prefix."""
    middle, last = len(starts) // 2, len(hashes) - 1
    for at, key in enumerate(keys):
        prefetch(starts, (upcoming(keys, at + PREFETCH_DISTANCE) >> shift) + middle)
        prefetch(hashes, starts[(upcoming(keys, at) >> shift) + middle])
        # Nearly every hash is among the first three of its prefix, and those need no branch.
        position = min(starts[(key >> shift) + middle], last)
        for _ in range(2):
            position = min(position + (hashes[np.uint32(position)] < key), last)
        if hashes[np.uint32(position)] != key:
            end = max(starts[(key >> shift) + middle + 1], position)
            position = min(position + np.searchsorted(hashes[position:end], key), last)
        found[at] = position if hashes[np.uint32(position)] == key else ABSENT
