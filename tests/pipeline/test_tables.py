"""The tables of a run agree with DuckDB, NetworkX, scikit-learn and the planted groups."""

import json
from collections import Counter

import duckdb
import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import normalized_mutual_info_score

import callweave
from tests.support.graphs import reference_scan, rows_of, sets_of
from tests.support.runs import check_assignments, clustered_graph, contents, tie_graph
from tests.support.sessions import on_engines


def check_edges(out, calls_query, calls=None):
    """Assert that `edges` equals DuckDB's sums over a query, which may refer to `calls` by name."""
    expected = duckdb.sql(f"""
        SELECT least(caller, callee), greatest(caller, callee), count(*),
               count(*) FILTER (caller < callee), sum(duration), sum(cost::DECIMAL(12, 2))::DOUBLE
        FROM ({calls_query}) GROUP BY ALL""").fetchall()
    columns = ["src", "dst", "calls", "calls_forward", "duration", "cost"]
    assert sorted(tuple(e[c] for c in columns) for e in rows_of(out, "edges")) == sorted(expected)


def test_edges_equal_duckdb(country):
    check_edges(country.out, "FROM calls", country.calls)


def test_assignments_are_whole_and_connected(country):
    check_assignments(country.out)


def test_those_without_a_tie_go_with_whom_they_call_most(country):
    rows = {row["id"]: row for row in rows_of(country.out, "assignments")}
    reasons = [rows[name]["reason"] for name in ("pair 1", "pair 2", "fan", "lost 1")]
    assert reasons == ["fragment"] * 2 + ["no_clustered_contact"] * 2
    attached = {name for name, row in rows.items() if row["status"] == "attached"}
    calls = {name: Counter() for name in attached - set(tie_graph(country.out))}
    for edge in rows_of(country.out, "edges"):
        for this, other in ((edge["src"], edge["dst"]), (edge["dst"], edge["src"])):
            if this in calls and rows[other]["status"] == "clustered":
                calls[this][rows[other]["community"]] += edge["calls"]
    assert len(calls) >= 5
    assert all(c[rows[name]["community"]] == max(c.values()) for name, c in calls.items())


def test_the_manifest_accounts_for_every_row(country):
    assert json.loads((country.out / "manifest.json").read_text()) == country.manifest
    counts = country.manifest["counts"]
    assert counts == {
        "read": country.calls.num_rows + 3,
        "accepted": country.calls.num_rows,
        "rejected": 2,
        "skipped": 1,
        "rejected_reasons": {"wrong_field_count": 2},
        "skipped_reasons": {"self_call": 1},
    }
    reject = {"file": str(country.log), "reason": "wrong_field_count", "raw": "cut short"}
    assert rows_of(country.out, "rejects") == [reject, reject]
    assert "+999" not in json.dumps(country.manifest)


def test_measures_equal_networkx_and_scikit_learn(country):
    rows, metrics = rows_of(country.out, "assignments"), country.manifest["metrics"]
    parts = sets_of([row for row in rows if row["status"] == "clustered"], "community")
    assert metrics["modularity"] == pytest.approx(
        nx.community.modularity(clustered_graph(country.out), parts)
    )
    truth = dict(zip(*country.land.subscribers().select([0, 1]).to_pydict().values(), strict=True))
    known = [row for row in rows if row["id"] in truth and row["community"] is not None]
    nmi = normalized_mutual_info_score(
        [truth[r["id"]] for r in known], [r["community"] for r in known]
    )
    assert metrics["attributes"]["settlement"]["nmi"] == pytest.approx(nmi)
    assert nmi > 0.7
    towns = Counter(truth[row["id"]] for row in known if row["community"] == 0)
    largest = rows_of(country.out, "communities")[0]
    assert largest["purity_settlement"] == pytest.approx(max(towns.values()) / towns.total())


def test_spokes_are_the_planted_groups(country):
    numbers, group = np.array(country.land.numbers[:2000]), country.land.group
    planted = sorted(sorted(numbers[group == g]) for g in set(group) - {-1})
    assert planted
    assert all(members in sets_of(rows_of(country.out, "spokes"), "spoke") for members in planted)


def test_blocks_cover_the_matrix_and_outliers_are_ties(country):
    graph, blocks = tie_graph(country.out), rows_of(country.out, "blocks")
    large = [part for part in nx.connected_components(graph) if len(part) >= 5]
    assert sorted(row["id"] for row in blocks) == sorted(set().union(*large))
    count = country.manifest["metrics"]["blocks"]
    assert len(rows_of(country.out, "block_distances")) == count * (count - 1) / 2 > 0
    outliers = rows_of(country.out, "outlier_edges")
    assert len(outliers) == 1000
    assert all(e["src"] < e["dst"] and graph.has_edge(e["src"], e["dst"]) for e in outliers)


@on_engines("spark")
def test_order_files_partitions_threads_and_engine_change_no_table(spark, country, tmp_path):
    shuffled = country.calls.take(np.random.default_rng(0).permutation(country.calls.num_rows))
    (tmp_path / "calls").mkdir()
    for number, start in enumerate(range(0, shuffled.num_rows, 20_000)):
        pq.write_table(shuffled.slice(start, 20_000), tmp_path / "calls" / f"{number}.parquet")
    other = spark.newSession()
    other.conf.set("spark.sql.shuffle.partitions", "3")
    other.conf.set("spark.sql.adaptive.coalescePartitions.enabled", "false")
    other.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    other.conf.set("spark.sql.autoBroadcastJoinThreshold", "-1")
    options = country.options | {"spark": other, "settings": {"driver.threads": 1}}
    callweave.run(tmp_path / "calls", tmp_path / "run", **options)
    assert contents(tmp_path / "run", ["rejects"]) == contents(country.out, ["rejects"])
    assert other.conf.get("spark.sql.session.timeZone") == "Asia/Tokyo"


@on_engines("spark", "connect")
def test_a_dataframe_without_ties_finishes_and_says_what_helps(spark, tmp_path):
    calls = spark.sql("SELECT * FROM VALUES ('a', 'b'), ('a', 'c') t(caller, callee)")
    manifest = callweave.run(calls, tmp_path)
    assert "ties.rule=any" in manifest["warnings"][0]
    assert [row["status"] for row in rows_of(tmp_path, "assignments")] == ["unplaced"] * 3
    assert pq.read_table(tmp_path / "spokes").column_names[:4] == ["id", "spoke", "score", "kind"]
    assert callweave.run(calls.orderBy("callee", ascending=False), tmp_path) == manifest


def test_an_edge_lists_weights_and_directions_and_the_number_of_clusters_are_honoured(tmp_path):
    heavy = [f"{u} {v} 9" for u in range(20) for v in range(u) if u // 10 == v // 10]
    light = [f"{u} {v} 1" for u in range(10, 20) for v in range(10)]
    (tmp_path / "edges.txt").write_text("\n".join([*heavy, *light, "30 31 1"]))
    settings = {"clusters": 3, "ties.directed": True}
    callweave.run(tmp_path / "edges.txt", tmp_path / "run", settings=settings)
    assert sets_of(rows_of(tmp_path / "run", "assignments"), "community") == sorted(
        sorted(map(str, part)) for part in (range(10), range(10, 20), (30, 31))
    )
    assert all(int(e["src"]) > int(e["dst"]) for e in rows_of(tmp_path / "run", "outlier_edges"))


def test_the_copenhagen_log_gives_duckdbs_edges(public, tmp_path):
    log = public("copenhagen/calls.csv")
    assert callweave.run(log, tmp_path)["counts"]["skipped"] == 366 + 580
    texts = "types={'caller': 'VARCHAR', 'callee': 'VARCHAR'}"
    check_edges(
        tmp_path, f"SELECT *, NULL AS cost FROM read_csv('{log}', {texts}) WHERE duration > 0"
    )
    check_assignments(tmp_path)


def test_the_barabasi_graph_gives_the_reference_jaccards_and_cores(public, tmp_path):
    path = public("barabasi-phonecalls/phonecalls.edgelist.txt")
    scan = callweave.run(path, tmp_path)["settings"]["scan"]
    graph, ties = nx.read_edgelist(path), tie_graph(tmp_path)
    assert ties.number_of_edges() == graph.number_of_edges() == 56_853
    exact = nx.jaccard_coefficient(graph, graph.edges)
    assert np.mean([abs(ties[u][v]["jaccard"] - jaccard) for u, v, jaccard in exact]) < 0.01
    assert sets_of(rows_of(tmp_path, "cores"), "core") == reference_scan(graph, **scan)
    check_assignments(tmp_path)
