"""The single steps of spectral clustering, against reference code and cases worked out on paper."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

from callweave.linalg.adjacency import Adjacency
from callweave.linalg.kmeans import kmeans
from callweave.linalg.threads import ROWS_PER_CHUNK, using_threads
from callweave.linalg.triangles import triangles_per_tie
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.likelihood import pair_support, support
from callweave.methods.spectral.moves import move_nodes
from callweave.methods.spectral.paper import split
from callweave.methods.spectral.propagation import propagate
from callweave.methods.spectral.proposal import nodes_outside_cores
from callweave.methods.spectral.redistribute import redistribute
from callweave.methods.spectral.tentacles import contract_tentacles
from callweave.methods.spectral.ties import Ties, core_members
from callweave.settings.methods import SpectralSettings
from callweave.settings.tree import ScanSettings
from tests.support.graphs import (
    any_graph,
    country_graph,
    from_networkx,
    giant,
    is_each_connected,
    planted,
    reference_scan,
)


def test_a_tentacle_joins_the_clique_that_it_hangs_from():
    reduced, reduced_node = contract_tentacles(
        Graph.of(from_networkx(nx.lollipop_graph(6, 9))), 3, 15
    )
    assert reduced_node.tolist() == [0, 1, 2, 3, 4] + [5] * 10
    assert reduced.matrix().sum() == 6 * 5


@given(any_graph(), st.integers(1, 10))
def test_contraction_keeps_weights_and_respects_the_size_limit(matrix, largest):
    reduced, reduced_node = contract_tentacles(Graph.of(matrix), 3, largest)
    assert np.bincount(reduced_node).max() <= largest
    assert is_each_connected(matrix, reduced_node)
    member = np.eye(reduced.size)[reduced_node]
    expected = member.T @ matrix @ member
    np.fill_diagonal(expected, 0)
    np.testing.assert_array_equal(reduced.matrix().toarray(), expected)


def test_small_parts_and_stray_components_join_their_neighbours():
    path = Graph.of(from_networkx(nx.path_graph(12)))
    labels = np.array([0, 0, 0, 0, 2, 2, 1, 1, 1, 1, 0, -1], np.int32)
    assert redistribute(path, labels, smallest=3).tolist() == [0] * 5 + [1] * 7


@given(any_graph(), st.integers(0, 99))
def test_redistribution_leaves_connected_parts_of_at_least_the_minimum_size(matrix, seed):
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
    graph, cores = Graph.of(matrix), np.arange(370) < 20
    assert nodes_outside_cores(graph, cores).tolist() == list(range(20, 370))
    parts = split(graph, cores, 3, SpectralSettings(algorithm="paper"), np.random.default_rng(0))
    assert adjusted_rand_score(truth, parts) == 1


def test_cores_found_on_the_driver_equal_the_thesis_algorithm():
    graph = nx.powerlaw_cluster_graph(400, 3, 0.9, seed=2)
    members = core_members(Adjacency.of(from_networkx(graph)), ScanSettings(epsilon=0.25, mu=3))
    assert set(np.flatnonzero(members)) == set().union(*reference_scan(graph, 0.25, 3)) != set()


@given(any_graph())
def test_triangles_equal_the_square_of_the_matrix(matrix):
    graph, dense = Graph.of(matrix), matrix.toarray()
    counts = triangles_per_tie(graph.starts, graph.neighbours)
    np.testing.assert_array_equal(counts, (dense @ dense)[graph.rows(), graph.neighbours])


def test_a_discounted_clique_weighs_as_much_as_a_tree():
    ties = Ties.of(Graph.of(from_networkx(nx.complete_graph(9))), np.zeros(9, bool), np.full(72, 7))
    assert ties.discounted.weights.sum() / 2 == pytest.approx(8)


def test_the_support_of_a_barbell_equals_the_value_worked_out_on_paper():
    graph, labels = Graph.of(from_networkx(nx.barbell_graph(5, 0))), np.repeat(np.int32([0, 1]), 5)
    # Chance puts half of the 21 ties within the two cliques, and 20 are. The density is 0.42.
    evidence = (20 * np.log(20 / 10.5) + np.log(1 / 10.5) - np.log(21)) / (1 - 0.42)
    expected = evidence / (10 * np.log(2))
    assert support(graph, labels) == pytest.approx(expected)
    pair = pair_support(np.full((2, 1), 20.0), np.full((2, 1), 5), np.ones(1), np.full(1, 42))
    assert pair == pytest.approx([expected])


def test_moves_put_misplaced_nodes_back():
    matrix, truth = planted([150, 120, 100], 0.15, 0.004)
    labels = np.where(np.arange(370) % 5 == 0, (truth + 1) % 3, truth).astype(np.int32)
    np.testing.assert_array_equal(move_nodes(Graph.of(matrix), labels, sweeps=3), truth)


@given(any_graph(), st.integers(0, 99))
def test_the_components_of_each_part_equal_scipys(matrix, seed):
    labels = np.random.default_rng(seed).integers(0, 3, matrix.shape[0], np.int32)
    inside = matrix.toarray() * (labels[:, None] == labels)
    expected = connected_components(inside, directed=False)[1]
    np.testing.assert_array_equal(Graph.of(matrix).components(labels), expected)


def test_beliefs_cross_between_chunks_and_do_not_depend_on_the_threads():
    matrix, towns = country_graph(3 * ROWS_PER_CHUNK, seed=1)
    towns, rng = np.unique(towns, return_inverse=True)[1].astype(np.int32), np.random.default_rng(0)
    is_misplaced = rng.random(len(towns)) < 0.1  # These land in other chunks than their neighbours.
    labels = np.where(is_misplaced, rng.permutation(towns), towns)
    ties, found = (
        Ties.of(Graph.of(matrix), np.zeros(len(towns), bool), Adjacency.of(matrix).triangles),
        [],
    )
    for threads in (1, 3):
        with using_threads(threads):
            found.append(propagate(ties, labels))
    np.testing.assert_array_equal(*found)
    assert (found[0].labels == towns)[is_misplaced].mean() > 0.9


@pytest.mark.parametrize("heavy", [10, 40, 1000])
def test_a_few_heavy_ties_leave_beliefs_as_probabilities_and_towns_in_place(heavy):
    matrix, towns = country_graph(10_000, seed=1)
    towns = np.unique(towns, return_inverse=True)[1].astype(np.int32)
    upper = triu(matrix, format="csr").astype(np.float32)
    upper.data[:] = np.where(np.random.default_rng(0).random(upper.nnz) < 0.002, heavy, 1)
    graph = Graph.of(csr_array(upper + upper.T))
    found = propagate(Ties(graph, graph, np.zeros(len(towns), bool)), towns)
    assert (found.labels == towns).mean() > 0.9
    assert (found.initial_probability >= 0).all()
    assert (found.initial_probability <= 1).all()
