"""Small-world graphs on a square grid, in which edges become rarer with distance.

These are Kleinberg's model (see Kurucz's thesis, section 5.3), and the thesis's own model of a
graph that is hard to cluster (section 5.4).
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.generators.pairs import Pairs, pairs_within

# The most attempts to draw a target that lies on the grid. At least a quarter of them succeed.
MAX_REDRAWS = 200
# In the hard-to-cluster model, the exponent of the power laws of both the cliques' sizes and the
# nodes' numbers of long-range edges.
POWER_LAW_EXPONENT = 3
# The mean number of nodes at a point of the grid, under that power law.
MEAN_CLIQUE_SIZE = 1.37
MAX_CLIQUE_SIZE = 100


def kleinberg(side: int, links: int, exponent: float, rng: Generator) -> tuple[Pairs, NDArray]:
    """Draw Kleinberg's small world: a square grid, with random long-range edges added.

    Args:
        side: The number of nodes along each side of the grid.
        links: The number of long-range edges that leave each node, beside the edges to its four
            neighbours on the grid.
        exponent: A long-range target is drawn in proportion to its Manhattan distance^-exponent.

    Returns:
        The directed edges, which may include duplicates, and each node's row and column on the
        grid.
    """
    places = _grid(side)
    grid = np.arange(side**2).reshape(side, side)
    # Pair each node with the one below it, and with the one to its right.
    steps = (grid[:-1], grid[1:]), (grid[:, :-1], grid[:, 1:])
    local = np.concatenate([np.column_stack([a.ravel(), b.ravel()]) for a, b in steps])
    sources = np.repeat(grid.ravel(), links)
    distant = np.column_stack(
        [sources, _draw_distant_points(places[sources], side, exponent, norm=1, rng=rng)]
    )
    return np.concatenate([local, local[:, ::-1], distant]), places


def hard_to_cluster(side: int, exponent: float, rng: Generator) -> tuple[Pairs, NDArray]:
    """Draw the hard-to-cluster graph of Kurucz's thesis: a small world with a clique at each point.

    The sizes of the cliques follow a power law, and so do the nodes' numbers of long-range edges.
    The result has both dense groups and tentacles (chains or trees of low-degree nodes), the two
    obstacles to spectral clustering.

    Args:
        side: The number of points along each side of the grid.
        exponent: The point that a long-range edge goes to is drawn in proportion to its Euclidean
            distance^-exponent.

    Returns:
        The edges, which may include duplicates, and each node's row and column on the grid.
    """
    sizes = np.minimum(rng.zipf(POWER_LAW_EXPONENT, side**2), MAX_CLIQUE_SIZE)
    point = np.repeat(np.arange(side**2), sizes)
    places = _grid(side)[point]
    links = np.minimum(rng.zipf(POWER_LAW_EXPONENT, len(point)), len(point))
    sources = np.repeat(np.arange(len(point)), links)
    target_points = _draw_distant_points(places[sources], side, exponent, norm=2, rng=rng)
    # The edge goes to a random member of the clique at that point.
    targets = (np.cumsum(sizes) - sizes)[target_points] + rng.integers(sizes[target_points])
    distant = np.column_stack([sources, targets])
    return np.concatenate([pairs_within(point, density=1.0, rng=rng), distant]), places


def _grid(side: int) -> NDArray:
    """Return the (row, column) of every point of a square grid, row by row."""
    return np.indices((side, side)).reshape(2, -1).T


def _draw_distant_points(
    origins: NDArray, side: int, exponent: float, norm: int, rng: Generator
) -> NDArray:
    """For each origin, draw another point of the grid, in proportion to distance^-exponent.

    All origins draw from one table of offsets. A draw that falls outside the grid is repeated.

    Args:
        origins: The row and column of each origin.
        side: The number of points along each side of the grid.
        exponent: How fast the probability falls with distance.
        norm: 1 for Manhattan distance, or 2 for Euclidean.

    Returns:
        Each point that was drawn, as the index `row * side + column`.
    """
    offsets = _grid(2 * side - 1) - (side - 1)
    offsets = offsets[offsets.any(axis=1)]  # Drop (0, 0), the origin itself.
    cumulative = np.cumsum(np.linalg.norm(offsets, norm, axis=1) ** -exponent)
    reached, waiting = origins.copy(), np.arange(len(origins))
    for _ in range(MAX_REDRAWS):
        picks = np.searchsorted(cumulative, rng.random(len(waiting)) * cumulative[-1])
        tried = origins[waiting] + offsets[picks]
        on_grid = ((tried >= 0) & (tried < side)).all(axis=1)
        reached[waiting[on_grid]] = tried[on_grid]
        waiting = waiting[~on_grid]
    return reached @ [side, 1]
