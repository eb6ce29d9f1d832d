"""Tests of which edges become ties, and of their weights and similarities."""

import math

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from callweave.graph.ties import weighted_ties
from callweave.ingest.log import open_inputs
from callweave.settings.tree import Settings, TieSettings
from tests.support.frames import frame
from tests.support.parsed import edges_in


def node(number):
    """Return a node that sorts at random, as a hash does, and ends in the number."""
    return int(np.random.default_rng(number).integers(10**12)) * 1000 + number


def ties_of(spark, graph, **settings):
    """Run `weighted_ties` on a NetworkX graph, and return its rows by pair of nodes.

    An edge has three calls, one of them forward, unless its attributes say otherwise.
    """
    rows = [
        {"u": node(u), "v": node(v), "calls": 3, "calls_forward": 1, "duration": 9.0} | data
        for u, v, data in graph.edges(data=True)
    ]
    edges = frame(spark, pa.Table.from_pylist(rows))
    ties = weighted_ties(edges, TieSettings(rule="mutual", **settings)).collect()
    return {(tie.u % 1000, tie.v % 1000): tie for tie in ties}


@pytest.mark.parametrize(
    "weighting",
    ["unweighted", "calls", "log_duration", "log_cost", "jaccard", "duration_jaccard", "cosine"],
)
def test_each_weighting_equals_its_dense_definition(spark, weighting):
    graph, rng = nx.karate_club_graph(), np.random.default_rng(0)
    for *_, data in graph.edges(data=True):
        data.update(duration=rng.uniform(0.1, 500), cost=rng.uniform(0, 0.1))
    seconds = nx.to_numpy_array(graph, weight="duration")
    ties = ties_of(spark, graph, weight=weighting)
    for u, v, jaccard in nx.jaccard_coefficient(graph, graph.edges):
        a, b = seconds[u], seconds[v]
        expected = {
            "unweighted": 1,
            "calls": 3,
            "log_duration": 1 + max(0, math.log(a[v])),
            "log_cost": 1 + max(0, math.log(100 * graph[u][v]["cost"])),
            "jaccard": 1 + jaccard,
            "duration_jaccard": 1 + (a + b)[a * b > 0].sum() / (a + b).sum(),
            "cosine": 1 + a @ b / math.sqrt((a @ a) * (b @ b)),
        }
        assert ties[u, v].weight == pytest.approx(expected[weighting])
        assert ties[u, v].jaccard == jaccard


@pytest.mark.usefixtures("generated_code")
def test_sketches_of_hubs_estimate_jaccard_and_cosine_without_bias(spark):
    graph = nx.gnp_random_graph(240, 0.7, seed=1)  # every degree exceeds the sketch's size
    ties = ties_of(spark, graph, weight="cosine", sketch_size=128)
    adjacency = nx.to_numpy_array(graph)
    common, degree = adjacency @ adjacency, adjacency.sum(axis=1)
    u, v = np.array(list(ties)).T
    jaccard = np.array([tie.jaccard for tie in ties.values()])
    cosine = np.array([tie.weight - 1 for tie in ties.values()])
    for errors in (
        jaccard - common[u, v] / (degree[u] + degree[v] - common[u, v]),
        cosine - common[u, v] / np.sqrt(degree[u] * degree[v]),
    ):
        assert abs(errors.mean()) < 0.01
        assert 0 < errors.std() < 0.05  # a sample of 128 gives at most 0.044


def test_one_way_edges_count_neither_as_ties_nor_as_neighbours(spark):
    graph = nx.Graph([(0, 1), (1, 2), (0, 2, {"calls_forward": 3}), (2, 3, {"calls_forward": 0})])
    ties = ties_of(spark, graph, weight="jaccard")
    assert {pair: tie.jaccard for pair, tie in ties.items()} == {(0, 1): 0, (1, 2): 0}


def test_an_edge_listed_both_ways_keeps_its_weight(engine, tmp_path):
    (log := tmp_path / "edges.csv").write_text("src,dst,weight\na,b,2.5\nb,a,2.5\nc,b,1e-9\n")
    edges = edges_in(open_inputs(engine, [str(log)], Settings())).collect()
    assert {(e.src, e.dst): e.listed_weight for e in edges} == {("a", "b"): 2.5, ("b", "c"): 1e-9}
