"""Test graphs with known structure, reference algorithms, and ways to read and score results."""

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
    """Return the unweighted, undirected adjacency matrix of these pairs, without self-loops."""
    pairs = np.asarray(pairs, np.int32).reshape(-1, 2)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    matrix = csr_array((np.ones(len(pairs)), tuple(pairs.T)), (n, n))
    return ((matrix + matrix.T) > 0).astype(float)


def from_networkx(graph):
    return nx.to_scipy_sparse_array(graph, nodelist=sorted(graph), weight=None, dtype=float)


def planted(sizes, inside, across, seed=0):
    """Return a planted-partition graph with its nodes shuffled, and each node's true part."""
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    chance = np.where(truth[:, None] == truth, inside, across)
    return from_pairs(np.argwhere(np.triu(rng.random(chance.shape) < chance)), len(truth)), truth


def giant(matrix):
    """Return the matrix of the largest component, and its rows in the original matrix."""
    labels = connected_components(matrix, directed=False)[1]
    rows = np.flatnonzero(labels == np.bincount(labels).argmax())
    return matrix[rows][:, rows], rows


def is_each_connected(matrix, labels):
    """Return whether the nodes of every label form a connected subgraph."""
    entries = matrix.tocoo()
    within = labels[entries.row] == labels[entries.col]
    inner = csr_array(
        (entries.data[within], (entries.row[within], entries.col[within])), matrix.shape
    )
    return connected_components(inner, directed=False)[0] == len(set(labels.tolist()))


@st.composite
def any_graph(draw, most_nodes=60):
    """Draw a small graph for Hypothesis. It may be disconnected or have isolated nodes."""
    n = draw(st.integers(1, most_nodes))
    node = st.integers(0, n - 1)
    return from_pairs(draw(st.lists(st.tuples(node, node), max_size=4 * n)), n)


def reference_scan(graph, epsilon, mu):
    """Return SCAN's cores by Algorithm 4.1.2 of the thesis with exact Jaccard similarity."""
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
    """Group the rows by `key`, and return the sorted lists of each group's `member` values."""
    groups = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row[member])
    return sorted(sorted(members) for members in groups.values())


def country_graph(subscribers, seed=1, mixing=0.3, kept=1.0):
    """Return the giant component of a generated country, shuffled, and each node's town.

    `kept` is the share of the country's ties that the graph has.
    """
    rng = np.random.default_rng(seed)
    country = generate_country(subscribers, rng, mixing)
    codes = np.unique(np.sort(country.ties) @ [subscribers, 1])
    ties = np.column_stack(np.divmod(codes[rng.random(len(codes)) < kept], subscribers))
    row_of = rng.permutation(subscribers)
    matrix, rows = giant(from_pairs(row_of[ties], subscribers))
    return matrix, country.settlement[np.argsort(row_of)][rows]


def random_graph(nodes, degree, *, heavy_tailed, seed=0):
    """Return the giant component of a Chung-Lu graph if `heavy_tailed`, else of a uniform one."""
    rng, edges = np.random.default_rng(seed), nodes * degree // 2
    pairs = (
        random_graphs.chung_lu(random_graphs.heavy_tailed_weights(nodes, rng), edges, rng)
        if heavy_tailed
        else rng.integers(nodes, size=(edges, 2))
    )
    return giant(from_pairs(pairs, nodes))[0]


def with_groups(shapes, density=0.8, nodes=186_000, edges=464_000, seed=0):
    """Return a graph from the `spokes` model, and each planted group as a list of its sides."""
    pairs, groups = planted_graphs.spokes(
        shapes, density, nodes, edges, np.random.default_rng(seed)
    )
    return from_pairs(pairs, nodes), [[set(side) for side in sides] for sides in groups]


def recovery(planted_groups, found_groups):
    """Return the share of planted groups that were found, and the share of wrong members.

    A planted group counts as found if some group has a Jaccard similarity of 0.8 or more with it.
    """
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
    """Return a dense `caves` graph with ones on its diagonal, and each node's cave."""
    pairs, truth = planted_graphs.caves(sizes, noise, np.random.default_rng(seed))
    return (from_pairs(pairs, len(truth)).toarray() + np.eye(len(truth))) > 0, truth


def planted_ratings(users, items, count, seed=0, rank=4, noise=0.4):
    """Return the rows, columns and values of ratings drawn from a low-rank model with biases.

    The ratings average 3, and some items are rated far more often than others.
    """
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
    """Return whether each node's true class is the most common one in its community."""
    table = csr_array((np.ones(len(labels)), (labels, truth)))
    return np.ravel(table.argmax(axis=1))[labels] == truth
