"""The contract that every spectral algorithm meets, and the baselines against known answers."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import InputError, spectral_communities
from callweave.linalg.matrices import as_undirected
from callweave.linalg.semidefinite import sphere_embedding
from callweave.methods.cliques import clique_communities
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.hierarchy import Communities
from callweave.methods.spectral.rivals.divide_merge import merge
from callweave.settings.methods import ALGORITHM_DEFAULTS, CliqueSettings
from tests.support.graphs import any_graph, from_networkx, is_each_connected, planted

ALGORITHMS = {
    name: {"algorithm": name} for name in ("block_model", "refined", *ALGORITHM_DEFAULTS)
} | {solver: {"algorithm": "paper", "solver": solver} for solver in ("block_lanczos", "power")}


@pytest.mark.parametrize("options", ALGORITHMS.values(), ids=ALGORITHMS)
class TestTheContractOfEveryMethod:
    def test_it_finds_a_planted_partition_on_any_number_of_threads(self, options):
        matrix, truth = planted([90, 80, 70, 60], 0.3, 0.004)
        found = spectral_communities(matrix, 4, threads=1, **options)
        assert nmi(truth, found.labels) > 0.95
        again = spectral_communities(matrix, 4, threads=3, **options)
        assert found.labels.tolist() == again.labels.tolist()

    @pytest.mark.filterwarnings("ignore::UserWarning")
    @settings(max_examples=20)
    @given(matrix=any_graph(), count=st.none() | st.integers(1, 8))
    def test_any_graph_gets_connected_communities_in_order_of_size(self, options, matrix, count):
        found = spectral_communities(matrix, count, **options)
        sizes = np.bincount(found.labels).tolist()
        assert sizes == sorted(sizes, reverse=True)
        assert len(set(found.paths)) == len(sizes)
        assert is_each_connected(matrix, found.labels)
        components = nx.number_connected_components(nx.from_scipy_sparse_array(matrix))
        assert (count or 0) < components or len(sizes) == min(count, matrix.shape[0])


def test_fiedlers_cut_is_the_sign_of_networkxs_vector():
    graph = nx.Graph(nx.karate_club_graph().edges)
    signs = nx.fiedler_vector(graph.subgraph(range(34)), seed=0) > 0
    sides = [dict(zip(graph, signs, strict=True))[node] for node in range(34)]
    found = spectral_communities(from_networkx(graph), 2, algorithm="fiedler")
    assert nmi(sides, found.labels) == pytest.approx(1)


@pytest.mark.parametrize(("seed", "count"), list(product(range(5), (3, 5))))
def test_the_merge_has_the_least_cluster_ratio_of_all_ways_to_prune_the_tree(seed, count):
    matrix = from_networkx(nx.gnp_random_graph(40, 0.15, seed))
    paths = [(0, *bits) for bits in product((0, 1), repeat=3)]
    rng = np.random.default_rng(seed)
    leaf = np.append(np.arange(8), rng.choice(8, 32, p=rng.dirichlet(np.ones(8)))).astype(np.int32)

    def prunings(branch):
        """Yield every list of branches that covers the leaves under `branch` exactly once."""
        yield [branch]
        if branch not in paths:
            yield from (a + b for a in prunings((*branch, 0)) for b in prunings((*branch, 1)))

    def ratio(labels):
        apart = labels[:, None] != labels
        return matrix.toarray()[apart].sum() / apart.sum()

    def labels_of(branches):
        """Label each node with the index of the branch that holds its leaf."""
        homes = [next(n for n, b in enumerate(branches) if p[: len(b)] == b) for p in paths]
        return np.array(homes)[leaf]

    best = min(ratio(labels_of(way)) for way in prunings((0,)) if len(way) == count)
    found = merge(Graph.of(as_undirected(matrix)), Communities(leaf, paths), count)
    assert (len(found.paths), ratio(found.labels)) == (count, pytest.approx(best))


def test_the_semidefinite_relaxation_embeds_a_cycle_as_a_regular_polygon():
    n = 24
    matrix = from_networkx(nx.cycle_graph(n))
    points = sphere_embedding(matrix, 4, np.random.default_rng(0), tol=1e-6)
    np.testing.assert_allclose(points.sum(axis=0), 0, atol=1e-3)
    np.testing.assert_allclose((points * np.roll(points, 1, 0)).sum(1), np.cos(2 * np.pi / n), 1e-3)


@given(any_graph(most_nodes=18), st.integers(2, 5))
def test_clique_percolation_equals_networkxs(matrix, size):
    expected = nx.community.k_clique_communities(nx.from_scipy_sparse_array(matrix), size)
    found = clique_communities(as_undirected(matrix), CliqueSettings(size=size))
    assert sorted(nodes.tolist() for nodes in found) == sorted(map(sorted, expected))


@pytest.mark.parametrize("size", [3, 4, 6])
def test_overlapping_clique_communities_equal_networkxs(size):
    graph = nx.random_geometric_graph(300, 0.1, seed=1)
    expected = sorted(map(sorted, nx.community.k_clique_communities(graph, size)))
    found = clique_communities(as_undirected(from_networkx(graph)), CliqueSettings(size=size))
    assert sorted(nodes.tolist() for nodes in found) == expected
    assert sum(map(len, expected)) > len(set().union(*expected))


def test_too_many_cliques_are_refused():
    with pytest.raises(InputError, match="more than 1,000 cliques"):
        clique_communities(as_undirected(np.ones((60, 60))), CliqueSettings(size=20, limit=1000))
