"""Match this period's groups to the previous period's, so that they can keep their ids.

A group here is any set of subscribers that has an id: a community, a spoke, a block or a circle.
The rules are the project's own.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Event = Literal["continued", "split", "merged", "born", "dissolved"]
Ints = NDArray[np.int64]
# A group whose matches cover less than this share of its members counts as born or dissolved.
MIN_MATCHED_SHARE = 0.2
# The similarity that a circle needs to keep its id. It is just above 1/3, the Jaccard of two pairs
# with one member in common.
MIN_JACCARD = 0.35
# A group that keeps its id is `continued` if what split off or merged in is under this share of the
# members that it kept.
MIN_BRANCH_SHARE = 0.1


@dataclass(frozen=True)
class Overlap:
    """A sparse table of how many members each previous group shares with each present group.

    The first four arrays have an entry for each pair of groups that share a member.

    Attributes:
        previous: The id of the previous group.
        present: The present group, numbered from 0.
        shared: The number of members in both.
        previous_size: The size of the previous group, including members who have since gone.
        present_sizes: The size of every present group, indexed by its number.
    """

    previous: Ints
    present: Ints
    shared: Ints
    previous_size: Ints
    present_sizes: Ints

    @classmethod
    def of(cls, previous: tuple[NDArray, NDArray], present: tuple[NDArray, NDArray]) -> "Overlap":
        """Count the members that previous and present groups share.

        Args:
            previous: Two arrays with an entry for each membership: the node, and its group's id. A
                node may be in several groups.
            present: The nodes and groups of this period, with the groups numbered from 0.
        """
        nodes = np.union1d(previous[0], present[0])
        ids, numbers, sizes = np.unique(previous[1], return_inverse=True, return_counts=True)
        present_sizes = np.bincount(present[1])

        def incidence(members: NDArray, groups: NDArray, count: int) -> csr_array:
            """Return a matrix of groups by nodes, with 1 where the node is a member."""
            cells = groups, np.searchsorted(nodes, members)
            return csr_array((np.ones(len(members), np.int64), cells), (count, len(nodes)))

        then = incidence(previous[0], numbers, len(ids))
        both = (then @ incidence(*present, len(present_sizes)).T).tocoo()
        return cls(ids[both.row], both.col.astype(int), both.data, sizes[both.row], present_sizes)


class Match(NamedTuple):
    """A previous group and a present group that descends from it.

    Attributes:
        previous: The id of the previous group.
        present: The id that the present group was given.
        event: `continued`, `split` or `merged`.
    """

    previous: int
    present: int
    event: Event


def inherit(
    overlap: Overlap, first_new: int, min_matched_share: float = MIN_MATCHED_SHARE
) -> tuple[Ints, list[Match]]:
    """Give each present group an id, and say which previous groups it descends from.

    Two groups match if each is the other's largest overlap, and the id then passes on. They also
    match if one holds most of the other's members, counting only those present in both periods.

    Args:
        overlap: The members that previous and present groups share.
        first_new: The lowest unused id. Groups that inherit none are numbered from it, in order.
        min_matched_share: A group loses all its matches if together they cover less than this
            share of its members.

    Returns:
        The id of each present group, and the sorted matches.
    """
    previous = np.unique(overlap.previous, return_inverse=True)[1]
    present, shared, sizes = overlap.present, overlap.shared, overlap.present_sizes[overlap.present]
    is_main = _is_each_others_largest(previous, present, shared)
    share_of_previous, share_of_present = (
        shared / _group_total(previous, shared),
        shared / _group_total(present, shared),
    )
    is_match = is_main | (np.maximum(share_of_previous, share_of_present) > 0.5)
    is_match &= (
        _group_total(previous, shared * is_match) >= min_matched_share * overlap.previous_size
    ) & (_group_total(present, shared * is_match) >= min_matched_share * sizes)
    is_main &= is_match
    # If a group's largest part merged into another group, its id is still free. It passes to the
    # largest of the other parts that has inherited no id.
    is_spare = is_match & (_group_total(previous, is_main) + _group_total(present, is_main) == 0)
    is_main |= is_spare & _is_each_others_largest(previous, present, shared * is_spare)

    ids = _assign_ids(overlap, is_main, first_new)

    is_merge = is_match & ~is_main & (share_of_previous > share_of_present)
    is_split = is_match & ~is_main & ~is_merge
    gained, lost = (
        _group_total(present, shared * is_merge),
        _group_total(previous, shared * is_split),
    )
    events = np.select(
        [is_merge, is_split, np.maximum(gained, lost) < MIN_BRANCH_SHARE * shared, gained > lost],
        ["merged", "split", "continued", "merged"],
        "split",
    )
    columns = overlap.previous, ids[present], events
    return ids, sorted(map(Match, *(column[is_match].tolist() for column in columns)))


def ids_of_similar(overlap: Overlap, first_new: int) -> Ints:
    """Give each present group an id, where groups are small and may lie within each other.

    An id passes on between two groups that are each other's most similar by Jaccard, if they reach
    `MIN_JACCARD`. The size of the overlap alone would not tell a household from a circle of friends
    that contains it.

    Args:
        overlap: The members that previous and present groups share.
        first_new: The lowest unused id. Groups that inherit none are numbered from it, in order.

    Returns:
        The id of each present group.
    """
    previous = np.unique(overlap.previous, return_inverse=True)[1]
    union = overlap.previous_size + overlap.present_sizes[overlap.present] - overlap.shared
    jaccard = overlap.shared / union
    is_same = _is_each_others_largest(previous, overlap.present, jaccard) & (jaccard >= MIN_JACCARD)
    return _assign_ids(overlap, is_same, first_new)


def _assign_ids(overlap: Overlap, passes_id: NDArray[np.bool_], first_new: int) -> Ints:
    """Return each present group's id: an inherited one, or else the next from `first_new` up.

    `passes_id` marks the entries of `overlap` whose present group takes the previous group's id.
    """
    ids = np.full(len(overlap.present_sizes), -1)
    ids[overlap.present[passes_id]] = overlap.previous[passes_id]
    ids[ids < 0] = first_new + np.arange((ids < 0).sum())
    return ids


def _group_total(groups: NDArray, amounts: NDArray) -> NDArray:
    """Return, for each entry, the sum of `amounts` over all entries with the same group."""
    return np.bincount(groups, amounts)[groups]


def _is_each_others_largest(
    previous: NDArray, present: NDArray, shared: NDArray
) -> NDArray[np.bool_]:
    """Mark the pairs of a previous and a present group in which each shares most with the other."""
    return _is_largest(previous, present, shared) & _is_largest(present, previous, shared)


def _is_largest(groups: NDArray, others: NDArray, shared: NDArray) -> NDArray[np.bool_]:
    """Mark each group's entry with the highest `shared`; of equals, that with lowest `others`."""
    order = np.lexsort((others, -shared))
    is_largest = np.zeros(len(groups), bool)
    is_largest[order[np.unique(groups[order], return_index=True)[1]]] = True
    return is_largest
