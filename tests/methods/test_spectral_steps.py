import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.kmeans import kmeans
from callweave.methods.spectral.paper import split, without_cores
from callweave.methods.spectral.redistribute import redistribute
from callweave.methods.spectral.tentacles import contract_tentacles
from callweave.settings.tree import SpectralSettings
from tests.graphs import any_graph, from_networkx, giant, is_each_connected, planted


def test_a_tentacle_joins_the_clique_that_it_hangs_from():
    skeleton, went_to = contract_tentacles(Graph.of(from_networkx(nx.lollipop_graph(6, 9))), 3, 15)
    assert went_to.tolist() == [0, 1, 2, 3, 4] + [5] * 10
    assert skeleton.matrix().sum() == 6 * 5


@given(any_graph(), st.integers(1, 10))
def test_contraction_keeps_weights_and_knows_when_to_stop(matrix, largest):
    skeleton, went_to = contract_tentacles(Graph.of(matrix), 3, largest)
    assert np.bincount(went_to).max() <= largest
    assert is_each_connected(matrix, went_to)
    member = np.eye(skeleton.size)[went_to]
    expected = member.T @ matrix @ member
    np.fill_diagonal(expected, 0)
    np.testing.assert_array_equal(skeleton.matrix().toarray(), expected)


def test_small_parts_and_stray_pieces_go_to_their_neighbours():
    path = Graph.of(from_networkx(nx.path_graph(12)))
    labels = np.array([0, 0, 0, 0, 2, 2, 1, 1, 1, 1, 0, -1], np.int32)
    assert redistribute(path, labels, smallest=3).tolist() == [0] * 5 + [1] * 7


@given(any_graph(), st.integers(0, 99))
def test_redistribution_leaves_connected_parts_of_a_fair_size(matrix, seed):
    matrix = giant(matrix)[0]
    labels = np.random.default_rng(seed).integers(-1, 3, matrix.shape[0], np.int32)
    parts = redistribute(Graph.of(matrix), labels, smallest=2)
    assert is_each_connected(matrix, parts)
    assert np.bincount(parts).min() >= min(2, len(parts))


def test_kmeans_finds_separate_clouds():
    rng = np.random.default_rng(0)
    truth = rng.integers(6, size=5000)
    points = np.eye(6)[truth] + rng.normal(0, 0.05, (5000, 6))
    assert adjusted_rand_score(truth, kmeans(points, 6, rng)) == 1


def test_cores_are_set_aside_for_the_embedding_and_put_back():
    matrix, truth = planted([150, 120, 100], 0.15, 0.004)
    graph, cores = Graph.of(matrix), np.where(np.arange(370) < 20, 0, -1)
    assert without_cores(graph, cores).tolist() == list(range(20, 370))
    parts = split(graph, cores, 3, SpectralSettings(), np.random.default_rng(0))
    assert adjusted_rand_score(truth, parts) == 1
