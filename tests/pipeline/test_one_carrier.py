"""A carrier's partial view, through the whole job and from month to month."""

import shutil
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import callweave
from tests.support.carrier import generate_carrier
from tests.support.commands import exit_status, written
from tests.support.graphs import rows_of, sets_of
from tests.support.runs import check_assignments, contents, tie_graph
from tests.support.series import Series, score_communities, share_found, with_changes

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("carrier")]
SPECTRAL = {"methods": ["spectral"]}


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Two quiet months, and two after planted changes."""
    rng = np.random.default_rng(2)
    series, carrier = Series(tmp_path_factory.mktemp("carrier"), rng), generate_carrier(6000, rng)
    quiet = [series.add(carrier), series.add(carrier := carrier.a_month_later(rng))]
    changed, changes = with_changes(carrier, rng, 1)
    later = [series.add(changed), series.add(changed.a_month_later(rng))]
    return SimpleNamespace(series=series, carrier=carrier, months=quiet + later, changes=changes)


def pairs_of(table):
    return set(zip(table["src"].to_pylist(), table["dst"].to_pylist(), strict=True))


def test_likely_ties_beat_mutual_ones_and_need_no_list_of_own_lines(year, tmp_path):
    log, first = year.series.folder / "2026-01.parquet", year.months[0]
    callweave.run(log, tmp_path / "plain", settings=SPECTRAL)
    callweave.run(log, tmp_path / "mutual", settings=SPECTRAL | {"ties.rule": "mutual"})
    plain, mutual = (
        score_communities(callweave.open_run(tmp_path / n), year.carrier)
        for n in ("plain", "mutual")
    )
    np.testing.assert_array_equal(plain.ids, first.ids)
    assert plain.run["assignments"]["on_net"].null_count == len(plain.run["assignments"])
    assert first.nmi > max(0.85, mutual.nmi + 0.1)
    assert first.coverage > 0.99
    assert pc.min(first.run["communities"]["size"]).as_py() >= 5
    check_assignments(first.run.folder)


def test_the_fitted_probabilities_are_near_the_planted_shares(year):
    run, numbers = year.months[0].run, np.array(year.carrier.country.numbers)
    real = set(map(tuple, np.sort(numbers[year.carrier.ties.ends]).tolist()))
    excluded = set(run["excluded"]["id"].to_pylist())
    singles = [
        e
        for e in run.read("edges", where=pc.field("calls") == 1).to_pylist()
        if not {e["src"], e["dst"]} & excluded
    ]
    fitted = run.manifest["metrics"]["tie_probabilities"]
    for kind, (least, most) in {"under 15 s": (0, 15), "under 120 s": (60, 120)}.items():
        share = np.mean(
            [(e["src"], e["dst"]) in real for e in singles if least <= e["duration"] < most]
        )
        assert fitted[f"one call, {kind}"] == pytest.approx(share, abs=0.25)
    assert (
        fitted["one call, under 15 s"]
        < fitted["one call, under 120 s"]
        < fitted["one way, repeated"]
    )
    assert excluded == set(numbers[len(year.carrier.is_own) :][:2])


def test_a_telemarketer_too_small_for_the_rules_has_no_tie(year, tmp_path):
    log = pq.read_table(year.series.folder / "2026-01.parquet")
    called = year.carrier.subscribers()["id"].to_pylist()[::60]
    sales = [
        {"caller": "seller", "callee": number, "duration": 90 + n}
        for number in called
        for n in (0, 1)
    ]
    callweave.run(
        pa.concat_tables([log, pa.Table.from_pylist(sales, log.schema)]),
        tmp_path,
        settings=SPECTRAL,
    )
    assert "seller" not in tie_graph(tmp_path)
    assert "seller" not in callweave.open_run(tmp_path)["excluded"]["id"].to_pylist()


def test_cores_are_many_and_lie_within_towns(year):
    run, own = year.months[0].run, year.carrier.subscribers()
    town = dict(zip(own["id"].to_pylist(), own["settlement"].to_pylist(), strict=True))
    cores = [
        [town[n] for n in core if n in town]
        for core in sets_of(rows_of(run.folder, "cores"), "core")
    ]
    assert sum(map(len, cores)) > len(town) / 4
    assert np.mean([len(set(towns)) == 1 for towns in cores]) > 0.8  # some colleagues commute


def test_own_lines_are_counted_apart(year, capsys):
    run, own = year.months[0].run, set(year.carrier.subscribers()["id"].to_pylist())
    rows = run["assignments"].to_pylist()
    assert all(row["on_net"] == (row["id"] in own) for row in rows)
    members = sets_of([r for r in rows if r["on_net"] and r["community"] == 0], "community")
    assert run["communities"]["on_net"][0].as_py() == len(members[0])
    page = (run.folder / "report.html").read_text()
    assert f'data-figure="on-net">{sum(row["on_net"] for row in rows):,}<' in page
    assert exit_status("lookup", run.folder, members[0][0]) == 0
    assert "your own" in capsys.readouterr().out


@pytest.mark.parametrize(("listed", "cause"), [([["600"], ["601"]], "spell"), ([[1]], "only some")])
def test_a_list_that_matches_few_ids_names_the_likely_cause(tmp_path, listed, cause):
    log = written(tmp_path / "calls.csv", [(n, n + 1) for n in range(1, 9)], "caller,callee")
    own = written(tmp_path / "own.csv", listed)
    manifest = callweave.run(log, tmp_path / "run", subscribers=own, settings=SPECTRAL)
    assert any("--subscribers" in text and cause in text for text in manifest["warnings"])


def test_levels_are_nested_and_one_of_them_is_the_community(year):
    run = year.months[1].run
    rows = run.read("assignments", where=pc.field("status") == "clustered").to_pylist()
    own, sizes = (run.manifest["metrics"][key] for key in ("level_of_communities", "level_sizes"))
    assert len(sizes) > 1
    assert all(
        row["levels"][own] == row["community"] and 0 <= row["confidence"] <= 1 for row in rows
    )
    for depth, size in enumerate(sizes):
        assert len({tuple(row["levels"][: depth + 1]) for row in rows}) == size
        assert len({row["levels"][depth] for row in rows}) == size
    by_community = {row["community"]: row["levels"] for row in run["communities"].to_pylist()}
    assert all(row["levels"][: own + 1] == by_community[row["community"]] for row in rows)


def test_a_quiet_month_changes_little_and_planted_changes_show_within_two(year):
    first, second, _, fourth = year.months
    assert second.moved < 0.025
    assert second.nmi > first.nmi
    assert len(second.events) <= 4
    assert all(share_found(fourth.ids, *change) > 0.8 for change in year.changes)


def test_a_silent_pair_is_remembered_for_a_while_and_then_forgotten(year):
    edges = [pairs_of(month.run["edges"]) for month in year.months]
    second, fourth = year.months[1].run, year.months[3].run
    silent = second.read("ties", where=pc.field("calls") == 0)
    assert len(silent) > 1000
    assert pairs_of(silent) <= edges[0] - edges[1]
    assert pc.max(silent["weight"]).as_py() == second.manifest["settings"]["ties"]["decay"]
    assert pairs_of(pq.read_table(fourth.folder / "_memory")) <= set().union(*edges[1:])


def test_a_month_run_again_is_the_same_and_an_erased_number_leaves_the_memory(year, tmp_path):
    shutil.copytree(year.series.folder, tmp_path / "copy")
    series, before = Series(tmp_path / "copy", None), year.months[3].run
    shutil.rmtree(series.folder / "root" / "period=2026-04")
    assert contents(series.refreshed("2026-04").folder) == contents(before.folder)
    erased = before.read("ties", where=pc.field("calls") == 0)["src"][0].as_py()
    listed = {"exclude.list": str(written(tmp_path / "erased.csv", [[erased]]))}
    again = series.refreshed("2026-04", overwrite=True, **listed)
    for table in ("_memory", "ties"):
        assert not any(erased in pair for pair in pairs_of(pq.read_table(again.folder / table)))
