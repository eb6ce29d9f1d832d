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
        """List the circles of one layer (a partition of the nodes), with leaders and densities.

        A circle's leader is the member with the most calls inside it. Among equals, it is the
        lowest node.

        Args:
            labels: The circle of each node, or -1 for none.
            kind: The kind of all these circles, as a position in `hours.KINDS`, or `NO_KIND`.
            ties: The pairs that count towards a circle's density.
            edges: The pairs whose calls count towards `calls_inside`. They need not be ties.
        """
        nodes = np.flatnonzero(labels != UNPLACED)
        nodes = nodes[np.argsort(labels[nodes], kind="stable")]
        circle_labels, circles, sizes = np.unique(
            labels[nodes], return_inverse=True, return_counts=True
        )
        inner_edges = edges.inside(labels)
        as_first = np.bincount(inner_edges.first, inner_edges.calls, len(labels))
        as_second = np.bincount(inner_edges.second, inner_edges.calls, len(labels))
        calls = (as_first + as_second)[nodes]
        is_leader = np.zeros(len(nodes), bool)
        # Sort by circle and then by falling calls, and take the first position of each circle.
        is_leader[np.lexsort((-calls, circles))[np.cumsum(sizes) - sizes]] = True
        inner_ties = np.bincount(labels[ties.inside(labels).first], minlength=len(labels))[
            circle_labels
        ]
        densities = inner_ties / (sizes * (sizes - 1) / 2)
        return cls(nodes, circles, calls, is_leader, densities, np.full(len(circle_labels), kind))

    @classmethod
    def joined(cls, parts: Sequence["Memberships"], min_size: int) -> "Memberships":
        """Combine several lists of circles into one, numbered from the largest circle down.

        Args:
            parts: The lists to combine, each with its circles numbered from 0.
            min_size: Circles with fewer members are dropped.
        """
        offsets = np.cumsum([0, *(len(part.kinds) for part in parts)])
        parts = [
            part._replace(circles=part.circles + offset)
            for part, offset in zip(parts, offsets, strict=False)
        ]
        # An empty list with the right types lets the concatenation work even without any parts.
        empty = cls(*(np.empty(0, dtype) for dtype in (int, int, float, bool, float, int)))
        combined = cls(*map(np.concatenate, zip(empty, *parts, strict=True)))
        sizes = combined.sizes
        order = np.argsort(-sizes, kind="stable")
        # Sorting a permutation inverts it, which gives each circle its rank by size.
        new_circles = np.argsort(order)[combined.circles]
        # The members of circles that are too small sort last, and are cut off.
        rows = np.argsort(new_circles, kind="stable")[: sizes[sizes >= min_size].sum()]
        order = order[sizes[order] >= min_size]
        members = (
            combined.nodes[rows],
            new_circles[rows],
            combined.calls_inside[rows],
            combined.is_leader[rows],
        )
        return cls(*members, combined.densities[order], combined.kinds[order])

    @property
    def sizes(self) -> NDArray:
        """The number of members of each circle."""
        return np.bincount(self.circles, minlength=len(self.kinds))
