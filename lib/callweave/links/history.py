"""A period's edges with their times, from which the graph before its newest ties can be rebuilt."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

HIDDEN_SHARE = 0.15  # the share of the ties that are hidden for training
MAX_CHANCE_SHARE = 0.85  # late ties count as new if chance explains less than this share of them
MIN_DISTINCT_TIMES = 20  # fewer times, as in a log dated by the month, cannot order the ties


@dataclass(frozen=True)
class History:
    """A period's edges, whether ties or not, with the times of their calls.

    Every array has two entries for each edge, one for each direction. Times run from 0 at the
    period's first call to 1 at its last.

    Attributes:
        size: The number of nodes.
        rows: The node from which the edge is seen, as a row of the matrix.
        columns: The node at its other end.
        is_tie: Whether the other end counts as a neighbour.
        strength: The strength of the edge in this direction.
        calls: The edge's number of calls, both ways.
        first: The time of the edge's first call.
        tied: The time of the call that made it a tie.
        last: The time of its last call.
    """

    size: int
    rows: NDArray
    columns: NDArray
    is_tie: NDArray[np.bool_]
    strength: NDArray
    calls: NDArray
    first: NDArray
    tied: NDArray
    last: NDArray

    def matrix(self, values: NDArray) -> csr_array:
        """Build a sparse matrix with `values` at (`rows`, `columns`), leaving out zeros."""
        kept = values != 0
        return csr_array((values[kept], (self.rows[kept], self.columns[kept])), (self.size,) * 2)

    @property
    def ties(self) -> csr_array:
        """The sparse matrix of the ties' strengths."""
        return self.matrix(self.strength * self.is_tie)

    @property
    def shows_births(self) -> bool:
        """Whether the ties first seen late in the period are really new.

        An old tie with few calls may happen to have them all late. So the number of late ties is
        compared with the number expected if every tie's calls fell at random times.
        """
        first, calls = self.first[self.is_tie], self.calls[self.is_tie]
        if (cutoff := _start_of_newest(first)) is None:
            return False
        # By chance, all c calls of a tie fall after the cutoff with probability (1 - cutoff)^c.
        return bool(np.mean((1 - cutoff) ** calls) < MAX_CHANCE_SHARE * np.mean(first > cutoff))

    def hide_newest_ties(self, rng: Generator) -> tuple["History", csr_array]:
        """Hide the newest ties, to give the `combined` measure something to learn to predict.

        If the times are too coarse to order the ties, random edges are hidden instead.

        Args:
            rng: Chooses those random edges.

        Returns:
            The history as it stood before the hidden ties formed, with its times scaled to end at
            1, and a boolean matrix of the hidden ties.
        """
        cutoff = _start_of_newest(self.tied[self.is_tie])
        if cutoff is None:
            # Give both directions of an edge one index, so that one draw hides or keeps both.
            edge_codes = np.sort([self.rows, self.columns], axis=0).T @ [self.size, 1]
            edge_index = np.unique(edge_codes, return_inverse=True)[1]
            kept, cutoff = rng.random(len(edge_index))[edge_index] >= HIDDEN_SHARE, 1.0
        else:
            kept = self.first <= cutoff
        was_tie = self.is_tie & kept & (self.tied <= cutoff)
        first, last = self.first[kept], self.last[kept]
        # Calls are taken to be spread evenly from the first to the last.
        elapsed = np.divide(
            cutoff - first, last - first, out=np.ones(len(first)), where=last > cutoff
        )
        # At least the first call came before the cutoff.
        share_before_cutoff = np.maximum(elapsed, 1 / self.calls[kept])
        # The fields `is_tie`, `strength` and `calls`, and then `first`, `tied` and `last`.
        amounts = (
            was_tie[kept],
            self.strength[kept] * share_before_cutoff,
            self.calls[kept] * share_before_cutoff,
        )
        times = (
            np.minimum(when, cutoff) / (cutoff or 1) for when in (first, self.tied[kept], last)
        )
        before = History(self.size, self.rows[kept], self.columns[kept], *amounts, *times)
        return before, self.matrix(self.is_tie & ~was_tie)


def _start_of_newest(times: NDArray) -> float | None:
    """Return the time after which the newest `HIDDEN_SHARE` of the ties fall.

    The result is None if there are too few distinct times to order the ties by.
    """
    return (
        np.quantile(times, 1 - HIDDEN_SHARE)
        if len(np.unique(times)) >= MIN_DISTINCT_TIMES
        else None
    )
