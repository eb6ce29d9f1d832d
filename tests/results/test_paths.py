"""Paths and neighbourhoods agree with NetworkX, with and without the index."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import callweave
from callweave import InputError, open_run
from callweave.pipeline.stages import lookup_index
from callweave.results.network import Arcs, Network
from callweave.results.paths import cheapest_path
from callweave.results.run import Run
from tests.support.commands import exit_status, written
from tests.support.graphs import rows_of
from tests.support.stored import FEBRUARY

NODES = st.integers(0, 15)


def network_of(graph, services):
    """Return a graph on the nodes 0 to 15 as a network in two parts."""
    arcs = sorted((u, v, calls) for u, v, calls in graph.to_directed().edges(data="calls"))
    columns = np.array(arcs, np.int32).reshape(-1, 3).T
    parts = [Arcs(*columns[:, at::2], np.zeros_like(columns[2, at::2])) for at in (0, 1)]
    return Network(pa.array(map(str, range(16))), parts, np.isin(range(16), list(services)))


def cost_of(graph, path, services):
    steps = sum(1 + 1 / graph.edges[step]["calls"] for step in pairwise(path))
    return steps + 1000 * len(set(path[1:-1]) & services)


def least_cost(graph, a, b, services):
    def cost(u, v, edge):
        return 1 + 1 / edge["calls"] + (1000 if v in services and v != b else 0)

    return nx.dijkstra_path_length(graph, a, b, cost)


def edge_graph(run):
    return nx.Graph((row["src"], row["dst"], row) for row in run["edges"].to_pylist())


@settings(max_examples=300)
@given(
    st.lists(st.tuples(NODES, NODES, st.sampled_from([1, 1, 2, 9, 300])), min_size=8, max_size=40),
    st.sets(NODES, max_size=4),
    NODES,
    NODES,
)
def test_a_path_costs_what_dijkstras_does(edges, services, a, b):
    graph = nx.empty_graph(16)
    graph.add_edges_from((u, v, {"calls": calls}) for u, v, calls in edges if u != v)
    path = cheapest_path(network_of(graph, services), a, b)
    if nx.has_path(graph, a, b):
        assert (path[0], path[-1]) == (a, b)
        assert cost_of(graph, path, services) == pytest.approx(least_cost(graph, a, b, services))
    else:
        assert path is None


@pytest.fixture(scope="module")
def indexed(tmp_path_factory):
    """A run with an index of several files, and two service numbers."""
    folder, rng = tmp_path_factory.mktemp("paths"), np.random.default_rng(0)
    pairs = rng.integers(0, 400, (900, 2))
    calls = [(f"+3460000{a:04}", f"+3460000{b:04}") for a, b in pairs[rng.zipf(1.3, 6000) % 900]]
    calls += [(f"+3460000{n:04}", "help") for n in range(0, 500, 7)]
    log = written(folder / "calls.csv", calls, "caller,callee")
    avoided = written(folder / "avoided.csv", [["help"], [calls[0][0]]], "id")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lookup_index, "MIN_EDGES_TO_INDEX", 0)
        patch.setattr("callweave.engines.tables.ROWS_PER_BATCH", 200)
        chosen = {"methods": "spectral", "exclude.list": str(avoided)}
        callweave.run(log, folder / "run", settings=chosen)
    return open_run(folder / "run")


@pytest.mark.parametrize("kind", ["indexed", "without its index", "released"])
def test_the_paths_and_neighbourhoods_of_a_run_are_those_of_networkx(indexed, kind):
    run = {
        "indexed": indexed,
        "without its index": Run(indexed.folder, indexed.manifest | {"metrics": {}}),
        "released": open_run(FEBRUARY),
    }[kind]
    graph, services = edge_graph(run), set(run["excluded"]["id"].to_pylist())
    for a, b in np.random.default_rng(1).choice(sorted(graph), (25, 2)).tolist():
        path = run.path(a, b)
        assert (path is not None) == nx.has_path(graph, a, b)
        if path:
            assert cost_of(graph, path, services) == pytest.approx(
                least_cost(graph, a, b, services)
            )
    for hops in (0, 1, 2, 50):
        rows = [row for *_, row in nx.ego_graph(graph, a, hops).edges(data=True)]
        assert run.around(a, hops).to_pylist() == sorted(rows, key=lambda r: (r["src"], r["dst"]))


def test_the_command_prefers_strong_ties_and_admits_a_service(tmp_path, capsys):
    strays = [("ana", "x"), ("x", "eva")]
    friends = [("ana", "ben"), ("ben", "ana"), ("cat", "ben"), ("cat", "eva")] * 10
    others = [("ana", "bank"), ("eva", "bank"), ("zoe", "bank")] * 50 + [("tom", "tim")]
    log = written(tmp_path / "calls.csv", strays + friends + others, "caller,callee")
    bank = written(tmp_path / "bank.csv", [["bank"]], "id")
    callweave.run(
        log, out := tmp_path / "run", settings={"methods": "spectral", "exclude.list": str(bank)}
    )

    def printed(a, b):
        assert exit_status("path", out, a, b) == 0
        return capsys.readouterr().out.splitlines()

    capsys.readouterr()
    assert printed("ana", "eva") == [
        "Connected in 3 steps.",
        "ana",
        "  | 20 calls (10 made, 10 received)",
        "ben",
        "  | 10 calls (0 made, 10 received)",
        "cat",
        "  | 10 calls (10 made, 0 received)",
        "eva",
    ]
    assert "only through an excluded number" in printed("ana", "zoe")[0]
    assert printed("ana", "tom") == ["No route joins the two numbers."]
    assert exit_status("path", out, "ana", "+34600111222") == 2
    assert "The second number is in no accepted call" in capsys.readouterr().err


def test_a_weighted_edge_list_goes_by_its_weights(tmp_path, monkeypatch):
    rows = [
        ("a", "x", 0.1),
        ("x", "b", 0.1),
        ("a", "y", 0.9),
        ("y", "b", 0.8),
        ("a", "z", 0.2),
        ("z", "b", 0.3),
    ]
    edges = written(tmp_path / "edges.csv", rows, "source,target,weight")
    for least in (0, 100):
        monkeypatch.setattr(lookup_index, "MIN_EDGES_TO_INDEX", least)
        callweave.run(edges, out := tmp_path / str(least), settings={"methods": "spectral"})
        assert open_run(out).path("a", "b") == ["a", "y", "b"]


@pytest.mark.parametrize("unit", [0.001, 1000])
def test_the_unit_of_the_weights_does_not_change_a_path(tmp_path, capsys, unit):
    rows = [(*pair, unit) for pair in ("ax", "xb")] + [(*p, 900 * unit) for p in ("ac", "cd", "db")]
    edges = written(tmp_path / "edges.csv", rows, "source,target,weight")
    callweave.run(edges, out := tmp_path / "run", settings={"methods": "spectral"})
    assert exit_status("path", out, "a", "b") == 0
    assert capsys.readouterr().out.count(f"weight {900 * unit:g}") == 3


def test_numbers_are_taken_in_any_spelling_and_bad_arguments_refused():
    run, edge = open_run(FEBRUARY), rows_of(FEBRUARY, "edges")[0]
    assert run.path(f"00 {edge['src'][1:]}", int(edge["dst"])) == [edge["src"], edge["dst"]]
    assert run.path(edge["src"], edge["src"]) == [edge["src"]]
    with pytest.raises(InputError, match="no accepted call"):
        run.around("+34600111222")
    with pytest.raises(InputError, match="hops"):
        run.around(edge["src"], -1)
