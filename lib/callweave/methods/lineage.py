"""Which of this period's groups descend from which of the last, and so which keep their ids."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Event = Literal["continued", "split", "merged", "born", "dissolved"]
Ints = NDArray[np.int64]
LEAST_REMAINDER = 0.2  # of a group's members; with fewer, it has no heir or no forebear
LEAST_JACCARD = 0.35  # just above that of two pairs with one member in common
LEAST_BRANCH = 0.1  # of the main line; a smaller branch leaves that line `continued`


@dataclass(frozen=True)
class Overlap:
    """An entry for each earlier group and present group that share members."""

    earlier: Ints  # ids
    present: Ints  # numbers from 0
    shared: Ints
    earlier_size: Ints  # of each entry's earlier group, with those who have gone
    present_sizes: Ints  # of each present group

    @classmethod
    def of(cls, earlier: tuple[NDArray, NDArray], present: tuple[NDArray, NDArray]) -> "Overlap":
        """From the members and their groups, then and now. Groups may share members."""
        nodes = np.union1d(earlier[0], present[0])
        ids, numbers, sizes = np.unique(earlier[1], return_inverse=True, return_counts=True)
        present_sizes = np.bincount(present[1])

        def incidence(members: NDArray, groups: NDArray, count: int) -> csr_array:
            cells = groups, np.searchsorted(nodes, members)
            return csr_array((np.ones(len(members), np.int64), cells), (count, len(nodes)))

        then = incidence(earlier[0], numbers, len(ids))
        both = (then @ incidence(*present, len(present_sizes)).T).tocoo()
        return cls(ids[both.row], both.col.astype(int), both.data, sizes[both.row], present_sizes)


class Link(NamedTuple):
    earlier: int
    present: int  # its id
    event: Event


def inherit(
    overlap: Overlap, first_new: int, least_remainder: float = LEAST_REMAINDER
) -> tuple[Ints, list[Link]]:
    """The id of each present group, and the links to earlier ones. New ids go out in order.

    Two groups are linked if each is the other's largest overlap, and the id then passes on. They
    are also linked if one holds most of those in the other who were there in both periods.
    """
    earlier = np.unique(overlap.earlier, return_inverse=True)[1]
    present, shared, sizes = overlap.present, overlap.shared, overlap.present_sizes[overlap.present]
    is_main = _is_each_others_largest(earlier, present, shared)
    of_earlier, of_present = shared / _total(earlier, shared), shared / _total(present, shared)
    is_link = is_main | (np.maximum(of_earlier, of_present) > 0.5)
    is_link &= (_total(earlier, shared * is_link) >= least_remainder * overlap.earlier_size) & (
        _total(present, shared * is_link) >= least_remainder * sizes
    )
    is_main &= is_link
    # An id whose largest share went into another community passes to its largest part on its own.
    is_spare = is_link & (_total(earlier, is_main) + _total(present, is_main) == 0)
    is_main |= is_spare & _is_each_others_largest(earlier, present, shared * is_spare)

    ids = _ids_passed_on(overlap, is_main, first_new)

    is_merge = is_link & ~is_main & (of_earlier > of_present)
    is_split = is_link & ~is_main & ~is_merge
    gained, lost = _total(present, shared * is_merge), _total(earlier, shared * is_split)
    events = np.select(
        [is_merge, is_split, np.maximum(gained, lost) < LEAST_BRANCH * shared, gained > lost],
        ["merged", "split", "continued", "merged"],
        "split",
    )
    columns = overlap.earlier, ids[present], events
    return ids, sorted(map(Link, *(column[is_link].tolist() for column in columns)))


def ids_of_similar(overlap: Overlap, first_new: int) -> Ints:
    """Return the id of each present group, where groups are small and may lie within each other.

    An id passes on between two groups that are each other's most similar, by Jaccard.
    """
    earlier = np.unique(overlap.earlier, return_inverse=True)[1]
    union = overlap.earlier_size + overlap.present_sizes[overlap.present] - overlap.shared
    jaccard = overlap.shared / union
    is_same = _is_each_others_largest(earlier, overlap.present, jaccard) & (
        jaccard >= LEAST_JACCARD
    )
    return _ids_passed_on(overlap, is_same, first_new)


def _ids_passed_on(overlap: Overlap, is_heir: NDArray[np.bool_], first_new: int) -> Ints:
    ids = np.full(len(overlap.present_sizes), -1)
    ids[overlap.present[is_heir]] = overlap.earlier[is_heir]
    ids[ids < 0] = first_new + np.arange((ids < 0).sum())
    return ids


def _total(groups: NDArray, amounts: NDArray) -> NDArray:
    """For each entry, the sum over the entries of its group."""
    return np.bincount(groups, amounts)[groups]


def _is_each_others_largest(
    earlier: NDArray, present: NDArray, shared: NDArray
) -> NDArray[np.bool_]:
    return _is_largest(earlier, present, shared) & _is_largest(present, earlier, shared)


def _is_largest(groups: NDArray, others: NDArray, shared: NDArray) -> NDArray[np.bool_]:
    """Of equal entries, the one with the lowest other group."""
    order = np.lexsort((others, -shared))
    is_largest = np.zeros(len(groups), bool)
    is_largest[order[np.unique(groups[order], return_index=True)[1]]] = True
    return is_largest
