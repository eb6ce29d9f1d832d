"""Match this period's groups to the previous period's, so that they can keep their ids.

A group here is any set of subscribers that has an id: a community, a spoke, a block or a circle.
The rules are the project's own.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.lookup import ABSENT, HashIndex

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
        # Only the previous members matter, so a first run has nothing to count.
        index = HashIndex.of(previous[0])
        ids, previous_numbers, previous_sizes = np.unique(
            previous[1], return_inverse=True, return_counts=True
        )
        present_sizes = np.bincount(present[1])

        def incidence(members: NDArray, groups: NDArray, count: int) -> csr_array:
            """Return a matrix of groups by nodes, with 1 where the node is a member."""
            rows = index.rows(members)
            cells = groups[rows != ABSENT], rows[rows != ABSENT]
            return csr_array((np.ones(len(cells[0]), np.int64), cells), shape=(count, len(index)))

        previous_members = incidence(previous[0], previous_numbers, len(ids))
        shared = (previous_members @ incidence(*present, len(present_sizes)).T).tocoo()
        return cls(
            ids[shared.row],
            shared.col.astype(int),
            shared.data,
            previous_sizes[shared.row],
            present_sizes,
        )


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
    # Every array below has an entry for each pair of groups that share a member.
    previous = np.unique(overlap.previous, return_inverse=True)[1]  # the ids, renumbered from 0
    present = overlap.present
    shared = overlap.shared
    present_size = overlap.present_sizes[overlap.present]
    passes_id = _is_each_others_largest(previous, present, shared)
    share_of_previous = shared / _group_total(previous, shared)
    share_of_present = shared / _group_total(present, shared)
    is_match = passes_id | (np.maximum(share_of_previous, share_of_present) > 0.5)
    is_match &= (
        _group_total(previous, shared * is_match) >= min_matched_share * overlap.previous_size
    ) & (_group_total(present, shared * is_match) >= min_matched_share * present_size)
    passes_id &= is_match
    # If a group's largest part merged into another group, its id is still free. It passes to the
    # largest of the other parts that has inherited no id.
    both_lack_id = is_match & (
        _group_total(previous, passes_id) + _group_total(present, passes_id) == 0
    )
    passes_id |= both_lack_id & _is_each_others_largest(previous, present, shared * both_lack_id)

    ids = _assign_ids(overlap, passes_id, first_new)

    # A match that passes no id is a merge if the shared members are a larger share of the previous
    # group than of the present one, and otherwise a split.
    is_merge = is_match & ~passes_id & (share_of_previous > share_of_present)
    is_split = is_match & ~passes_id & ~is_merge
    gained = _group_total(present, shared * is_merge)
    lost = _group_total(previous, shared * is_split)
    # A match that passes an id is `continued`, unless much merged in or split off on the way.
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
    previous = np.unique(overlap.previous, return_inverse=True)[1]  # the ids, renumbered from 0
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
    """Mark, for each group, the one entry in which it shares the most members.

    Entry i says that group `groups[i]` shares `shared[i]` with group `others[i]` of the other
    period. Among equal entries the lowest `others` wins, so that their order does not matter.
    """
    order = np.lexsort((others, -shared))
    is_largest = np.zeros(len(groups), bool)
    # `return_index` finds each group's first entry in that order, which is its largest.
    is_largest[order[np.unique(groups[order], return_index=True)[1]]] = True
    return is_largest
