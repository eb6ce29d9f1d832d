"""Tests of the models of `generate`, and of the measures of distance and hardness on graphs."""

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from callweave import InputError
from callweave.generators import models
from callweave.linalg.matrices import as_undirected
from callweave.measures import geography
from callweave.methods.spectral.hardness import hardness
from callweave.settings.side_jobs import GenerateSettings
from tests.support.graphs import from_networkx, from_pairs

ON_THE_DRIVER = [name for name in models.MODELS if name != "bter"]


def drawn(name, seed=0, **parameters):
    """Return a model's tables by name, drawn with this seed and these parameters."""
    return dict(models.MODELS[name](np.random.default_rng(seed), **parameters))


def pairs_of(tables):
    """Return a model's edges as an integer array with two columns."""
    return np.column_stack([end.cast(pa.int64()) for end in tables["edges"].columns])


def degrees_of(tables):
    """Return the degree of each node of a model's graph."""
    return from_pairs(pairs_of(tables), len(tables["truth"])).sum(axis=1)


@pytest.mark.parametrize("name", ON_THE_DRIVER)
def test_a_model_is_reproducible_has_no_loops_or_duplicates_and_lists_every_node(name):
    tables = drawn(name, nodes=1000)
    assert tables == drawn(name, nodes=1000) != drawn(name, seed=1, nodes=1000)
    pairs = list(zip(*tables["edges"].to_pydict().values(), strict=True))
    assert len(set(pairs)) == len(pairs) > 1000
    assert all(src != dst for src, dst in pairs)
    assert set().union(*pairs) <= set(tables["truth"]["id"].to_pylist())


def test_barabasi_albert_has_the_degrees_that_bollobas_proved():
    degrees, m = degrees_of(drawn("barabasi-albert", nodes=50_000, links=3)), 3
    for k in (3, 4, 6):
        assert np.mean(degrees == k) == pytest.approx(
            2 * m * (m + 1) / (k * (k + 1) * (k + 2)), 0.05
        )


def test_chung_lu_has_its_expected_degrees():
    tables = drawn("chung-lu", nodes=20_000)
    expected, degrees = tables["truth"]["expected_degree"].to_numpy(), degrees_of(tables)
    for band in (expected < 6, expected > 30):
        assert degrees[band].mean() == pytest.approx(expected[band].mean(), 0.05)


def test_a_copying_node_shares_its_prototypes_targets_unless_there_is_noise():
    for noise, low, high in ((0, 1, 1), (0.5, 0.45, 0.6)):
        tables = drawn("copying", nodes=3000, noise=noise)
        graph = nx.DiGraph(pairs_of(tables).tolist())
        prototypes = tables["truth"]["prototype"].cast(pa.int64()).to_pylist()
        copied = [v in graph[prototypes[u]] for u, v in graph.edges if prototypes[u] is not None]
        assert low <= np.mean(copied) <= high


def test_caves_are_cliques_with_the_noise_asked_for():
    tables = drawn("caves", nodes=400, groups=5, noise=0.2)
    cave = tables["truth"]["cave"].to_numpy()
    is_inner, sizes = np.equal(*cave[pairs_of(tables)].T), np.bincount(cave)
    assert is_inner.sum() == sizes @ (sizes - 1) / 2
    assert (~is_inner).sum() / is_inner.sum() == pytest.approx(0.2, 0.1)


@pytest.mark.parametrize("exponent", [1, 2, 3])
def test_the_fit_recovers_kleinbergs_exponent_and_greedy_routes_arrive(exponent):
    tables, rng = drawn("kleinberg", exponent=exponent, links=2), np.random.default_rng(0)
    places = geography.to_cartesian(*(tables["truth"][axis].to_numpy() for axis in ("lat", "lon")))
    matrix = from_pairs(pairs_of(tables), len(places))
    bands = geography.ties_by_distance(matrix, places, rng)
    assert geography.distance_exponent(bands) == pytest.approx(exponent, abs=0.15)
    assert geography.greedy_routes(matrix, places, np.array([[0, 9999], [50, 9000]])).min() > 0


def test_in_a_complete_graph_the_chance_of_a_tie_is_one_at_any_distance():
    rng = np.random.default_rng(0)
    bands = geography.ties_by_distance(
        from_networkx(nx.complete_graph(40)), rng.random((40, 3)) * 99, rng
    )
    assert bands["pairs"].sum() == 40 * 39 / 2
    assert (bands["chance"] == 1).all()


def test_a_greedy_route_counts_its_steps_or_meets_a_dead_end():
    places = np.array([[0.0, 0, 0], [1, 0, 0], [2, 0, 0], [-1, 0, 0]])
    matrix = from_pairs([(0, 1), (1, 2), (2, 3)], 4)
    assert geography.greedy_routes(matrix, places, np.array([[0, 2], [0, 3]])).tolist() == [2, -1]


def test_singular_values_are_those_of_networkxs_normalised_matrix():
    graph = nx.connected_watts_strogatz_graph(400, 4, 0.2, seed=1)
    exact = np.sort(abs(1 - nx.normalized_laplacian_spectrum(graph)))[::-1]
    found = hardness(
        as_undirected(from_networkx(graph)), np.zeros(400, bool), np.random.default_rng(0)
    )
    np.testing.assert_allclose(found.singular_values["plain"], exact[:15], atol=2e-3)


@pytest.mark.parametrize(
    ("name", "settings", "imitates", "message"),
    [
        ("klineberg", {}, False, "nearest is kleinberg"),
        ("caves", {}, True, "cannot imitate"),
        ("copying", {"density": 0.5}, False, "no use for generate.density"),
        ("bter", {"nodes": 50}, True, "no use for generate.nodes"),
    ],
)
def test_an_unknown_model_or_a_setting_that_it_does_not_use_is_refused(
    name, settings, imitates, message
):
    with pytest.raises(InputError, match=message):
        models.checked_model(name, GenerateSettings(**settings), imitates=imitates)
