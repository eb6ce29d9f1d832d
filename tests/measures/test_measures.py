"""Tests of the measures of a partition against NetworkX, scikit-learn and small worked cases."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from sklearn.metrics import normalized_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

from callweave.measures.agreement import community_agreement, partition_agreement
from callweave.measures.partition import CommunityGraph, community_measures, partition_measures


def community_graph(graph, labels):
    """Return the `CommunityGraph` of a NetworkX graph whose nodes have these community labels."""
    ties, weight = Counter(), Counter()
    for u, v, w in graph.edges(data="weight", default=1):
        pair = tuple(sorted((labels[u], labels[v])))
        ties[pair] += 1
        weight[pair] += w
    a, b = np.array(list(ties)).T
    return CommunityGraph(
        np.bincount(labels), a, b, *(np.array([*c.values()]) for c in (ties, weight))
    )


def test_modularity_and_conductance_equal_networkx():
    graph, labels = nx.karate_club_graph(), np.arange(34) // 12
    parts = [set(np.flatnonzero(labels == c).tolist()) for c in range(3)]
    summary = community_graph(graph, labels)
    assert partition_measures(summary)["modularity"] == pytest.approx(
        nx.community.modularity(graph, parts)
    )
    assert community_measures(summary)["conductance"] == pytest.approx(
        [nx.conductance(graph, part, weight="weight") for part in parts]
    )


def test_cluster_ratios_and_normalized_modularity_of_a_path_match_a_worked_case():
    graph = nx.Graph()  # 0 - 1 | 2 - 3 - 4 | 5
    graph.add_weighted_edges_from([(0, 1, 1), (1, 2, 2), (2, 3, 1), (3, 4, 1), (4, 5, 5)])
    measures = partition_measures(community_graph(graph, [0, 0, 1, 1, 1, 2]))
    assert measures["cluster_ratio"] == pytest.approx(2 / (2 * (6 + 2 + 3)))
    assert measures["weighted_cluster_ratio"] == pytest.approx(7 / (2 * (2 * 6 + 5 * 3)))
    assert measures["normalized_modularity"] == pytest.approx(
        3 * (0.1 - 0.2**2) + 2 * (0.2 - 0.55**2) + 6 * (0 - 0.25**2)
    )


def test_purity_and_entropy_match_a_worked_case():
    table = csr_array([[2, 2], [4, 0], [0, 0]])
    each = community_agreement(table)
    np.testing.assert_allclose(each["purity"], [0.5, 1, np.nan])
    np.testing.assert_allclose(each["entropy"], [1, 0, np.nan], atol=1e-12)
    whole = partition_agreement(table)
    assert (whole["purity"], whole["entropy"]) == pytest.approx((0.75, 0.5))


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1))
def test_nmi_equals_scikit_learn(pairs):
    labels, values = zip(*pairs, strict=True)
    found = partition_agreement(csr_array(contingency_matrix(labels, values)))["nmi"]
    assert found == pytest.approx(normalized_mutual_info_score(labels, values), abs=1e-9)
