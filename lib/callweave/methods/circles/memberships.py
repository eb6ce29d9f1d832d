"""List the members of circles, and describe each circle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from callweave.methods.labels import UNPLACED, Labels

NO_KIND = -1


class Pairs(NamedTuple):
    """Pairs of nodes, each listed once, with their calls."""

    first: NDArray[np.int32]
    second: NDArray[np.int32]
    calls: NDArray

    def inside(self, labels: Labels) -> "Pairs":
        """Return the pairs that lie within a group."""
        own = labels[self.first]
        kept = np.flatnonzero((own == labels[self.second]) & (own != UNPLACED))
        return Pairs(self.first[kept], self.second[kept], self.calls[kept])


class Memberships(NamedTuple):
    """A row for each member of each circle, by circle. The first four arrays have those rows."""

    nodes: NDArray
    circles: NDArray  # numbered from 0
    calls_inside: NDArray
    is_leader: NDArray[np.bool_]
    densities: NDArray  # of each circle
    kinds: NDArray  # of each circle: a position in `hours.KINDS`, or NO_KIND

    @classmethod
    def of_layer(cls, labels: Labels, kind: int, ties: Pairs, edges: Pairs) -> "Memberships":
        """A circle's leader has the most calls within it. Of equals, it is the first."""
        nodes = np.flatnonzero(labels != UNPLACED)
        nodes = nodes[np.argsort(labels[nodes], kind="stable")]
        groups, circles, sizes = np.unique(labels[nodes], return_inverse=True, return_counts=True)
        inner = edges.inside(labels)
        calls = np.add(*(np.bincount(end, inner.calls, len(labels)) for end in inner[:2]))[nodes]
        is_leader = np.zeros(len(nodes), bool)
        is_leader[np.lexsort((-calls, circles))[np.cumsum(sizes) - sizes]] = True
        inner_ties = np.bincount(labels[ties.inside(labels).first], minlength=len(labels))[groups]
        densities = inner_ties / (sizes * (sizes - 1) / 2)
        return cls(nodes, circles, calls, is_leader, densities, np.full(len(groups), kind))

    @classmethod
    def joined(cls, parts: Sequence["Memberships"], min_size: int) -> "Memberships":
        """Number the circles of all parts, largest first, and drop those under `min_size`."""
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
        return np.bincount(self.circles, minlength=len(self.kinds))
