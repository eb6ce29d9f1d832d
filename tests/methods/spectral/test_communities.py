"""`spectral_communities` on planted, random and real graphs, and under bounds on the result."""

import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import block_diag, csr_array, triu
from sklearn.cluster import SpectralClustering
from sklearn.metrics import adjusted_mutual_info_score as ami
from sklearn.metrics import normalized_mutual_info_score as nmi

from callweave import InputError, spectral_communities
from tests.support import graphs
from tests.support.graphs import any_graph, from_networkx, is_each_connected, planted
from tests.support.public import barabasi_graph, labelled_graph

VARIANTS = [
    {},
    {"algorithm": "paper"},
    {"solver": "lanczos", "set_aside_cores": True, "tentacle_degree": 3},
    {"refine": False, "discount_triangles": False, "decision": "modularity"},
]


@pytest.fixture(scope="module")
def country():
    """Return the matrix of a generated country, and the town of each row."""
    return graphs.country_graph(40_000, seed=7)


def check_contract(matrix, found):
    """Assert that communities are connected, numbered by size, and the leaves of a proper tree.

    In a proper tree, no path is a prefix of another and every split has at least two parts.
    """
    sizes = np.bincount(found.labels)
    assert len(found.labels) == matrix.shape[0]
    assert sizes.tolist() == sorted(sizes, reverse=True)
    assert is_each_connected(matrix, found.labels)
    assert len(set(found.paths)) == len(sizes)
    branches = {path[:end] for path in found.paths for end in range(1, len(path))}
    assert not branches & set(found.paths)
    assert all((*branch, 1) in branches | set(found.paths) for branch in branches)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@given(any_graph(most_nodes=120))
def test_any_graph_gives_connected_leaves_of_a_tree(options, matrix):
    check_contract(matrix, spectral_communities(matrix, **options))


@pytest.mark.parametrize("options", VARIANTS[:2], ids=str)
@given(any_graph(), st.integers(1, 60))
def test_a_number_of_communities_is_met_or_explained(options, matrix, wanted):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = spectral_communities(matrix, wanted, **options)
    check_contract(matrix, found)
    components = nx.number_connected_components(nx.from_scipy_sparse_array(matrix))
    is_possible = components <= wanted <= matrix.shape[0]
    assert (len(found.paths) == wanted) == is_possible == (not caught)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_a_planted_partition_is_recovered(options):
    matrix, truth = planted([200, 150, 120, 100], 0.15, 0.004)
    assert ami(truth, spectral_communities(matrix, 4, **options).labels) > 0.99


def test_towns_are_found_without_being_told_how_many_there_are(country):
    matrix, truth = country
    found = spectral_communities(matrix)
    check_contract(matrix, found)
    assert nmi(truth, found.labels) > 0.87


def test_the_published_algorithm_finds_towns_too_but_less_well():
    matrix, truth = graphs.country_graph(8000, seed=7)
    paper = nmi(truth, spectral_communities(matrix, truth.max() + 1, algorithm="paper").labels)
    assert 0.5 < paper < nmi(truth, spectral_communities(matrix).labels)


def test_threads_and_the_unit_of_weight_change_nothing(country):
    one = spectral_communities(country[0], threads=1)
    three = spectral_communities(country[0] * 60, threads=3)
    np.testing.assert_array_equal(one.labels, three.labels)
    assert one.paths == three.paths


@pytest.mark.parametrize("heavy_tailed", [False, True])
@pytest.mark.parametrize(("nodes", "degree"), [(5000, 4), (5000, 10), (300, 4), (300, 40)])
def test_a_random_graph_stays_whole_even_with_random_weights(nodes, degree, heavy_tailed):
    matrix = graphs.random_graph(nodes, degree, heavy_tailed=heavy_tailed)
    assert not spectral_communities(matrix).labels.any()
    weighted = triu(matrix, format="csr")
    weighted.data = np.random.default_rng(0).lognormal(0, 2, weighted.nnz)
    assert not spectral_communities(weighted).labels.any()


def test_small_cliques_are_not_lost_to_a_resolution_limit():
    labels = spectral_communities(from_networkx(nx.ring_of_cliques(30, 6))).labels
    assert ami(np.arange(180) // 6, labels) == 1


def test_weights_alone_can_show_communities():
    truth = np.arange(60) // 20
    labels = spectral_communities(csr_array(np.where(truth[:, None] == truth, 10.0, 1.0))).labels
    assert ami(truth, labels) == 1


def test_fewer_communities_than_found_are_unions_of_close_ones():
    town = np.arange(600) // 100
    chance = np.where(
        town[:, None] == town, 0.2, np.where(town[:, None] // 2 == town // 2, 0.02, 0.002)
    )
    matrix = csr_array(np.triu(np.random.default_rng(0).random(chance.shape) < chance))
    assert ami(town, spectral_communities(matrix).labels) == 1
    assert ami(town // 2, spectral_communities(matrix, 3).labels) == 1


def test_sizes_are_bounded():
    matrix = graphs.country_graph(8000, seed=7)[0]
    found = spectral_communities(matrix, min_size=150, max_size=700)
    check_contract(matrix, found)
    assert 150 <= np.bincount(found.labels).min() <= np.bincount(found.labels).max() <= 700


def test_a_star_can_meet_max_size_but_warns_if_min_size_is_also_set():
    star = from_networkx(nx.star_graph(2000))
    assert np.bincount(spectral_communities(star, max_size=100).labels).max() <= 100
    with pytest.warns(UserWarning, match="outside the bounds"):
        spectral_communities(star, min_size=5, max_size=100)


def test_small_components_do_not_use_up_the_number_asked_for():
    matrix, truth = planted([100, 100, 100], 0.2, 0.005)
    with pytest.warns(UserWarning, match="11 connected components"):
        found = spectral_communities(block_diag([matrix, csr_array((10, 10))]), 3)
    assert ami(truth, found.labels[:300]) == 1


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (-np.ones((3, 3)), {}, "negative"),
        (np.ones((3, 3)), {"n_communities": 0}, "at least 1"),
        (np.ones((3, 3)), {"max_sise": 2}, "nearest is max_size"),
        (np.ones((3, 3)), {"min_size": 3, "max_size": 2}, "at least min_size"),
    ],
)
def test_a_bad_request_is_refused(matrix, options, message):
    with pytest.raises(InputError, match=message):
        spectral_communities(csr_array(matrix), **options)


@pytest.mark.parametrize(
    ("name", "leiden"),
    [
        ("football", 0.86),
        ("email-eu-core", 0.54),
        ("graphchallenge-5000", 0.999),
    ],
)
def test_labelled_graphs_come_out_no_worse_than_with_leiden(public, name, leiden):
    public(name)
    matrix, truth = labelled_graph(name)
    assert ami(truth, spectral_communities(matrix).labels) >= leiden


@pytest.mark.parametrize("name", ["football", "email-eu-core"])
def test_the_papers_algorithm_equals_scikit_learn_given_the_true_number(public, name):
    public(name)
    matrix, truth = labelled_graph(name)
    count = len(set(truth))
    theirs = SpectralClustering(count, affinity="precomputed", random_state=0)
    ours = spectral_communities(matrix, count, algorithm="paper")
    assert ami(truth, ours.labels) > ami(truth, theirs.fit_predict(matrix.toarray())) - 0.005


def test_a_real_call_graph_is_cut_though_it_is_nearly_a_tree(public):
    public("barabasi-phonecalls")
    matrix = barabasi_graph()
    labels = spectral_communities(matrix).labels
    parts = [np.flatnonzero(labels == c).tolist() for c in range(labels.max() + 1)]
    assert nx.community.modularity(nx.from_scipy_sparse_array(matrix), parts) > 0.8


def test_a_small_real_call_graph_is_not_left_whole(public):
    """Leiden's modularity is 0.82 here, and a random graph of this size and density has 0.7."""
    lines = [public(f"copenhagen/{name}.csv").read_text().split()[1:] for name in ("calls", "sms")]
    rows = (line.split(",") for line in lines[0] + lines[1])
    made = nx.DiGraph((row[1], row[2]) for row in rows if row[3:] not in (["0"], ["-1"]))
    matrix = graphs.giant(from_networkx(made.to_undirected(reciprocal=True)))[0]
    labels = spectral_communities(matrix).labels
    parts = [np.flatnonzero(labels == label) for label in set(labels)]
    assert nx.community.modularity(nx.from_scipy_sparse_array(matrix), parts) > 0.75
