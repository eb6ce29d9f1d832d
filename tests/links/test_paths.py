"""Tests of the path-based link measures against their definitions and NetworkX."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

from callweave.links import paths
from callweave.links.shortlist import limit_hubs, shortlist
from callweave.settings.side_jobs import LinkSettings
from tests.support.graphs import any_graph, from_networkx

GRAPHS = {
    "undirected": nx.powerlaw_cluster_graph(40, 2, 0.5, seed=1),
    "directed": nx.compose(nx.cycle_graph(40, nx.DiGraph), nx.gnp_random_graph(40, 0.1, 2, True)),
}
OFF_DIAGONAL = ~np.eye(40, dtype=bool)


@pytest.fixture(params=GRAPHS)
def graph(request):
    return GRAPHS[request.param]


def dense(measure, graph, **options):
    """Return a measure's scores for all pairs of a 40-node graph, as a dense array."""
    return measure(from_networkx(graph), LinkSettings(**options))(slice(0, 40)).toarray()


def test_katz_is_the_inverse_that_defines_it(graph):
    exact = np.linalg.inv(np.eye(40) - 0.05 * from_networkx(graph).toarray()) - np.eye(40)
    np.testing.assert_allclose(dense(paths.katz, graph, steps=40, decay=0.05), exact, atol=1e-9)


def test_pagerank_equals_networkxs(graph):
    exact = [nx.pagerank(graph, 0.6, {v: 1}, tol=1e-12) for v in range(40)]
    exact = np.array([[row[v] for v in range(40)] for row in exact])
    found = dense(paths.pagerank, graph, steps=60, decay=0.6)
    np.testing.assert_allclose(found[OFF_DIAGONAL], exact[OFF_DIAGONAL], atol=1e-8)


def test_simrank_equals_networkxs(graph):
    towards = graph.reverse() if graph.is_directed() else graph  # it goes by predecessors
    exact = nx.simrank_similarity(towards, importance_factor=0.8, tolerance=1e-10)
    exact = np.array([[exact[u][v] for v in range(40)] for u in range(40)])
    np.testing.assert_allclose(
        dense(paths.simrank, graph, steps=80)[OFF_DIAGONAL], exact[OFF_DIAGONAL], atol=1e-4
    )


def test_xjaccard_equals_its_definition_and_short_sketches_approximate_it(graph):
    balls = {(v, k): set(nx.ego_graph(graph, v, k)) for v in graph for k in (1, 2, 3)}

    def exact(u, v):
        shares = (
            len(balls[u, k] & balls[v, k]) / len(balls[u, k] | balls[v, k]) for k in (1, 2, 3)
        )
        return sum(share / 2**k for k, share in enumerate(shares, 1))

    for width, error in ((64, 1e-12), (24, 0.04)):
        found = dense(paths.xjaccard, graph, width=width)
        assert np.mean([abs(found[u, v] - exact(u, v)) for u, v in np.argwhere(found)]) < error
    listed = dense(paths.xjaccard, graph) > 0
    assert all(listed[u, v] for u in graph for v in balls[u, 3] - {u})


def test_a_hub_keeps_only_its_strongest_ties():
    star = from_networkx(nx.star_graph(400)).tolil()
    star[0, 1:] = np.arange(1, 401)
    kept = limit_hubs(star.tocsr(), hub_size=100)
    assert kept[[0]].indices.tolist() == list(range(376, 401))
    assert kept.nnz == 425


@settings(max_examples=15)
@given(any_graph(most_nodes=25))
def test_a_shortlist_has_the_best_new_pairs_and_all_ties(matrix):
    n, tied = matrix.shape[0], matrix.toarray() > 0
    for measure in paths.MEASURES.values():
        scores = measure(matrix, LinkSettings())
        whole, kept = scores(slice(0, n)).toarray(), np.zeros((n, n))
        rows, columns, values = (
            column.to_numpy() for column in shortlist(scores, matrix, 3).columns
        )
        kept[rows, columns] = values
        np.testing.assert_array_equal(kept * tied, whole * tied)
        best = np.sort(whole * ~tied * (1 - np.eye(n)))
        best[:, :-3] = 0
        np.testing.assert_array_equal(np.sort(kept * ~tied), best)
