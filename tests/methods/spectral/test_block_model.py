"""The default algorithm's levels and confidence, and SpokEn's surprise, against known truths."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from sklearn.metrics import adjusted_mutual_info_score as ami

from callweave import autopart, spectral_communities, spoken
from callweave.errors import InputError
from callweave.methods.spectral.confidence import chance_of_being_apart
from callweave.methods.spectral.graph import Graph
from callweave.methods.spectral.ties import Ties
from tests.support import public as public_graphs
from tests.support.carrier import carrier_graph, generate_carrier
from tests.support.graphs import (
    any_graph,
    country_graph,
    from_networkx,
    from_pairs,
    giant,
    is_each_connected,
    is_right,
    planted,
    random_graph,
)


def test_the_karate_club_splits_into_its_two_factions():
    club = nx.karate_club_graph()
    labels = spectral_communities(from_networkx(club)).labels
    assert (
        is_right(labels, np.array([club.nodes[n]["club"] == "Officer" for n in club], int)).sum()
        >= 32
    )
    assert labels.max() == 1


@pytest.mark.parametrize("nodes", [30, 100, 1000])
@pytest.mark.parametrize("degree", [3, 6, 20])
def test_a_random_graph_is_one_community_at_one_level(nodes, degree):
    for seed in range(4):
        found = spectral_communities(random_graph(nodes, degree, heavy_tailed=seed % 2, seed=seed))
        assert (len(found.paths), len(found.levels)) == (1, 1)


@given(any_graph())
def test_levels_are_nested_connected_and_hold_the_labels(matrix):
    found = spectral_communities(matrix)
    assert 1 <= len(found.levels) <= 6
    assert any(np.array_equal(level, found.labels) for level in found.levels)
    assert all(is_each_connected(matrix, level) for level in found.levels)
    for coarse, fine in pairwise(found.levels):
        assert len(set(zip(coarse, fine, strict=True))) == len(set(fine)) > len(set(coarse))
    assert ((found.confidence >= 0) & (found.confidence <= 1)).all()


def test_planted_regions_and_their_towns_are_each_a_level():
    rng, town = np.random.default_rng(0), np.arange(1600) // 100
    chance = np.select(
        [town[:, None] == town, town[:, None] // 4 == town // 4], [0.1, 0.012], 0.0003
    )
    levels = spectral_communities(
        from_pairs(np.argwhere(np.triu(rng.random(chance.shape) < chance)), 1600)
    ).levels
    for truth in (town, town // 4):
        assert max(ami(truth, level) for level in levels) > 0.95


def test_confidence_matches_the_share_of_correct_labels():
    blocks, truth = planted([250] * 16, 0.02, 0.0008, seed=1)
    matrix, rows = giant(blocks)
    found = spectral_communities(matrix)
    right = is_right(found.labels, truth[rows])
    for least, most in ((0.4, 0.7), (0.85, 0.95), (0.99, 1.01)):
        band = (least <= found.confidence) & (found.confidence < most)
        assert right[band].mean() == pytest.approx(found.confidence[band].mean(), abs=0.07)


def test_confidence_allows_for_households_and_workplaces():
    matrix, towns = carrier_graph(8000, seed=3)
    found = spectral_communities(matrix)
    right = is_right(found.labels, towns)
    band = (found.confidence >= 0.8) & (found.confidence < 0.99) & (np.diff(matrix.indptr) > 3)
    assert band.sum() > 500
    assert right[band].mean() == pytest.approx(found.confidence[band].mean(), abs=0.05)


def test_a_town_that_was_merged_into_another_is_doubted():
    matrix, town = planted([300, 100, 300], 0.06, 0.002)
    ties = Ties.of(Graph.of(matrix), np.zeros(700, bool), triangles=None)
    doubt = chance_of_being_apart(ties, np.int32(town == 2), np.int32(town))
    assert (doubt[town == 1] > 0.8).all()
    assert not doubt[town != 1].any()


@pytest.mark.parametrize(
    ("name", "tuned_leiden"), [("uk-faculty", 0.907), ("email-eu-core", 0.694)]
)
def test_the_best_level_equals_leiden_at_its_best_resolution(public, name, tuned_leiden):
    public(name if name in public_graphs.LABELLED else f"labelled/{name}")
    matrix, truth = public_graphs.labelled_graph(name)
    levels = spectral_communities(matrix).levels
    assert max(ami(truth[truth >= 0], level[truth >= 0]) for level in levels) > tuned_leiden - 0.001


def test_any_level_can_be_the_communities_and_stays_so_in_a_warm_start():
    matrix = country_graph(6000)[0]
    found = spectral_communities(matrix)
    depth = next(n for n, level in enumerate(found.levels) if level is found.labels)
    for step in (-1, 1):
        chosen = spectral_communities(matrix, level=step)
        assert ami(chosen.labels, found.levels[depth + step]) == pytest.approx(1)
        assert len(set(chosen.paths)) == chosen.labels.max() + 1
        later = spectral_communities(matrix, level=step, start=chosen.labels)
        assert ami(chosen.labels, later.labels) > 0.9
    with pytest.warns(UserWarning, match="levels run from"):
        assert spectral_communities(matrix, level=-5).labels.max() == found.levels[0].max()


def test_faint_divisions_lower_no_confidence_and_no_level_breaks_a_clique():
    chances = np.kron(np.eye(4), np.full((4, 4), 0.158)) + 0.24 * np.eye(16) + 0.002
    found = spectral_communities(
        from_networkx(nx.stochastic_block_model([50] * 16, chances, seed=0))
    )
    assert found.confidence.min() > 0.9
    finest = spectral_communities(from_networkx(nx.ring_of_cliques(30, 5))).levels[-1]
    assert np.bincount(finest).tolist() == [5] * 30


def test_the_rules_of_the_second_release_give_its_levels(public):
    public("football")
    found = spectral_communities(public_graphs.labelled_graph("football")[0], rules="0.2.0")
    assert [level.max() + 1 for level in found.levels] == [4, 10, 12]


def test_a_clique_is_less_surprising_in_a_village_than_across_the_country():
    matrix, town = planted([60, *[400] * 5], 0.02, 0.0005)
    rng, village = np.random.default_rng(1), np.flatnonzero(town == 0)
    near, far = village[:14], rng.choice(np.flatnonzero(town > 0), 14, replace=False)
    pairs = [np.argwhere(matrix.toarray()), rng.choice(village, (250, 2))]
    pairs += [[(a, b) for a in group for b in group] for group in (near, far)]
    found = spoken(from_pairs(np.concatenate(pairs), len(town)), communities=town)
    assert [set(group) for group in found.groups] == [set(far), set(near)]
    assert found.surprises[0] > found.surprises[1] + 50


@pytest.mark.slow
def test_autoparts_cost_varies_by_at_most_two_percent_between_seeds():
    carrier = generate_carrier(8000, rng := np.random.default_rng(0))
    ties = carrier.ties.where(carrier.is_own[carrier.ties.ends].any(axis=1))
    matrix = giant(from_pairs(ties.ends[rng.poisson(ties.rate) > 3], len(carrier.is_own)))[0]
    bits = [autopart(matrix, seed).bits for seed in range(8)]
    assert max(bits) <= 1.02 * min(bits)


def test_small_cliques_in_a_ring_are_communities_and_large_ones_are_surprising_spokes():
    assert len(spectral_communities(from_networkx(nx.ring_of_cliques(10, 4))).paths) == 10
    assert min(spoken(from_networkx(nx.ring_of_cliques(10, 10))).surprises) > 10


@pytest.mark.parametrize("labels", [[0.5] * 9, [-1] * 9, ["a"] * 9])
def test_surprise_refuses_labels_that_name_no_community(labels):
    with pytest.raises(InputError, match="whole numbers from 0"):
        spoken(np.ones((9, 9)), communities=labels)


def test_nobody_in_a_connected_graph_is_a_community_alone():
    graph = nx.powerlaw_cluster_graph(3000, 4, 0.5, seed=1)
    assert np.bincount(spectral_communities(nx.to_scipy_sparse_array(graph)).labels).min() > 1
