"""Measure how near each subscriber is to the marked ones, such as those who left last month.

A model that is trained on these columns must not be able to read a subscriber's own mark from
them. So the contribution of one's own mark is subtracted. The sums are integers, because a
floating-point subtraction would leave a rounding error that gives the mark away.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from callweave.graph.batches import Arrays, RowSums, from_both_ends
from callweave.graph.features import ratio
from callweave.methods.circles.memberships import Memberships

MAX_WEIGHT_UNITS = 10**9  # the integer weight of the heaviest tie
SECOND_STEP_PROBABILITY = 0.5  # that the walk continues from a contact who is not marked


def influence(ties: Callable[[], Iterable[Arrays]], is_marked: NDArray[np.bool_]) -> Arrays:
    """Compute the probability that a short random walk from each row meets a marked subscriber.

    The walk follows one tie, chosen by weight. If that contact is not marked, it follows a second
    tie with probability `SECOND_STEP_PROBABILITY`. Returning to the start never counts as a
    meeting.

    Args:
        ties: Starts a pass over the ties, with their `weight`.

    Returns:
        Each row's number of `marked_contacts`, and the probability as `influence`.
    """
    heaviest = float(np.float32(max((batch["weight"].max() for batch in ties()), default=0))) or 1.0

    def arcs() -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        for batch in from_both_ends(ties()):
            weight = batch["weight"].astype(np.float32).astype(float)  # as in the matrix
            units = np.maximum(np.floor(weight * (MAX_WEIGHT_UNITS / heaviest) + 0.5), 1)
            yield batch["u"], batch["v"], units

    sums = RowSums(len(is_marked))
    for u, v, units in arcs():
        sums.add(u, all=units, marked=units * is_marked[v], marked_contacts=is_marked[v])
    for u, v, units in arcs():
        # The contact's weight to marked nodes, without the tie back to the start of the walk.
        to_others = sums["marked"][v] - units * is_marked[u]
        chance = np.where(is_marked[v], 1.0, SECOND_STEP_PROBABILITY * to_others / sums["all"][v])
        sums.add(u, meeting=np.floor(units * chance + 0.5))
    return {
        "marked_contacts": sums["marked_contacts"],
        "influence": ratio(sums["meeting"], sums["all"]),
    }


def marked_circle_shares(members: Memberships, is_marked: NDArray[np.bool_]) -> NDArray:
    """Return the share of each row's fellow members who are marked, pooled over its circles."""
    own, sums = is_marked[members.nodes], RowSums(len(is_marked))
    marked = np.bincount(members.circles[own], minlength=len(members.sizes))[members.circles]
    sums.add(members.nodes, marked=marked - own, others=members.sizes[members.circles] - 1)
    return ratio(sums["marked"], sums["others"])
