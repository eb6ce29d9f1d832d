"""Count what bears on whether a line dials strangers: who called back, and who knows whom."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.methods.labels import UNPLACED

Counts = Any  # an array with an entry for each line or group, or one such entry


class Evidence(NamedTuple):
    """Counts about some lines, which can be summed over the lines of a group.

    Attributes:
        lines: How many lines are counted.
        called: The numbers that they dialled, outside their group.
        strangers: Those of them from whom no call or message came.
        calls: Their calls to those numbers, answered or not.
        unanswered: Those that were not answered.
        seconds: The length of the answered ones.
        hours: The hours of the week in which they spoke with each number, summed.
        hours_off: Those of them that fell on days off.
        acquainted: The edges between two numbers that one line called.
        acquainted_by_chance: How many those would be, had the line dialled at random.
        pairs: The pairs of numbers that one line called, and that have a community.
        pairs_together: Those that lie in one community.
        partners: Their contacts within their group.
        sharing: The lines that share a handset with another of the group.
        in_spoke: The lines in a spoke that consists of such lines.
        outliers: Their ties that are among AutoPart's outliers.
        located: The lines whose cells are known.
        cells: The number of cells of each of those, summed.
        fixed_site: A line's cell if it hardly has another, or else 0. A sum of it means nothing.
    """

    lines: Counts
    called: Counts
    strangers: Counts
    calls: Counts
    unanswered: Counts
    seconds: Counts
    hours: Counts
    hours_off: Counts
    acquainted: Counts
    acquainted_by_chance: Counts
    pairs: Counts
    pairs_together: Counts
    partners: Counts
    sharing: Counts
    in_spoke: Counts
    outliers: Counts
    located: Counts
    cells: Counts
    fixed_site: Counts

    def pooled(self, groups: NDArray) -> "Evidence":
        """Sum the counts by each line's group."""
        return Evidence(*(np.bincount(groups, counts) for counts in self))

    def row(self, selection: int | NDArray) -> "Evidence":
        """Return the counts of one line, or of several."""
        return Evidence(*(counts[selection] for counts in self))


def count_acquainted(
    called: csr_array, edges: Iterable[tuple[NDArray, NDArray]], contacts: NDArray
) -> tuple[NDArray, NDArray]:
    """Count, for each line, the edges among the numbers that it called.

    Args:
        called: A binary matrix of the lines by all numbers, which says whom each dialled.
        edges: Batches of the two ends of all edges among the numbers.
        contacts: Each number's count of those edges.

    Returns:
        The counts, and their expectation in a random graph with the same degrees.
    """
    callers = csr_array(called.T, dtype=bool)
    is_called = np.diff(callers.indptr) > 0
    counts = np.zeros(called.shape[0], np.int64)
    for u, v in edges:
        kept = is_called[u] & is_called[v]
        called_both = callers[u[kept]].multiply(callers[v[kept]])
        counts += np.bincount(called_both.indices, minlength=len(counts))
    # One of the edges of each is with the line itself. The others end anywhere, by degree.
    others = np.maximum(contacts - 1.0, 0)
    return counts, ((called @ others) ** 2 - called @ others**2) / (2 * max(contacts.sum(), 1))


def count_pairs(called: csr_array, communities: NDArray) -> tuple[NDArray, NDArray]:
    """Count, for each line, the pairs of the called who have a community, and who share one."""
    placed = np.flatnonzero(communities != UNPLACED)
    entries = np.ones(len(placed)), (placed, communities[placed])
    counts = called @ csr_array(entries, (len(communities), communities.max(initial=0) + 1))
    total = counts.sum(axis=1)
    return total * (total - 1) / 2, (counts.multiply(counts).sum(axis=1) - total) / 2


def chance_of_one_community(communities: NDArray, contacts: NDArray) -> float:
    """Return the chance that two numbers, drawn by their count of contacts, share a community."""
    is_placed = communities != UNPLACED
    volumes = np.bincount(communities[is_placed], contacts[is_placed])
    return float(volumes @ volumes / volumes.sum() ** 2) if volumes.any() else 1.0
