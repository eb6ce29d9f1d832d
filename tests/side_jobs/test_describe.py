"""The statistics of `describe` equal those of NetworkX."""

from collections import Counter

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest

from callweave.graph import bow_tie
from callweave.graph.components import Components
from callweave.settings.tree import ComponentSettings
from tests.support.browser import opened
from tests.support.commands import exit_status, finished, written
from tests.support.frames import frame


def some_calls():
    """Return a clustered directed graph in which every part of the bow-tie has nodes."""
    rng, friends = np.random.default_rng(0), nx.powerlaw_cluster_graph(250, 2, 0.7, seed=1)
    friends.add_edges_from([(300, 301), (301, 302)])
    return nx.DiGraph([pair for pair in friends.to_directed().edges if rng.random() < 0.6])


def parts_by_networkx(graph):
    """Return each node's part of the bow-tie, computed with NetworkX."""
    centre = max(nx.strongly_connected_components(graph), key=len)
    one = min(centre)
    layers = {
        "apart": graph,
        "tendrils": nx.node_connected_component(graph.to_undirected(), one),
        "out": nx.descendants(graph, one),
        "in": nx.ancestors(graph, one),
        "centre": centre,
    }
    return {node: part for part, nodes in layers.items() for node in nodes}


def test_the_description_equals_networkxs_and_its_page_is_drawn(tmp_path, browser):
    arcs = some_calls()
    graph, edges = arcs.to_undirected(), written(tmp_path / "edges.csv", arcs.edges, "src,dst")
    places = written(tmp_path / "places.csv", ((v, v / 100, v % 7) for v in arcs), "id,lat,lon")
    run = finished(tmp_path / "run", "describe", edges, "--attributes", places)

    metrics, parts, triangles = (
        run.manifest["metrics"],
        parts_by_networkx(arcs),
        nx.triangles(graph),
    )
    assert len(set(parts.values())) == 5
    assert {int(row.pop("id")): row for row in run["statistics"].to_pylist()} == {
        v: {
            "part": parts[v],
            "degree": graph.degree(v),
            "triangles": triangles[v],
            "out_degree": arcs.out_degree(v),
            "in_degree": arcs.in_degree(v),
        }
        for v in graph
    }
    expected = {
        "reciprocity": nx.reciprocity(arcs),
        "global_clustering": nx.transitivity(graph),
        "mean_clustering": nx.average_clustering(graph),
        "triangles": sum(triangles.values()) / 3,
        "components": nx.number_connected_components(graph),
        "largest_component": max(map(len, nx.connected_components(graph))),
        "located": len(graph),
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert metrics["bow_tie"] == Counter(parts.values())
    assert metrics["eigenvalues"][0] == pytest.approx(max(nx.adjacency_spectrum(graph).real), 1e-3)
    for row in run["degrees"].drop_null().to_pylist():
        own = [v for v in graph if graph.degree(v) == row["degree"]]
        assert row["subscribers"] == len(own)
        assert row["clustering"] == pytest.approx(nx.average_clustering(graph, own) if own else 0)
    with opened(browser, run.folder / "report.html") as page:
        assert page.locator("figure canvas").count() == 8
        assert f"{metrics['global_clustering']:.4f} overall" in page.inner_text("main")
    assert exit_status("lookup", run.folder, "1") == 2


def test_the_bow_tie_on_engine_equals_networkxs(spark, work):
    graph = nx.DiGraph([(1, 2), (2, 3), (3, 1), (4, 1), (3, 5), (4, 6), (7, 8), (8, 7)])
    graph.add_edges_from([(7, 9), (10, 7), (7, 11)])  # a busier node, in a smaller centre
    src, dst = zip(*graph.edges, strict=True)
    arcs = frame(spark, pa.table({"src": src, "dst": dst}))
    components = Components(work, ComponentSettings())
    assert dict(bow_tie.bow_tie_on_engine(arcs, work, components).collect()) == parts_by_networkx(
        graph
    )


def test_a_log_without_ties_is_described_and_no_folder_is_left(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "calls.csv", [(1, 2), (2, 3)], "caller,callee")
    assert exit_status("describe", "calls.csv") == 0
    assert "3 subscribers (0 excluded), 2 edges, 0 ties" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["calls.csv"]
