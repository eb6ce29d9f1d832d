"""`generate` imitates a graph, is reproducible, and keeps to the driver's budget."""

import networkx as nx
import pytest
from scipy.stats import ks_2samp

from tests.support.commands import exit_status, finished, written


def graph_of(run):
    return nx.Graph(zip(*run["edges"].to_pydict().values(), strict=True))


def degrees_of(graph):
    return [degree for _, degree in graph.degree]


def test_bter_imitates_a_graph_at_twice_its_size_and_holds_nothing_of_it(tmp_path):
    real = nx.powerlaw_cluster_graph(3000, 4, 0.6, seed=1)
    like = written(tmp_path / "real.csv", ((f"s{u}", f"s{v}") for u, v in real.edges), "src,dst")
    run = finished(tmp_path / "run", "generate", "bter", "--like", like, "--scale", 2)
    made = graph_of(run)
    assert made.number_of_edges() == pytest.approx(2 * real.number_of_edges(), 0.05)
    assert nx.transitivity(made) == pytest.approx(nx.transitivity(real), abs=0.02)
    assert ks_2samp(degrees_of(made), degrees_of(real)).statistic < 0.05
    assert sorted(run) == ["edges", "truth"]
    assert not any(node.startswith("s") for node in made)


def test_bter_depends_on_its_seed_and_not_on_the_threads(tmp_path):
    def edges(name, *arguments):
        run = finished(tmp_path / name, "generate", "bter", "--nodes", 3000, *arguments)
        return sorted(zip(*run["edges"].to_pydict().values(), strict=True))

    first = edges("first")
    assert len(set(first)) == len(first) == pytest.approx(15_000, 0.05)
    assert edges("again", "--set", "driver.threads=3") == first != edges("other", "--seed", 1)


def test_a_model_too_large_for_the_driver_is_refused(tmp_path, capsys):
    assert exit_status("generate", "caves", "--nodes", 10**7, "--out", tmp_path / "run") == 2
    assert "use bter" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()
