"""Circles and the features of change, through two months of a generated carrier's calls."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import callweave
from callweave.graph.likely_ties import DURATION_BOUNDS, REPEATED, SINGLE_CALL_KINDS
from callweave.measures import drift
from tests.support.carrier import generate_carrier
from tests.support.commands import exit_status, finished, written
from tests.support.graphs import sets_of
from tests.support.matching import household_f1, judged_kinds, score_run_circles
from tests.support.series import Series


@pytest.fixture(scope="module")
def months(tmp_path_factory):
    """Run two consecutive months of a carrier, and return the carrier and both runs."""
    rng = np.random.default_rng(5)
    series = Series(tmp_path_factory.mktemp("circles"), rng, methods=["features"])
    carrier = generate_carrier(6000, rng)
    runs = series.add(carrier).run, series.add(carrier.a_month_later(rng)).run
    return SimpleNamespace(folder=series.folder, carrier=carrier, first=runs[0], second=runs[1])


def test_households_friends_and_workplaces_are_found_and_told_apart(months):
    found = score_run_circles(months.first, months.carrier)
    assert found.household > 0.9
    assert found.mean > 0.73
    assert found.precision > 0.75
    assert found.memberships < 2.5
    assert found.right_kind > 0.7
    assert household_f1(months.first, months.carrier.subscribers().to_pandas()) > 0.85


def test_a_kind_is_right_about_as_often_as_its_confidence_says(months):
    judged = judged_kinds(months.first, months.carrier.subscribers().to_pandas())
    for _, circles in judged.groupby(["kind", judged["confidence"] > 0.7]):
        allowed = 0.1 + len(circles) ** -0.5
        assert abs(circles["is_right"].mean() - circles["confidence"].mean()) < allowed


def test_removing_a_subscriber_changes_few_circles(months, tmp_path):
    calls = pq.read_table(months.first.manifest["inputs"][0]["path"]).to_pandas()
    gone = months.first["circles"].sort_by("id")["id"][0].as_py()
    calls = calls[(calls["caller"] != gone) & (calls["callee"] != gone)]
    callweave.run(calls, tmp_path, settings={"methods": ["circles"]})
    before, after = (
        set(map(tuple, sets_of(run["circles"].to_pylist(), "circle")))
        for run in (months.first, callweave.open_run(tmp_path))
    )
    assert 0 < len(before - after) < 0.005 * len(before)


def test_the_tables_agree_with_the_edges_and_the_list_of_subscribers(months):
    members, groups, edges, nodes = (
        months.first[name].to_pandas()
        for name in ("circles", "circle_groups", "edges", "assignments")
    )
    arcs = pd.concat([edges, edges.rename(columns={"src": "dst", "dst": "src"})])
    inside = members.merge(arcs, left_on="id", right_on="src").merge(
        members[["id", "circle"]].rename(columns={"id": "dst"})
    )
    members = members.join(inside.groupby(["id", "circle"])["calls"].sum(), on=["id", "circle"])
    is_kept = ~arcs["dst"].isin(months.first["excluded"]["id"].to_pylist())
    totals = arcs[is_kept].groupby("src")["calls"].sum()[members["id"]].to_numpy()
    assert members["share"].to_numpy() == pytest.approx(members["calls"] / totals)
    by_circle, groups = (
        members.merge(nodes).groupby("circle"),
        groups.set_index("circle").sort_index(),
    )
    assert by_circle["is_leader"].sum().eq(1).all()
    leaders = members[members["is_leader"]].set_index("circle").sort_index()
    assert leaders["calls"].equals(by_circle["calls"].max())
    assert by_circle.size().tolist() == groups["size"].tolist()
    assert by_circle["on_net"].sum().tolist() == groups["on_net"].tolist()
    assert not set(members["id"]) & set(months.first["excluded"]["id"].to_pylist())


def test_circles_keep_their_ids_and_no_id_is_given_twice(months):
    then, now = (
        run["circles"].to_pandas().merge(run["circle_groups"].to_pandas())
        for run in (months.first, months.second)
    )
    for kind, least in {"home": 0.95, "social": 0.8, "work": 0.8}.items():
        members = then[then["kind"] == kind]
        assert len(members.merge(now, on=["id", "circle"])) > least * len(members), kind
    new = set(now["circle"]) - set(then["circle"])
    assert min(new) == months.first.manifest["next_ids"]["circle"]
    assert set(now["circle"]) - new == set(then.merge(now, on=["id", "circle"])["circle"])
    assert (
        score_run_circles(months.second, months.carrier).mean
        > score_run_circles(months.first, months.carrier).mean
    )


def pairs_of(rows):
    return set(zip(rows["src"].to_pylist(), rows["dst"].to_pylist(), strict=True))


def ties_by_first_months_rule(edges, manifest, excluded):
    """Apply the manual's kinds of pair. The carrier's only one-way hubs are excluded anyway."""
    single = np.array(SINGLE_CALL_KINDS)[np.digitize(edges["duration"], DURATION_BOUNDS)]
    is_mutual = edges["calls_forward"].between(1, edges["calls"] - 1)
    kinds = np.select([is_mutual, edges["calls"] > 1], ["mutual", REPEATED], single)
    chances = pd.Series(manifest["metrics"]["tie_probabilities"])[kinds].to_numpy()
    is_kept = ~edges[["src", "dst"]].isin(excluded["id"].to_pylist()).any(axis=1)
    ties = edges[is_kept & (chances >= manifest["settings"]["ties"]["min_probability"])]
    return set(zip(ties["src"], ties["dst"], strict=True))


@pytest.mark.parametrize("ties", ["monthly", "remembered"])
def test_changes_are_the_differences_of_the_two_months(months, ties, tmp_path):
    second, then = months.second, pairs_of(months.first["ties"])
    if ties == "remembered":
        copy = Series(shutil.copytree(months.folder, tmp_path / "copy"), None, methods=["features"])
        second = copy.refreshed("2026-02", overwrite=True, **{"features.ties": ties})
        now = pairs_of(second["ties"])
        silent = now - pairs_of(second["edges"])
    else:
        edges = second["edges"].to_pandas()
        now = ties_by_first_months_rule(edges, months.first.manifest, second["excluded"])
        silent = then - pairs_of(second["edges"])
        assert len(now) == pytest.approx(len(then), rel=0.02)
    before, rows = (run["features"].to_pandas().set_index("id") for run in (months.first, second))
    assert rows["contacts"].sum() == 2 * len(now)
    assert list(before) == list(rows)
    assert before["contacts_lost"].isna().all()
    for name, pairs in (
        ("contacts_lost", then - now),
        ("contacts_gained", now - then),
        ("contacts_silent", silent),
    ):
        counts = pd.Series([end for pair in pairs for end in pair]).value_counts()
        assert rows[name].equals(counts.reindex(rows.index, fill_value=0)), name
    calls, earlier = (f["calls_made"] + f["calls_received"] for f in (rows, before))
    assert rows["calls_change"].equals(calls - earlier.reindex(rows.index, fill_value=0))


def test_leaders_are_few_and_roles_last(months):
    then, now = (
        run["features"].to_pandas().query("on_net") for run in (months.first, months.second)
    )
    both = then.merge(now, on="id")
    assert (both["role_x"] != both["role_y"]).mean() < 0.1
    assert 0.02 < (now["role"] == "leader").mean() < 0.15


def test_a_refresh_warns_of_a_shifted_feature_only_when_there_is_one(months, tmp_path):
    assert not any("shifted" in warning for warning in months.second.manifest["warnings"])
    copy = Series(shutil.copytree(months.folder, tmp_path / "copy"), None, methods=["features"])
    calls = pq.read_table(log := copy.folder / "2026-02.parquet").to_pandas()
    calls.assign(duration=3 * calls["duration"]).to_parquet(log)
    warnings = copy.refreshed("2026-02", overwrite=True).manifest["warnings"]
    assert any("minutes_made from" in w and "calls_made" not in w for w in warnings)


def test_circles_that_settle_are_not_blamed_on_the_log():
    before, now = ({"work_size": [1000, mean, 2], "contacts": [1000, 5, 2]} for mean in (5.5, 4.4))
    [warning] = drift.warnings(before, now)
    assert "work_size from 5.5 to 4.4. That is usual" in warning
    [warning] = drift.warnings(before, now | {"contacts": [1000, 4, 2]})
    assert "Check that the log is complete" in warning


def test_lookup_shows_circles_and_features(months, capsys):
    member = next(row for row in months.first["circles"].to_pylist() if row["is_leader"])
    assert exit_status("lookup", months.first.folder, member["id"]) == 0
    printed = capsys.readouterr().out
    assert f"{member['circle']}: " in printed
    assert f"{member['share']:.0%} of its calls" in printed
    assert "as its leader" in printed
    assert "core_number=" in printed


@pytest.mark.parametrize(
    ("start", "kind"), [("", None), (",2026-01-05", None), (",2026-01-05 {}:00:00", "social")]
)
def test_a_circle_has_a_kind_only_where_calls_have_a_time_of_day(tmp_path, start, kind, capsys):
    pairs = [(a, b) for a in range(40) for b in range(40) if a != b and a // 4 == b // 4]
    rows = [(f"u{a},u{b}" + start.format(10 + b % 9),) for a, b in pairs]
    log = written(tmp_path / "calls.csv", rows, "caller,callee" + ",start" * bool(start))
    run = finished(tmp_path / "run", "run", log, "--methods", "circles")
    assert run["circle_groups"]["kind"].to_pylist() == [kind] * 10
    assert run["circle_groups"]["confidence"].null_count == 10
    assert ("a whole week" if start else "no dates") in capsys.readouterr().out
    assert "assignments" not in run


def test_households_are_still_found_over_budget(months, tmp_path):
    pq.write_table(
        months.carrier.calls(np.random.default_rng(1)), log := tmp_path / "calls.parquet"
    )
    budget = months.first.manifest["metrics"]["matrix_gb"] / 3
    settings = {"methods": ["spectral", "circles"], "driver.memory_gb": budget}
    assert callweave.run(log, tmp_path / "run", settings=settings)["metrics"]["coarsened_to_gb"]
    assert score_run_circles(callweave.open_run(tmp_path / "run"), months.carrier).household > 0.88


def test_in_a_weighted_edge_list_the_weights_choose_the_leader(tmp_path):
    log = written(
        tmp_path / "edges.csv", [("b", "c", 9), ("b", "d", 9), ("c", "d", 6)], "src,dst,weight"
    )
    rows = finished(tmp_path / "run", "run", log, "--methods", "circles")["circles"].to_pylist()
    assert [(row["id"], row["share"], row["is_leader"]) for row in rows] == [
        ("b", 1, True),
        ("c", 1, False),
        ("d", 1, False),
    ]
