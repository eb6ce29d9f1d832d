"""Random graphs with heavy-tailed degrees and no planted communities.

These are the Chung-Lu model, the Barabási-Albert model (see Kurucz's thesis, section 5.1), and the
evolving copy model of Kumar and others (section 5.2).
"""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.generators.pairs import Pairs
from callweave.linalg.jit import kernel

# Each step of the copying model adds this share of the nodes that it already has.
GROWTH_PER_STEP = 0.05


def heavy_tailed_weights(nodes: int, rng: Generator, exponent: float = 3) -> NDArray:
    """Draw a weight for each node from a power law with this exponent, for use in `chung_lu`.

    Weights are capped at √nodes / 4, so that at usual mean degrees no pair of nodes would expect
    more than one edge between them.
    """
    return np.minimum(rng.pareto(exponent - 1, nodes) + 0.5, np.sqrt(nodes) / 4)


def chung_lu(weights: NDArray, edges: int, rng: Generator) -> Pairs:
    """Draw `edges` edges, choosing each end independently in proportion to the nodes' weights.

    The result has a row for each edge, and may include loops and duplicates.
    """
    return rng.choice(len(weights), (edges, 2), p=weights / weights.sum())


def barabasi_albert(nodes: int, links: int, rng: Generator) -> Pairs:
    """Grow a graph by preferential attachment, and return its edges as (newer node, older node).

    It starts as a star of `links + 1` nodes. Each further node gets edges to `links` distinct older
    nodes, which are chosen in proportion to their degree.
    """
    return _attach_preferentially(nodes, links, rng).reshape(-1, 2)


def copying(nodes: int, links: int, noise: float, rng: Generator) -> tuple[Pairs, NDArray]:
    """Grow a graph in which each new node copies the edges of a random older node, its prototype.

    This is the variant of the evolving copy model that grows exponentially: each step adds nodes in
    proportion to those that exist. It starts as a clique of `links + 1` nodes.

    Args:
        links: The number of edges that leave each node.
        noise: The probability that an edge goes to a random older node instead of being copied.

    Returns:
        The directed edges, which may include duplicates, and each node's prototype, which is -1 for
        the nodes of the first clique.
    """
    grown = min(links + 1, nodes)
    targets, prototype = np.empty((nodes, links), np.int64), np.full(nodes, -1)
    # In the first clique, each node points to the `links` nodes after it, wrapping round.
    targets[:grown] = (np.arange(grown)[:, None] + np.arange(1, links + 1)) % grown
    while grown < nodes:
        count = min(math.ceil(GROWTH_PER_STEP * grown), nodes - grown)
        new_nodes = slice(grown, grown + count)
        prototype[new_nodes] = rng.integers(grown, size=count)
        random_targets = rng.integers(grown, size=(count, links))
        is_noise = rng.random(random_targets.shape) < noise
        targets[new_nodes] = np.where(is_noise, random_targets, targets[prototype[new_nodes]])
        grown += count
    return np.column_stack([np.repeat(np.arange(nodes), links), targets.ravel()]), prototype


@kernel
def _attach_preferentially(nodes: int, links: int, rng: Generator) -> NDArray:
    """Return the edges of a Barabási-Albert graph as a flat array of sources and targets in turn.

    After a first star, each node gets edges to `links` distinct older nodes. A node appears in the
    array once for each of its edges, so a uniform draw from the array is a draw by degree.
    """
    ends = np.zeros(2 * links * (nodes - links), np.int64)
    for leaf in range(links):
        ends[2 * leaf] = leaf + 1  # The target stays 0, the star's centre.
    last_chosen_by = np.zeros(nodes, np.int64)
    at = 2 * links
    for node in range(links + 1, nodes):
        older_ends = at
        # The loop ends, as there are more older nodes than `links`.
        while at < older_ends + 2 * links:
            target = ends[int(rng.random() * older_ends)]
            if last_chosen_by[target] != node:
                last_chosen_by[target], ends[at], ends[at + 1] = node, node, target
                at += 2
    return ends
