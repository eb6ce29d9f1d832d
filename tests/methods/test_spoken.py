"""Tests of SpokEn on planted groups, on graphs without any, and on the paper's data."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from callweave import spoken
from callweave.generators.country import generate_country
from tests.support import graphs
from tests.support.graphs import any_graph, from_networkx, from_pairs, recovery
from tests.support.public import dictionary_graph, internet_graph

both_algorithms = pytest.mark.parametrize("algorithm", ["refined", "paper"])


def with_groups(shapes, density=0.8):
    """Plant groups in a graph of 10,000 nodes. A shape is a clique's size, or two sides' sizes."""
    return graphs.with_groups(shapes, density, nodes=10_000, edges=25_000)


@both_algorithms
def test_planted_cliques_and_bipartite_groups_are_found_with_their_kind_and_sides(algorithm):
    matrix, planted = with_groups([(30, 25), (50,), (25, 20), (42,), (35,)])
    found = spoken(matrix, algorithm=algorithm, order="size")
    assert found.kinds == ["bipartite", "clique", "bipartite", "clique", "clique"]
    for group, sides, truth in zip(found.groups, found.sides, planted, strict=True):
        for side, members in enumerate(truth):
            mistakes = members ^ set(group[sides == side].tolist())
            assert len(mistakes) <= (2 if algorithm == "paper" else 0)


@pytest.mark.parametrize(("algorithm", "share"), [("paper", 0.76), ("refined", 1)])
def test_forty_planted_groups_are_recovered_as_in_section_5_3(algorithm, share):
    matrix, planted = with_groups([(s,) for s in np.random.default_rng(1).integers(31, 51, 40)])
    assert recovery(planted, spoken(matrix, algorithm=algorithm).groups)[0] >= share


@pytest.mark.parametrize(
    ("shapes", "density"),
    [([(30,)] * 100, 1.0), ([(40,)] * 20, 0.35), ([(18, 18)] * 20, 0.8), ([(60, 5)] * 5, 0.9)],
    ids=["sharing an eigenvalue", "sparse", "bipartite", "lopsided"],
)
def test_groups_are_found_that_one_vector_or_a_count_of_triangles_would_miss(shapes, density):
    matrix, planted = with_groups(shapes, density)
    found, false_members = recovery(planted, spoken(matrix).groups)
    assert found >= 0.95
    assert false_members <= 0.01


def test_the_groups_of_a_country_are_told_from_their_towns():
    country = generate_country(40_000, np.random.default_rng(5))
    planted = [
        [set(np.flatnonzero(country.group == g).tolist())] for g in set(country.group) - {-1}
    ]
    assert recovery(planted, spoken(from_pairs(country.ties, 40_000)).groups)[0] >= 0.95


@both_algorithms
@pytest.mark.parametrize(
    "graph",
    [
        lambda: with_groups([])[0],
        lambda: from_networkx(nx.barabasi_albert_graph(3000, 5, seed=0)),
        lambda: from_networkx(nx.gnp_random_graph(200, 0.3, seed=0)),
        lambda: from_networkx(nx.star_graph(300)),
        lambda: from_networkx(nx.complete_bipartite_graph(2, 300)),
        lambda: from_networkx(nx.grid_2d_graph(20, 20)),
    ],
    ids=["heavy-tailed", "rich club", "dense", "star", "double star", "grid"],
)
def test_a_graph_without_groups_has_no_spokes(graph, algorithm):
    assert spoken(graph(), algorithm=algorithm).groups == []


def test_measures_equal_networkx_and_vectors_are_eigenvectors():
    matrix = with_groups([(40,), (20, 15)])[0]
    found, graph = spoken(matrix), nx.from_scipy_sparse_array(matrix)
    clique, bipartite = (group.tolist() for group in found.groups)
    sides = [found.groups[1][found.sides[1] == side].tolist() for side in (0, 1)]
    across = nx.cut_size(graph, *sides) / (20 * 15)
    assert found.densities == pytest.approx([nx.density(graph.subgraph(clique)), across])
    assert found.conductances == pytest.approx(
        [nx.conductance(graph, g) for g in (clique, bipartite)]
    )
    values = np.einsum("ij,ij->j", found.vectors, matrix @ found.vectors)
    residuals = np.linalg.norm(matrix @ found.vectors - found.vectors * values, axis=0)
    assert residuals.max() < 0.01 * values[0]


@both_algorithms
@given(any_graph())
def test_any_graph_is_accepted(algorithm, matrix):
    found = spoken(matrix, algorithm=algorithm)
    assert len(found.vectors) == matrix.shape[0]
    assert all(density >= 0.25 for density in found.densities)


def test_words_that_differ_in_one_letter_are_cliques_as_in_figure_6b(public):
    public("dictionary28")
    matrix, words = dictionary_graph()
    groups = [{words[v] for v in group} for group in spoken(matrix).groups]
    assert any({"bill", "fill", "hill", "kill", "mill", "pill", "will"} <= g for g in groups)


def test_routers_form_bipartite_groups_as_in_figure_6c(public):
    public("pajek-internet")
    assert spoken(internet_graph()).kinds.count("bipartite") >= 10
