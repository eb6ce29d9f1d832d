"""Graphs with a planted truth, and plain readings of results."""

from collections import Counter

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from callweave.generators import planted as planted_graphs
from callweave.generators import random_graphs
from callweave.generators.country import generate_country


def from_pairs(pairs, n):
    """The unweighted, undirected matrix of some pairs."""
    pairs = np.asarray(pairs, np.int32).reshape(-1, 2)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    matrix = csr_array((np.ones(len(pairs)), tuple(pairs.T)), (n, n))
    return ((matrix + matrix.T) > 0).astype(float)


def from_networkx(graph):
    return nx.to_scipy_sparse_array(graph, nodelist=sorted(graph), weight=None, dtype=float)


def planted(sizes, inside, across, seed=0):
    """A planted partition in shuffled order, and its truth."""
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    chance = np.where(truth[:, None] == truth, inside, across)
    return from_pairs(np.argwhere(np.triu(rng.random(chance.shape) < chance)), len(truth)), truth


def giant(matrix):
    """The largest component, and its rows."""
    labels = connected_components(matrix, directed=False)[1]
    rows = np.flatnonzero(labels == np.bincount(labels).argmax())
    return matrix[rows][:, rows], rows


def is_each_connected(matrix, labels):
    entries = matrix.tocoo()
    within = labels[entries.row] == labels[entries.col]
    inner = csr_array(
        (entries.data[within], (entries.row[within], entries.col[within])), matrix.shape
    )
    return connected_components(inner, directed=False)[0] == len(set(labels.tolist()))


@st.composite
def any_graph(draw, most_nodes=60):
    """Small graphs of every kind: tiny, disconnected, with isolated nodes."""
    n = draw(st.integers(1, most_nodes))
    node = st.integers(0, n - 1)
    return from_pairs(draw(st.lists(st.tuples(node, node), max_size=4 * n)), n)


def reference_scan(graph, epsilon, mu):
    """Algorithm 4.1.2 of the thesis, line by line, with exact Jaccard."""
    similar = nx.Graph(
        (u, v) for u, v, jaccard in nx.jaccard_coefficient(graph, graph.edges) if jaccard >= epsilon
    )
    centres = similar.subgraph(u for u in similar if similar.degree(u) >= mu)
    return sorted(
        sorted(core.union(*(similar[u] for u in core))) for core in nx.connected_components(centres)
    )


def rows_of(folder, table):
    return pq.read_table(folder / table).to_pylist()


def sets_of(rows, key, member="id"):
    groups = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row[member])
    return sorted(sorted(members) for members in groups.values())


def country_graph(subscribers, seed=1, mixing=0.3, kept=1.0):
    """The giant component of a country's ties in shuffled order, and each node's settlement."""
    rng = np.random.default_rng(seed)
    land = generate_country(subscribers, rng, mixing)
    codes = np.unique(np.sort(land.ties) @ [subscribers, 1])
    ties = np.column_stack(np.divmod(codes[rng.random(len(codes)) < kept], subscribers))
    row_of = rng.permutation(subscribers)
    matrix, rows = giant(from_pairs(row_of[ties], subscribers))
    return matrix, land.settlement[np.argsort(row_of)][rows]


def random_graph(nodes, degree, *, heavy_tailed, seed=0):
    rng, edges = np.random.default_rng(seed), nodes * degree // 2
    pairs = (
        random_graphs.chung_lu(random_graphs.heavy_tailed_weights(nodes, rng), edges, rng)
        if heavy_tailed
        else rng.integers(nodes, size=(edges, 2))
    )
    return giant(from_pairs(pairs, nodes))[0]


def with_groups(shapes, density=0.8, nodes=186_000, edges=464_000, seed=0):
    """The matrix of the model `spokes` and, for each group, the sets of its sides."""
    pairs, groups = planted_graphs.spokes(
        shapes, density, nodes, edges, np.random.default_rng(seed)
    )
    return from_pairs(pairs, nodes), [[set(side) for side in sides] for sides in groups]


def recovery(planted_groups, found_groups):
    """The share of planted groups found at Jaccard 0.8, and the share of false members found."""
    planted_sets = [set().union(*sides) for sides in planted_groups]
    home = {node: number for number, members in enumerate(planted_sets) for node in members}
    matched, false, total = set(), 0, 0
    for group in found_groups:
        members = set(np.asarray(group).tolist())
        votes = Counter(home[node] for node in members if node in home).most_common(1)
        number, shared = votes[0] if votes else (None, 0)
        if shared and shared >= 0.8 * len(members | planted_sets[number]):
            matched.add(number)
        false, total = false + len(members) - shared, total + len(members)
    return len(matched) / max(len(planted_sets), 1), false / max(total, 1)


def caves(sizes, noise=0.0, seed=0):
    """The model `caves` as a dense matrix with ones on its diagonal, and each node's cave."""
    pairs, truth = planted_graphs.caves(sizes, noise, np.random.default_rng(seed))
    return (from_pairs(pairs, len(truth)).toarray() + np.eye(len(truth))) > 0, truth


def planted_ratings(users, items, count, seed=0, rank=4, noise=0.4):
    """Rows, columns and ratings around 3, from biases and factors. Some items are popular."""
    rng = np.random.default_rng(seed)
    appeal = 1 / (np.arange(items) + 30)
    rows, columns = (
        rng.integers(users, size=count),
        rng.choice(items, count, p=appeal / appeal.sum()),
    )
    ratings = 3 + rng.normal(0, noise, count)
    ratings += rng.normal(0, 0.3, users)[rows] + rng.normal(0, 0.3, items)[columns]
    for _ in range(rank):
        ratings += rng.normal(0, 0.8 / rank**0.5, users)[rows] * rng.normal(size=items)[columns]
    return rows, columns, ratings


def is_right(labels, truth):
    """Whether each node has its community's commonest class."""
    table = csr_array((np.ones(len(labels)), (labels, truth)))
    return np.ravel(table.argmax(axis=1))[labels] == truth
