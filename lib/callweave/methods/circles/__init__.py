"""Circles: the small, overlapping groups that a person belongs to, such as a household.

The design is the project's own. Start with `by_kind`, which finds three partitions of the graph, so
that a person can be in up to three circles. `kinds` tells kinds of tie apart by how they call, and
`by_density` does without. `layers` and `grouping` search for one partition, and `memberships` lists
the result.

The package works on arrays in memory. Fetching calls from the engine, and giving circles their ids,
belong to `pipeline.stages.circles`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.adjacency import Adjacency
from callweave.linalg.rows import row_of_entries
from callweave.linalg.threads import using_threads
from callweave.methods.circles.by_density import layers_by_density
from callweave.methods.circles.layers import TieGraph
from callweave.methods.circles.memberships import NO_KIND, Memberships, Pairs
from callweave.methods.labels import Nodes, members_of
from callweave.settings.loading import build_section
from callweave.settings.methods import CircleSettings


@dataclass(frozen=True)
class Circles:
    """What `circles` returns. Entry i of each attribute describes circle i, the largest first.

    Attributes:
        groups: The rows of each circle's members, in order. A row is in at most three circles.
        leaders: The row of the member with the most weight inside the circle.
        densities: The share of the circle's pairs that have a tie.

    Examples:
        >>> import numpy as np
        >>> A = np.ones((4, 4))
        >>> A[2] = 3  # node 2 calls most
        >>> found = circles(A)
        >>> found.groups[0].tolist(), found.leaders.tolist(), found.densities.tolist()
        ([0, 1, 2, 3], [2], [1.0])
    """

    groups: list[Nodes]
    leaders: Nodes
    densities: NDArray[np.float64]


def circles(A: Any, seed: int = 0, *, threads: int | None = None, **options: Any) -> Circles:
    """Find small groups that may overlap, from the graph alone.

    `callweave.run` also uses the times of calls, and so tells households from workplaces. This
    function needs neither Spark nor Java.

    Args:
        A: A square sparse matrix. Weights are read as numbers of calls. Directions and the diagonal
            are ignored, and a pair stored both ways has the larger of its two weights. The graph
            may be disconnected and have isolated nodes.
        seed: Decides the order in which nodes are visited.
        threads: How many threads to use; by default, all CPUs. The result does not depend on it.
        **options: The settings under `circles`, with the same defaults as in a run: `min_size` and
            `max_size`.

    Returns:
        The members of each circle, its leader (the member with the most weight inside it), and
        its density.

    Raises:
        InputError: The matrix is not square or has negative weights, or an option is wrong.

    Examples:
        >>> import numpy as np
        >>> A = np.zeros((40, 40))
        >>> A[:5, :5] = A[4:8, 4:8] = 1  # two cliques that share node 4
        >>> A[np.arange(8, 39), np.arange(9, 40)] = 1  # and a path
        >>> [group.tolist() for group in circles(A, min_size=3, max_size=6).groups]
        [[0, 1, 2, 3, 4], [4, 5, 6, 7]]
    """
    settings = build_section(CircleSettings, options)
    adjacency = Adjacency.of(A)
    layers = []
    with using_threads(threads):
        adjacency, order = adjacency.for_cache()
        if adjacency.weights.nnz:
            graph = tie_graph(adjacency, settings.max_size, seed)
            ties = Pairs(graph.first, graph.second, graph.calls)
            layers = [
                Memberships.of_layer(labels, NO_KIND, ties) for labels in layers_by_density(graph)
            ]
    found = Memberships.joined(layers, settings.min_size)
    nodes = order[found.nodes]
    groups = [np.sort(nodes[rows]) for rows in members_of(found.circles)]
    return Circles(groups, nodes[found.is_leader], found.densities)


def tie_graph(graph: Adjacency, max_size: int, seed: int | None) -> TieGraph:
    """Convert a matrix to the list of ties that the search for circles works on.

    Args:
        graph: Its weights are taken as numbers of calls.
        max_size: The most members that a circle may have.
        seed: As in `TieGraph`.

    Returns:
        Each tie once, with the lower row first, together with the options of the search.
    """
    matrix = graph.weights
    rows = row_of_entries(matrix)
    upper = rows < matrix.indices
    is_in_triangle = (graph.triangles > 0)[upper]
    ends = rows[upper], matrix.indices[upper].astype(np.int32, copy=False)
    triangles = graph.triangles.sum(dtype=float) / 6
    return TieGraph(
        *ends, matrix.data[upper], is_in_triangle, triangles, matrix.shape[0], max_size, seed
    )
