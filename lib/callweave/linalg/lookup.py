"""Find the positions of many 64-bit hashes in a sorted array of them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.linalg.jit import kernel
from callweave.linalg.threads import over_rows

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
        over_rows(lambda chunk: _search(*table, keys[chunk], found[chunk]), len(keys))
        return found


def _read_only(hashes: ArrayLike) -> NDArray[np.int64]:
    """Return a read-only view, as Arrow's arrays are, so that one compiled kernel serves all."""
    view = np.ascontiguousarray(hashes, np.int64).view()
    view.flags.writeable = False
    return view


@kernel
def _search(hashes: NDArray, starts: NDArray, shift: int, keys: NDArray, found: NDArray) -> None:
    """Write the position of each key into `found`, searching the hashes that share its prefix."""
    middle, last = len(starts) // 2, len(hashes) - 1
    # The first loops have no branches, so the CPU can wait for many cache misses at once.
    for at in range(len(keys)):
        found[at] = min(starts[(keys[at] >> shift) + middle], last)
    for _ in range(2):
        for at in range(len(keys)):
            found[at] = min(found[at] + (hashes[found[at]] < keys[at]), last)
    for at in range(len(keys)):
        if hashes[found[at]] != keys[at]:
            end = max(starts[(keys[at] >> shift) + middle + 1], found[at])
            position = min(found[at] + np.searchsorted(hashes[found[at] : end], keys[at]), last)
            found[at] = position if hashes[position] == keys[at] else ABSENT
