"""Represent communities as the leaves of the tree of splits that produced them."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.methods.labels import Labels, Nodes, compact, members_of, renumber_by_size

# A position in the tree: the number of the component, then the part taken at each split.
Path = tuple[int, ...]
# A community, as its path and its members.
Leaf = tuple[Path, Nodes]


@dataclass(frozen=True)
class Communities:
    """A partition of the nodes, with each community's position in the tree of splits.

    Attributes:
        labels: The community of each node. After `sort_by_size`, community 0 is the largest.
        paths: For each community, its connected component and then the part that it fell in at
            each split.
    """

    labels: Labels
    paths: list[Path]

    @classmethod
    def of(cls, leaves: Iterable[Leaf], size: int) -> "Communities":
        """Build a partition of `size` nodes from (path, members) pairs that cover them all."""
        labels, paths = np.empty(size, np.int32), []
        for community, (path, nodes) in enumerate(leaves):
            labels[nodes] = community
            paths.append(path)
        return cls(labels, paths)

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The number of members of each community."""
        return np.bincount(self.labels, minlength=len(self.paths))

    def leaves(self) -> list[Leaf]:
        """Return the path and the members of each community."""
        return list(zip(self.paths, members_of(self.labels), strict=True))

    def with_labels(self, labels: Labels) -> "Communities":
        """Return the partition after nodes have moved between these communities.

        `labels` uses the current numbering. Communities that it leaves empty are dropped, and the
        rest are renumbered without gaps.
        """
        survivors = np.flatnonzero(np.bincount(labels))
        return Communities(compact(labels), [self.paths[c] for c in survivors])

    def sort_by_size(self) -> "Communities":
        """Return the partition with communities, and siblings in paths, numbered largest first.

        Splits that have only one part left are dropped from the paths.
        """
        labels = renumber_by_size(self.labels)
        old_label = np.empty(len(self.paths), int)
        old_label[labels] = self.labels
        paths = renumber_paths(self.paths, self.sizes)
        return Communities(labels, [paths[c] for c in old_label])


def renumber_paths(paths: list[Path], sizes: NDArray) -> list[Path]:
    """Renumber siblings by decreasing size, and drop the splits that have only one part left.

    Merges and moves leave gaps in the tree. For example, if only the paths (0, 2) and (0, 5, 1)
    remain, with 10 and 30 members, they become (0, 1) and (0, 0).

    Args:
        paths: The path of each community.
        sizes: The number of members of each community.

    Returns:
        The new path of each community, in the same order.
    """
    ranks = _sibling_ranks(paths, sizes)
    return [
        tuple(ranks[path[:end]] for end in range(1, len(path) + 1) if path[:end] in ranks)
        for path in paths
    ]


def child_leaves(leaf: Leaf, parts: Labels) -> list[Leaf]:
    """Return a (path, members) pair for each part of a split. `parts` labels the leaf's members."""
    path, nodes = leaf
    return [((*path, number), nodes[members]) for number, members in enumerate(members_of(parts))]


def split_largest(
    found: Communities,
    wanted: float,
    parts_of: Callable[[Nodes, float, Generator], Labels | None],
    seed: int,
) -> Communities:
    """Split the largest community repeatedly, until there are enough or none can be split.

    Args:
        found: The partition to begin with.
        wanted: The number of communities at which to stop. It may be infinite.
        parts_of: Splits one community. It takes the members, the most parts that would fit within
            `wanted` and a random generator. It returns the part of each member, or None or all
            zeros to leave the community whole.
        seed: The seed from which each community's generator is derived.
    """
    # A heap whose first item is the largest community.
    waiting = [(-len(nodes), path, nodes) for path, nodes in found.leaves()]
    heapq.heapify(waiting)
    done: list[Leaf] = []
    while waiting:
        _, path, nodes = heapq.heappop(waiting)
        max_parts = wanted - len(done) - len(waiting)
        parts = (
            parts_of(nodes, max_parts, community_rng(seed, path))
            if min(max_parts, len(nodes)) > 1
            else None
        )
        if parts is None or not parts.any():
            done.append((path, nodes))
            continue
        for child in child_leaves((path, nodes), parts):
            heapq.heappush(waiting, (-len(child[1]), *child))
    return Communities.of(done, len(found.labels))


def community_rng(seed: int, path: Path, purpose: int = 0) -> Generator:
    """Return a random generator that depends only on the seed, a community's path and `purpose`.

    Each community has its own, so the result does not depend on the order in which communities are
    processed. Another `purpose` gives the same community an independent stream.
    """
    return np.random.default_rng([seed, purpose, len(path), *path])


def _sibling_ranks(paths: list[Path], sizes: NDArray) -> dict[Path, int]:
    """Map each prefix of a path to its rank among its siblings, where 0 has the most members.

    A path lists the branches taken in the tree of splits, so each prefix stands for a subtree.
    A prefix without siblings is left out, unless it stands for a whole component.
    """
    members: Counter[Path] = Counter()
    for path, size in zip(paths, sizes.tolist(), strict=True):
        for end in range(1, len(path) + 1):
            members[path[:end]] += size
    siblings_of = defaultdict(list)
    for branch in sorted(members, key=lambda branch: (-members[branch], branch)):
        siblings_of[branch[:-1]].append(branch)
    return {
        branch: rank
        for parent, siblings in siblings_of.items()
        if len(siblings) > 1 or not parent
        for rank, branch in enumerate(siblings)
    }
