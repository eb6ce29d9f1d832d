"""List the members of circles, and describe each circle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.methods.labels import UNPLACED, Labels

NO_KIND = -1  # the kind of a circle that was found without times of day


class Pairs(NamedTuple):
    """Pairs of nodes, each listed once, with their calls.

    Attributes:
        first: One node of each pair.
        second: The other node.
        calls: The number of calls between them.
    """

    first: NDArray[np.int32]
    second: NDArray[np.int32]
    calls: NDArray

    def inside(self, labels: Labels) -> "Pairs":
        """Return the pairs whose two nodes have the same label, other than -1."""
        own = labels[self.first]
        kept = np.flatnonzero((own == labels[self.second]) & (own != UNPLACED))
        return Pairs(self.first[kept], self.second[kept], self.calls[kept])


class Memberships(NamedTuple):
    """A list of circles and their members.

    The first four arrays have an entry for each member of each circle, sorted by circle. The last
    two have an entry for each circle.

    Attributes:
        nodes: The member.
        circles: Its circle, numbered from 0.
        calls_inside: Its calls with the other members of that circle.
        is_leader: Whether it is the member with the most such calls.
        densities: The share of the circle's pairs that have a tie.
        kinds: The circle's kind, as a position in `hours.KINDS`, or `NO_KIND`.
    """

    nodes: NDArray
    circles: NDArray
    calls_inside: NDArray
    is_leader: NDArray[np.bool_]
    densities: NDArray
    kinds: NDArray

    @classmethod
    def of_layer(cls, labels: Labels, kind: int, ties: Pairs, edges: Pairs) -> "Memberships":
        """List the circles of one layer, with their leaders and densities.

        A circle's leader is the member with the most calls inside it, or the lowest node of equals.

        Args:
            labels: The circle of each node, or -1 for none.
            kind: The kind of all these circles, as a position in `hours.KINDS`, or `NO_KIND`.
            ties: The pairs that count towards a circle's density.
            edges: The pairs whose calls count towards `calls_inside`. They need not be ties.
        """
        nodes = np.flatnonzero(labels != UNPLACED)
        nodes = nodes[np.argsort(labels[nodes], kind="stable")]
        groups, circles, sizes = np.unique(labels[nodes], return_inverse=True, return_counts=True)
        inner = edges.inside(labels)
        as_first = np.bincount(inner.first, inner.calls, len(labels))
        as_second = np.bincount(inner.second, inner.calls, len(labels))
        calls = (as_first + as_second)[nodes]
        is_leader = np.zeros(len(nodes), bool)
        is_leader[np.lexsort((-calls, circles))[np.cumsum(sizes) - sizes]] = True
        inner_ties = np.bincount(labels[ties.inside(labels).first], minlength=len(labels))[groups]
        densities = inner_ties / (sizes * (sizes - 1) / 2)
        return cls(nodes, circles, calls, is_leader, densities, np.full(len(groups), kind))

    @classmethod
    def joined(cls, parts: Sequence["Memberships"], min_size: int) -> "Memberships":
        """Combine several lists of circles into one, numbered from the largest circle down.

        Args:
            parts: The lists to combine, each with its circles numbered from 0.
            min_size: Circles with fewer members are dropped.
        """
        offsets = np.cumsum([0, *(len(part.kinds) for part in parts)])
        parts = [p._replace(circles=p.circles + at) for p, at in zip(parts, offsets, strict=False)]
        empty = cls(*(np.empty(0, kind) for kind in (int, int, float, bool, float, int)))
        whole = cls(*map(np.concatenate, zip(empty, *parts, strict=True)))
        sizes = whole.sizes
        order = np.argsort(-sizes, kind="stable")
        numbers = np.argsort(order)[whole.circles]
        rows = np.argsort(numbers, kind="stable")[: sizes[sizes >= min_size].sum()]
        order = order[sizes[order] >= min_size]
        members = whole.nodes[rows], numbers[rows], whole.calls_inside[rows], whole.is_leader[rows]
        return cls(*members, whole.densities[order], whole.kinds[order])

    @property
    def sizes(self) -> NDArray:
        """The number of members of each circle."""
        return np.bincount(self.circles, minlength=len(self.kinds))
