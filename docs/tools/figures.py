"""Draw the figures of the methods' pages: `make figures`.

All but the sketch of ties show what callweave finds in a small graph with planted groups.
"""

from itertools import combinations, product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.sparse import csr_array, diags_array
from scipy.spatial import ConvexHull

import callweave

FIGURES = Path(__file__).parents[1] / "figures"
COLOURS = np.array(["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9"])
GREY = "#b0b0b0"


def panels(*titles: str, height: float = 3.2) -> tuple[Figure, list[Axes]]:
    """Return a figure with a row of titled axes that have no ticks."""
    figure, axes = plt.subplots(1, len(titles), figsize=(9, height), layout="constrained")
    axes = list(np.atleast_1d(axes))
    for one, title in zip(axes, titles, strict=True):
        one.set(title=title, xticks=[], yticks=[])
    return figure, axes


def shuffled_matrix(graph: nx.Graph) -> csr_array:
    """Return a graph's adjacency matrix with its nodes in random order."""
    order = np.random.default_rng(0).permutation(len(graph)).tolist()
    return nx.to_scipy_sparse_array(graph, order, dtype=float)


def draw_matrix(axes: Axes, matrix: csr_array, labels: Any = None) -> None:
    """Draw a matrix's entries as dots. With labels, sort it by them and mark their borders."""
    if labels is not None:
        order = np.argsort(labels, kind="stable")
        matrix = matrix[order][:, order]
        for border in np.cumsum(np.bincount(labels))[:-1] - 0.5:
            axes.axhline(border, color=COLOURS[4], linewidth=0.8)
            axes.axvline(border, color=COLOURS[4], linewidth=0.8)
    axes.imshow(matrix.toarray(), cmap="Greys", vmin=0, vmax=1.2, interpolation="nearest")


def ties() -> Figure:
    """Sketch why common contacts tell a real tie from a wrong number."""
    figure, axes = panels("Friends: Jaccard 3/9", "A wrong number: Jaccard 0", height=2.6)
    places = {"u": (-1, 0), "v": (1, 0), 0: (-2, 0.7), 1: (-2, -0.7), 2: (2, 0.7), 3: (2, -0.7)}
    places |= {4: (0, 1), 5: (0, 0.5), 6: (0, -0.8)}
    own = [("u", "v"), ("u", 0), ("u", 1), ("v", 2), ("v", 3)]
    between = product("uv", (4, 5, 6)), [("u", 4), ("u", 5), ("v", 6)]
    for one, others in zip(axes, between, strict=True):
        graph = nx.Graph([*own, *others])
        common = set(nx.common_neighbors(graph, "u", "v"))
        colours = [
            COLOURS[0] if n in ("u", "v") else COLOURS[1] if n in common else GREY for n in graph
        ]
        nx.draw(graph, places, one, node_color=colours, edge_color=GREY, node_size=260)
        nx.draw_networkx_edges(graph, places, [("u", "v")], 3, COLOURS[0], ax=one)
    return figure


def communities() -> Figure:
    """Show three planted communities as a matrix, and as points given by two eigenvectors."""
    rates = np.full((3, 3), 0.015) + 0.13 * np.eye(3)
    matrix = shuffled_matrix(nx.stochastic_block_model([110, 80, 60], rates, seed=1))
    labels = callweave.spectral_communities(matrix).labels
    scale = diags_array(matrix.sum(axis=1) ** -0.5)
    vectors = callweave.top_eigenvectors(scale @ matrix @ scale, 3)[1]
    figure, axes = panels("As given", "Eigenvectors 2 and 3", "Sorted by community")
    draw_matrix(axes[0], matrix)
    axes[1].scatter(vectors[:, 1], vectors[:, 2], 10, COLOURS[labels])
    draw_matrix(axes[2], matrix, labels)
    return figure


def circles() -> Figure:
    """Outline the circles of a node that was planted in two cliques of a sparse graph."""
    graph = nx.random_regular_graph(3, 300, seed=1)
    for members in ([0, 1, 2, 3], [0, 4, 5, 6, 7, 8]):
        graph.add_edges_from(combinations(members, 2))
    found = callweave.circles(nx.to_scipy_sparse_array(graph, range(300)), min_size=3).groups
    own = [group for group in found if 0 in group]
    members = set(np.concatenate(own).tolist())
    near = graph.subgraph(members | nx.node_boundary(graph, members))
    places = nx.kamada_kawai_layout(near)
    figure, [axes] = panels(
        "One person (black), their circles, and the members' other contacts", height=4
    )
    angles = np.linspace(0, 2 * np.pi, 40)
    ring = 0.06 * np.column_stack([np.cos(angles), np.sin(angles)])
    for group, colour in zip(own, COLOURS, strict=False):
        points = np.concatenate([places[node] + ring for node in group])
        axes.fill(*points[ConvexHull(points).vertices].T, color=colour, alpha=0.3)
    colours = ["black" if n == 0 else "#555555" if n in members else GREY for n in near]
    nx.draw(near, places, axes, node_color=colours, edge_color=GREY, node_size=70)
    return figure


def spokes() -> Figure:
    """Show a planted near-clique and bipartite group as spokes, and as matrices."""
    graph, rng = nx.gnm_random_graph(2000, 5000, seed=1), np.random.default_rng(1)
    planted = [*combinations(range(24), 2), *product(range(24, 38), range(38, 54))]
    graph.add_edges_from(pair for pair in planted if rng.random() < 0.75)
    matrix = shuffled_matrix(graph)
    found = callweave.spoken(matrix)
    vectors = callweave.top_eigenvectors(matrix, 2)[1]
    figure, axes = panels("Eigenvectors 1 and 2", "The near-clique", "The bipartite group")
    axes[0].scatter(*vectors.T, 8, GREY)
    for one, kind, colour in zip(axes[1:], ("clique", "bipartite"), COLOURS, strict=False):
        number = list(found.kinds).index(kind)
        group = found.groups[number]
        axes[0].scatter(*vectors[group].T, 12, colour, label=kind)
        draw_matrix(one, matrix[group][:, group], found.sides[number])
    axes[0].legend()
    return figure


def blocks() -> Figure:
    """Show hubs, their customers and two communities, which are all blocks."""
    rates = [[0.9, 0.7, 0.1, 0.1], [0.7, 0, 0, 0], [0.1, 0, 0.5, 0.01], [0.1, 0, 0.01, 0.5]]
    matrix = shuffled_matrix(nx.stochastic_block_model([15, 80, 50, 35], rates, seed=1))
    figure, axes = panels("As given", "Sorted by block", height=4)
    draw_matrix(axes[0], matrix)
    draw_matrix(axes[1], matrix, callweave.autopart(matrix).labels)
    return figure


if __name__ == "__main__":
    for draw in (ties, communities, circles, spokes, blocks):
        draw().savefig(FIGURES / f"{draw.__name__}.png", dpi=130, metadata={"Software": None})
