"""Tests of the link measures that run on the engine, and of their precision and recall."""

from itertools import combinations

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from sklearn.metrics import average_precision_score
from sklearn.metrics.pairwise import cosine_similarity

from callweave.links import ranking
from callweave.links.contacts import contacts_of
from callweave.links.neighbourhood import neighbourhood_scores, shortlisted
from callweave.links.similar import similar_pairs
from callweave.settings.side_jobs import LinkSettings
from callweave.settings.tree import Settings
from tests.support.frames import frame

GRAPH = nx.powerlaw_cluster_graph(60, 2, 0.6, seed=3)
nx.set_edge_attributes(GRAPH, {(u, v): 1 + (u * v) % 7 for u, v in GRAPH.edges}, "weight")
COSINES = cosine_similarity(nx.to_numpy_array(GRAPH, range(60)))
ORACLES = {
    "common_neighbours": lambda g, pairs: ((*p, len(nx.common_neighbors(g, *p))) for p in pairs),
    "jaccard": nx.jaccard_coefficient,
    "cosine": lambda _, pairs: ((u, v, COSINES[u, v]) for u, v in pairs),
    "adamic_adar": nx.adamic_adar_index,
    "preferential": nx.preferential_attachment,
}


def ties_of(spark, graph):
    """Return a NetworkX graph as a frame of `u`, `v` and `strength`, with each edge both ways."""
    u, v, strength = zip(*graph.to_directed().edges(data="weight", default=1), strict=True)
    return frame(spark, pa.table({"u": u, "v": v, "strength": np.array(strength, float)}))


@pytest.mark.parametrize("measure", ORACLES)
def test_the_best_new_pairs_and_the_ties_have_networkxs_scores(spark, measure):
    ties, settings = ties_of(spark, GRAPH), LinkSettings(top=4)
    found = shortlisted(neighbourhood_scores(ties, measure, settings), ties, 4).collect()
    for u in GRAPH:
        pairs = [(u, v) for v in GRAPH if v != u]
        exact = {v: score for _, v, score in ORACLES[measure](GRAPH, pairs) if score}
        own = {row.v: row.score for row in found if row.u == u}
        assert own == pytest.approx({v: exact[v] for v in own})
        assert own.keys() >= exact.keys() & set(GRAPH[u])
        best, kept = (sorted(s[v] for v in s if v not in GRAPH[u]) for s in (exact, own))
        assert kept == pytest.approx(best[-4:])


def test_the_pairs_through_a_hub_grow_with_its_degree_and_not_its_square(spark):
    ties = ties_of(spark, nx.star_graph(3000))
    scores = neighbourhood_scores(ties, "adamic_adar", LinkSettings(hub_size=100)).collect()
    assert len(scores) == 3000 * 10 - 10
    assert scores[0].score == pytest.approx(1 / np.log(3000))


@pytest.mark.parametrize("threshold", [0.2, 0.5])
def test_min_hash_finds_every_pair_above_the_threshold(spark, work, threshold):
    scored = nx.jaccard_coefficient(GRAPH, list(combinations(range(60), 2)))
    expected = sorted(row for row in scored if row[2] >= threshold)
    assert len(expected) > 5
    found = similar_pairs(ties_of(spark, GRAPH), threshold, 1000, work)
    assert sorted(map(tuple, found.collect())) == expected


@pytest.mark.parametrize(
    ("graph", "of_a", "of_b"), [("undirected", 8, 8), ("directed", 8, None), ("reversed", None, 8)]
)
def test_the_graph_setting_decides_which_end_of_a_one_way_edge_has_a_neighbour(
    spark, graph, of_a, of_b
):
    edge = {"u": [1], "v": [2], "calls": [2], "calls_forward": [2], "duration": [8.0]}
    edge |= {
        name: pa.array([None], pa.int64())
        for name in ("first_forward", "first_backward", "last_call")
    }
    settings = Settings(links={"graph": graph}, ties={"rule": "any"})
    rows = contacts_of(frame(spark, pa.table(edge)), settings).collect()
    assert [row.strength if row.is_tie else None for row in rows] == [of_a, of_b]


def test_average_precision_equals_scikit_learns_and_counts_what_was_not_listed():
    rng = np.random.default_rng(0)
    level, is_hit = rng.integers(300, size=2000) / 100, rng.random(2000) < 0.2
    columns = {"level": level, "is_new": np.ones(2000, bool), "pairs": np.ones(2000, int)}
    levels = pa.table(columns | {"hits": is_hit * 1, "weight": is_hit * level})
    figures, points = ranking.precision_recall_curve(levels, 2 * is_hit.sum(), 4 * is_hit @ level)
    assert figures == pytest.approx(
        {
            "average_precision": average_precision_score(is_hit, level) / 2,
            "precision": is_hit.mean(),
            "recall": 0.5,
            "weighted_recall": 0.25,
        }
    )
    for point in points.to_pylist():
        assert point["precision"] == is_hit[np.exp(level) >= point["threshold"]].mean()
