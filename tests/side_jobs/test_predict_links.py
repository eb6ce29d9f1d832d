"""The candidates, evaluation and error messages of `predict-links`."""

import networkx as nx
import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from tests.support.browser import opened
from tests.support.commands import exit_status, finished, written

JANUARY = 1_767_225_600
DAYS = 86_400


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Return a log of two months in which triangles close, and the graph of each month.

    Each tie has one call of a minute in each direction.
    """
    graph, rng = nx.gnm_random_graph(300, 500, seed=1), np.random.default_rng(0)
    born = [(*pair, 0) for pair in graph.edges]
    for day in np.linspace(0, 58, 1500):
        friends = list(graph[rng.integers(300)])
        if len(friends) > 1 and not graph.has_edge(*(pair := rng.choice(friends, 2, False))):
            graph.add_edge(*pair.tolist())
            born.append((*pair.tolist(), day))
    born += [(u, v, 40) for u, v, _ in born[:100]]
    calls = [
        (*pair, int(JANUARY + day * DAYS), 60) for *ends, day in born for pair in (ends, ends[::-1])
    ]
    path = written(
        tmp_path_factory.mktemp("links") / "calls.csv", calls, "caller,callee,start,duration"
    )
    months = (
        nx.Graph([(str(u), str(v)) for u, v, day in born if (day >= 31) == n]) for n in (0, 1)
    )
    return path, *months


def test_the_test_period_evaluates_the_candidates_without_changing_them(log, tmp_path, browser):
    path, earlier, later = log
    run = finished(
        *(tmp_path / "tested", "predict-links", path, "--test-period", "2026-02"),
        *("--measures", "combined,katz", "--top", 5, "--set", "links.min_jaccard=0.5"),
    )
    rows = run["candidates"].sort_by([("id", "ascending"), ("rank", "ascending")]).to_pylist()
    assert [(row["id"], row["rank"]) for row in rows] == [
        (node, rank) for node in sorted(earlier) for rank in range(1, 6)
    ]
    assert not any(
        earlier.has_edge(r["id"], r["candidate"]) or r["id"] == r["candidate"] for r in rows
    )

    scores = {
        frozenset([r["id"], r["candidate"]]): r["score"]
        for r in sorted(rows, key=lambda r: r["score"])
    }
    ties = later.subgraph(earlier).edges
    new = {frozenset(pair) for pair in ties if not earlier.has_edge(*pair)}
    is_hit, metrics = [pair in new for pair in scores], run.manifest["metrics"]
    figures = {(row["measure"], row["links"]): row for row in metrics["evaluation"]}
    assert metrics["test_links"] == {"all": len(ties), "new": len(new)}
    own, recall = figures["combined", "new"], sum(is_hit) / len(new)
    average = average_precision_score(is_hit, list(scores.values())) * recall
    assert [
        own[name] for name in ("average_precision", "precision", "recall", "weighted_recall")
    ] == (pytest.approx([average, np.mean(is_hit), recall, recall], 1e-3))
    assert own["average_precision"] > 0.9 * figures["adamic_adar", "new"]["average_precision"] > 0
    assert figures["combined", "all"]["recall"] == (sum(is_hit) + len(ties) - len(new)) / len(ties)
    similar = {(r["src"], r["dst"]) for r in run["similar_pairs"].to_pylist()}
    assert similar
    assert all(j >= 0.5 and u < v for u, v, j in nx.jaccard_coefficient(earlier, similar))
    with opened(browser, run.folder / "report.html") as page:
        assert page.locator("figure canvas").count() == 5

    header, *lines = path.read_text().splitlines()
    january = [[line] for line in reversed(lines) if int(line.split(",")[2]) < JANUARY + 31 * DAYS]
    alone = finished(
        tmp_path / "alone",
        "predict-links",
        written(tmp_path / "a.csv", january, header),
        "--top",
        5,
    )
    assert (
        alone["candidates"].sort_by([("id", "ascending"), ("rank", "ascending")]).to_pylist()
        == rows
    )


def test_a_tiny_graph_gets_fixed_weights_and_its_ties_may_be_listed(tmp_path):
    edges = written(tmp_path / "edges.csv", [("a", "b", np.e), ("b", "c", 1)], "src,dst,weight")
    run = finished(tmp_path / "run", "predict-links", edges, "--set", "links.existing=true")
    rows = sorted(
        (r["rank"], r["candidate"], r["is_new"], int(r["score"]))
        for r in run["candidates"].to_pylist()
        if r["id"] == "a"
    )
    assert rows == [(1, "b", False, 2), (2, "c", True, 0)]
    assert "fixed weights" in run.manifest["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--period", "2026-01..2026-02", "--test-period", "2026-02"], "must begin after"),
        (["--period", "2026-02", "--test-period", "2026-01"], "must begin after"),
        (["--test", "SAME"], "among those trained on"),
        (["--test", "absent.csv"], "no such file"),
        (["--measures", "adamic"], "It should be"),
        (["--set", "driver.memory_gb=0.0001"], "--measures adamic_adar"),
    ],
)
def test_the_users_mistakes_exit_with_2(log, tmp_path, capsys, arguments, message):
    arguments = [log[0] if word == "SAME" else word for word in arguments]
    assert exit_status("predict-links", log[0], "--out", tmp_path / "run", *arguments) == 2
    assert message in capsys.readouterr().err
