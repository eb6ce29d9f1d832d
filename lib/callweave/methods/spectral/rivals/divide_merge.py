"""The merge phase of Divide-and-Merge (Kurucz et al., 2007, Algorithm 4).

It prunes the tree of bisections to the communities with the least *cluster ratio*: the ties between
communities divided by the pairs of nodes in different communities.

The best clustering of a branch by a ratio need not be part of the best clustering overall, so the
paper's dynamic program is a heuristic. We instead minimise ties - price * pairs, which does add up
over branches. Setting the price to the last answer's ratio and repeating (Dinkelbach, 1967) ends at
the true optimum.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import triu

from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities, Path

# How many leaves the divide phase makes for each community that is wanted.
LEAVES_PER_COMMUNITY = 3
# The cap on iterations of Dinkelbach's method.
MAX_ITERATIONS = 30
ROOT: Path = ()


def merge(graph: Graph, leaves: Communities, count: int) -> Communities:
    """Prune the tree of `leaves` to the `count` communities that have the least cluster ratio.

    The cluster ratio is the ties between communities divided by the pairs of nodes in different
    ones. Each community is a whole branch of the tree. `leaves` is returned as it is if it has no
    more than `count` communities, or if no component was split.
    """
    if len(leaves.paths) <= count or max(map(len, leaves.paths)) == 1:
        return leaves
    tree, price = _Tree(graph, leaves), np.inf
    # Dinkelbach's method: price each separated pair at the last ratio, until that stops falling.
    for _ in range(MAX_ITERATIONS):
        chosen = tree.cheapest(count, price if price < np.inf else 0)
        last_price, price = price, tree.ratio(chosen)
        if price >= last_price:
            break
    label_of_branch = {branch: n for n, branch in enumerate(chosen)}
    community_of_leaf = [
        next(label_of_branch[b] for b in _prefixes(path) if b in label_of_branch)
        for path in leaves.paths
    ]
    return Communities(np.array(community_of_leaf, np.int32)[leaves.labels], chosen)


class _Tree:
    """The tree of splits, with the counts needed to find the cluster ratio of any pruning.

    A *branch* is a node of the tree, named by its path. Weights of ties are ignored.

    Attributes:
        sizes: The number of graph nodes under each branch.
        children: The children of each branch.
        ties: The number of ties between different children of each branch.
    """

    def __init__(self, graph: Graph, leaves: Communities) -> None:
        self.sizes: dict[Path, int] = defaultdict(int)
        for path, size in zip(leaves.paths, leaves.sizes.tolist(), strict=True):
            for branch in _prefixes(path):
                self.sizes[branch] += size
        self.children: dict[Path, list[Path]] = {branch: [] for branch in self.sizes}
        for branch in sorted(self.sizes)[1:]:  # The root sorts first, and has no parent.
            self.children[branch[:-1]].append(branch)
        self.ties: dict[Path, float] = defaultdict(float)
        unweighted = graph._replace(weights=np.ones_like(graph.weights))
        between = triu(unweighted.contract(leaves.labels).matrix())
        for a, b, ties in zip(between.row, between.col, between.data.tolist(), strict=True):
            common_ancestors = set(_prefixes(leaves.paths[a])).intersection(
                _prefixes(leaves.paths[b])
            )
            self.ties[max(common_ancestors, key=len)] += ties

    def pairs(self, branch: Path) -> int:
        """Count the ordered pairs of nodes that splitting a branch into its children separates."""
        return self.sizes[branch] ** 2 - sum(self.sizes[c] ** 2 for c in self.children[branch])

    def ratio(self, chosen: list[Path]) -> float:
        """Return the cluster ratio of the partition whose communities are the `chosen` branches."""
        split_branches = sorted({branch for path in chosen for branch in _prefixes(path)[:-1]})
        return sum(self.ties[b] for b in split_branches) / max(
            sum(map(self.pairs, split_branches)), 1
        )

    def cheapest(self, count: int, price: float) -> list[Path]:
        """Find the `count` branches that cover the graph at least cost, by dynamic programming.

        The cost is the ties between the branches, minus `price` times the pairs of nodes that they
        separate.
        """
        # costs[branch][i] is the least cost of cutting the branch into i communities.
        costs: dict[Path, NDArray] = {}
        # If a child and its earlier siblings make i communities, shares[child][i] are the child's.
        shares: dict[Path, NDArray] = {}
        for branch in sorted(self.sizes, key=len, reverse=True):
            cost = np.zeros(1)
            for child in self.children[branch]:
                cost, shares[child] = _min_plus_convolution(cost, costs.pop(child), count)
            cost += self.ties[branch] - price * self.pairs(branch)
            # A branch cannot make 0 communities, and making 1 means leaving it whole at no cost.
            costs[branch] = np.concatenate([[np.inf, 0], cost[2:]])
        # Trace the best choices back down from the root.
        chosen, waiting = [], [(ROOT, count)]
        for branch, parts in waiting:
            if parts == 1 and branch != ROOT:
                chosen.append(branch)
                continue
            for child in reversed(self.children[branch]):
                waiting.append((child, share := int(shares[child][parts])))
                parts -= share
        return sorted(chosen)


def _min_plus_convolution(
    first: NDArray, second: NDArray, max_index: int
) -> tuple[NDArray, NDArray]:
    """Find the cheapest way to share each number of communities between two tables of costs.

    Returns:
        For each n up to `max_index`, the least `first[n - j] + second[j]` over j >= 1, and the j
        that gives it.
    """
    size = min(len(first) + len(second) - 1, max_index + 1)
    best, share = np.full(size, np.inf), np.zeros(size, np.int32)
    for j in range(1, min(len(second), size)):
        sums = first[: size - j] + second[j]
        better = j + np.flatnonzero(sums < best[j : j + len(sums)])
        best[better], share[better] = sums[better - j], j
    return best, share


def _prefixes(path: Path) -> list[Path]:
    """Return every prefix of a path, from the empty one (the root) to the path itself."""
    return [path[:end] for end in range(len(path) + 1)]
