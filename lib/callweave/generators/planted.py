"""Random graphs with planted groups, for testing whether a method finds them again.

The caves are those of AutoPart (Chakrabarti, 2004). The near-cliques and bipartite groups are the
kinds of group that SpokEn looks for (Prakash, Sridharan, Seshadri, Machiraju and Faloutsos, 2010).
"""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.errors import InputError
from callweave.generators.pairs import Pairs, pairs_within
from callweave.generators.random_graphs import chung_lu, heavy_tailed_weights

# The nodes of a planted group: one list for a near-clique, and two for a bipartite group.
Sides = list[list[int]]


def caves(sizes: Sequence[int], noise: float, rng: Generator) -> tuple[Pairs, NDArray]:
    """Draw a caveman graph: disjoint cliques, or caves, with random edges between them.

    Args:
        sizes: The number of nodes in each cave. Nodes are assigned to caves in random order.
        noise: The expected number of edges between caves, as a multiple of the number within them.
            If that would use up all pairs of nodes, the graph is complete.

    Returns:
        The edges, which may include loops and duplicates, and the cave of each node.
    """
    cave = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    within = pairs_within(cave, density=1.0, rng=rng)
    pairs_across = len(cave) * (len(cave) - 1) // 2 - len(within)
    if noise * len(within) >= pairs_across:
        return np.concatenate([within, np.argwhere(cave[:, None] < cave)]), cave
    # A draw that repeats a pair or falls within a cave adds no edge, so make enough extra draws.
    draws = -np.log1p(-noise * len(within) / pairs_across) * len(cave) ** 2 / 2
    return np.concatenate([within, rng.integers(len(cave), size=(round(draws), 2))]), cave


def spokes(
    shapes: Sequence[Sequence[int]], density: float, nodes: int, edges: int, rng: Generator
) -> tuple[Pairs, list[Sides]]:
    """Draw a heavy-tailed random graph, and plant disjoint dense groups in it.

    Args:
        shapes: For each group, `(size,)` for a near-clique, or the sizes of its two sides for a
            bipartite group.
        density: The probability of each possible edge within a group.
        nodes: The number of nodes in the whole graph.
        edges: The number of edges of the random graph, before the groups are added.

    Returns:
        The edges, which may include loops and duplicates, and for each group the nodes of each of
        its one or two sides.

    Raises:
        InputError: The groups need more nodes than there are.
    """
    if sum(map(sum, shapes)) > nodes:
        raise InputError(
            f"{len(shapes):,} groups do not fit among {nodes:,} nodes. "
            "Lower generate.groups, or raise --nodes."
        )
    pairs, groups = [chung_lu(heavy_tailed_weights(nodes, rng), edges, rng)], []
    unused_nodes = iter(rng.permutation(nodes).tolist())
    for shape in shapes:
        sides = [[next(unused_nodes) for _ in range(size)] for size in shape]
        possible = np.array(list(product(*sides) if len(sides) == 2 else combinations(sides[0], 2)))
        pairs.append(possible[rng.random(len(possible)) < density])
        groups.append(sides)
    return np.concatenate(pairs), groups
