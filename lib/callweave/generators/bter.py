"""Plan the blocks of a Block Two-Level Erdős-Rényi (BTER) graph (Seshadhri, Kolda and Pinar, 2012).

Nodes are numbered in order of degree, and consecutive nodes are grouped into blocks. A block has
one node more than its lowest degree. It is an Erdős-Rényi graph, as dense as its members'
clustering coefficients demand. What remains of each node's degree becomes stubs (half-edges),
which are paired at random across the whole graph. `bter_edges.py` draws both kinds of edge.

The plan describes runs of consecutive nodes with the same degree, and not single nodes, so it
stays small even for a very large graph.

Unlike in the published model, a block's density allows for the triangles that the random edges
will add. Otherwise the clustering would come out too high.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

# The most that the degrees in one run of the plan sum to, unless a single block has more. Runs are
# the units of work that the engine's tasks share.
ENDS_PER_RUN = 100_000
# Rounds of fitting the blocks' densities, and the steps of bisection in each round.
FITTING_ROUNDS = 20
BISECTIONS = 16
# Runs are pooled into this many classes for each factor of e in their nodes' number of stubs.
CLASSES_PER_E = 8
# The most stubs that a node gets for each edge that it lacks.
MAX_SURPLUS = 4


class DegreeProfile(NamedTuple):
    """The degree distribution and clustering that a generated graph should have.

    Attributes:
        degrees: The degrees, in ascending order.
        nodes: The number of nodes with each degree.
        clustering: The mean clustering coefficient of the nodes with each degree.
    """

    degrees: NDArray
    nodes: NDArray
    clustering: NDArray

    def scaled(self, scale: float) -> "DegreeProfile":
        """Return the profile of a graph with `scale` times as many nodes, in whole numbers.

        The counts are rounded cumulatively, from the highest degree down. Rounding each by itself
        would lose the rare high degrees: ten degrees with 0.3 nodes each should give three nodes,
        not none. Degrees are capped at the number of other nodes.
        """
        nodes_at_or_above = np.floor(np.cumsum(self.nodes[::-1]) * scale + 0.5).astype(np.int64)[
            ::-1
        ]
        degrees = np.minimum(self.degrees, max(nodes_at_or_above[0] - 1, 1))
        return DegreeProfile(degrees, -np.diff(nodes_at_or_above, append=0), self.clustering)


def power_law_profile(
    nodes: int, degree: float, exponent: float, clustering: float
) -> DegreeProfile:
    """Return a profile whose degrees follow a power law with a given mean.

    The share of nodes with degree d is proportional to (d - 1 + shift)^-exponent. The shift is
    chosen from a grid, to bring the mean nearest to `degree`.

    Args:
        degree: The mean degree.
        clustering: The clustering coefficient up to the mean degree. Above it, the coefficient
            falls as 1 / √d.
    """
    # The highest degree is √(nodes * degree), but at least four times the mean degree, and at most
    # the number of other nodes.
    degrees = np.arange(1, min(nodes - 1, max(np.sqrt(nodes * degree), 4 * degree)) + 1, dtype=int)
    shifts = np.geomspace(0.01, 100 * degree, 400)[:, None]
    shares = (degrees - 1 + shifts) ** -exponent
    shares /= shares.sum(axis=1, keepdims=True)
    best_shares = shares[np.abs(shares @ degrees - degree).argmin()]
    clustering_by_degree = clustering * np.minimum(1, np.sqrt(degree / degrees))
    return DegreeProfile(degrees, best_shares, clustering_by_degree).scaled(nodes)


def plan_blocks(profile: DegreeProfile) -> pa.Table:
    """Assign nodes to BTER's blocks, and fit the density of each block.

    A block is a small set of nodes of similar degree, whose dense edges supply the triangles.

    Args:
        profile: The number of nodes and the clustering wanted for each degree.

    Returns:
        A table with a row for each run of consecutive nodes that have the same degree. Its columns:

        - `first`, `count`: the run's first node, and its number of nodes.
        - `degree`: the degree that those nodes should get.
        - `base`, `size`: the run lies in consecutive blocks of `size` nodes, which begin at node
          `base`. Several runs may share a block.
        - `density`: the probability of an edge between two nodes of such a block.
        - `surplus`: a node gets this many stubs for each edge that it still lacks after its block
          is drawn. It is 1 or more, because some stubs will only repeat an edge.
    """
    first, count, index, base, size = np.array(_assign_blocks(profile), np.int64).reshape(-1, 5).T
    degree = profile.degrees[index]
    block = np.unique(base, return_inverse=True)[1]  # Renumber the bases as 0, 1, 2, ...
    density, surplus = _fit_densities(count, degree, profile.clustering[index], block, size)
    runs = {"first": first, "count": count, "degree": degree, "base": base, "size": size}
    return pa.table(runs | {"density": density, "surplus": surplus})


def _assign_blocks(profile: DegreeProfile) -> list[tuple[int, int, int, int, int]]:
    """Divide the nodes, in order of degree, into blocks, and list the runs of equal degree in them.

    A block that starts with a node of degree d has d + 1 nodes, and is filled up with nodes of
    higher degrees if necessary. A node of degree 1 is a block by itself. One run covers as many
    whole blocks as `ENDS_PER_RUN` allows, and at least one if its degree has enough nodes.

    Returns:
        For each run: its first node, its number of nodes, the index of its degree in the profile,
        the node at which its first block starts, and the size of its blocks.
    """
    runs, first, base, size = [], 0, 0, 0
    total, end = int(profile.nodes.sum()), 0  # `end` is the first node that has no block yet.
    for index, (degree, unplaced) in enumerate(
        zip(profile.degrees, profile.nodes.tolist(), strict=True)
    ):
        while unplaced:
            if first == end:
                base, size = first, min(degree + 1 if degree > 1 else 1, total - first)
                end += size * max(1, min(unplaced // size, ENDS_PER_RUN // (size * degree)))
            count = min(unplaced, end - first)
            runs.append((first, count, index, base, size))
            first, unplaced = first + count, unplaced - count
    return runs


def _fit_densities(
    count: NDArray, degree: NDArray, clustering: NDArray, block: NDArray, size: NDArray
) -> tuple[NDArray, NDArray]:
    """Fit the density of each BTER block so that its members get the clustering that they should.

    Triangles come from the block's own edges, and also from pairing at random the stubs
    (half-edges) that make up the rest of each degree. Those depend on the densities of all blocks,
    so the fit is iterated. Each round estimates the effect of the random edges, and then finds
    every block's density by bisection.

    Each argument has an entry for each run of consecutive nodes with the same degree.

    Args:
        count: The run's number of nodes.
        degree: Their degree.
        clustering: Their target clustering coefficient.
        block: An index from 0, which is equal for runs that share a block and so a density.
        size: The number of nodes in each of the run's blocks.

    Returns:
        For each run, the density of its blocks, and the factor by which its nodes' stubs are
        multiplied to make up for those that repeat an edge.
    """
    wanted_triangles = np.bincount(block, count * clustering * degree * (degree - 1) / 2)
    # A node's mates are the other members of its block.
    density = np.zeros(len(count))
    surplus = np.ones(len(count))
    mates = size - 1
    # How much sharing a block adds to the probability that two nodes have an edge.
    added = np.zeros(len(count))
    for _ in range(FITTING_ROUNDS):
        stubs = (degree - density * mates) * surplus
        pairing = _PairingExpectation.of(count, stubs, added * mates)
        # The neighbours that stubs add, less those that the block had already supplied.
        gained = pairing.neighbours - density * mates * pairing.to_mate
        surplus = np.clip(stubs / np.maximum(gained, 1e-9), 1, MAX_SURPLUS)
        low, high = np.zeros(len(wanted_triangles)), np.ones(len(wanted_triangles))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            added = middle[block] * (1 - pairing.to_mate)
            within = ((added + pairing.to_mate) ** 3 - pairing.to_mate**3) * mates * (mates - 1) / 2
            # A node's triangles lie within its block, or join one edge of the block to an outside
            # neighbour, or use no edge of the block.
            triangles = within + added * mates * pairing.common + pairing.triangles
            has_too_few = np.bincount(block, count * triangles) < wanted_triangles
            low, high = np.where(has_too_few, middle, low), np.where(has_too_few, high, middle)
        # Move only halfway, because each block's best density depends on those of the others.
        density = (density + low[block]) / 2
    return density, surplus


class _PairingExpectation(NamedTuple):
    """What the random pairing of stubs is expected to give a node, for each run of like nodes.

    Attributes:
        neighbours: The number of distinct neighbours that the node gains.
        to_mate: The probability of an edge to a given node with as many stubs, such as another
            member of its block.
        common: The number of gained neighbours that it shares with such a node.
        triangles: The number of its triangles that use no edge of its own block.
    """

    neighbours: NDArray
    to_mate: NDArray
    common: NDArray
    triangles: NDArray

    @classmethod
    def of(cls, count: NDArray, stubs: NDArray, block_edges: NDArray) -> "_PairingExpectation":
        """Compute what a node of each run can expect when all stubs are paired at random.

        Two nodes with a and b stubs, out of a total of t, are joined with probability
        1 - exp(-ab / t). Runs with similar numbers of stubs are pooled into classes, so that the
        work is not quadratic in the number of runs.

        Args:
            count: The number of nodes in each run.
            stubs: The number of stubs of each of the run's nodes.
            block_edges: The expected number of further edges that such a node gets within its
                block.
        """
        # Round the stubs on a log scale, and number the distinct results from 0.
        classes = np.unique(np.rint(CLASSES_PER_E * np.log1p(stubs)), return_inverse=True)[1]
        class_nodes = np.bincount(classes, count)
        total_stubs = max(count @ stubs, 1)
        class_stubs, class_block_edges = (
            np.bincount(classes, count * x) / class_nodes for x in (stubs, block_edges)
        )
        # The probability of an edge from a node of each run, and of each class, to each class.
        to_class = -np.expm1(-np.outer(stubs, class_stubs) / total_stubs)
        between_classes = -np.expm1(-np.outer(class_stubs, class_stubs) / total_stubs)
        reached = to_class * class_nodes  # The expected number of neighbours in each class.
        # Two of a node's neighbours are joined either by their stubs or within their own block.
        closed = ((reached @ between_classes) * reached).sum(axis=1) + (
            reached * to_class
        ) @ class_block_edges
        to_mate = -np.expm1(-(stubs**2) / total_stubs)
        return cls(
            neighbours=reached.sum(axis=1),
            to_mate=to_mate,
            common=(reached * to_class).sum(axis=1),
            triangles=closed / 2,
        )
