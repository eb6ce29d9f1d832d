"""Suspects, successors and places recover what was planted, and keep what they know private."""

from types import SimpleNamespace

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import callweave
from callweave.generators.country import generate_country
from callweave.generators.daily_life import generate_daily_life
from callweave.generators.misuse import (
    KINDS,
    odd_lines,
    other_number,
    under_other_numbers,
    with_misuse,
)
from tests.support import tampering
from tests.support.commands import exit_status
from tests.support.sessions import on_engines

METHODS = {"methods": "suspects,successors"}
ONLY_SUCCESSORS = {"methods": "successors", "refresh.least_share": 0}
FRAUD = {line: name for name, lines in odd_lines().items() for line in lines if name != "courier"}
NEW_TABLES = ("suspects", "successors", "places")


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Run two months of 1,500 people and some fraud. Twelve took a new number between them."""
    folder, rng = tmp_path_factory.mktemp("record"), np.random.default_rng(4)
    life = generate_daily_life(generate_country(1500, rng), rng)
    people = life.country.subscribers()["id"].to_pylist()
    changed = people[5::125]
    months = [with_misuse(life.records(rng, m), life, rng) for m in ("2025-12", "2026-01")]
    logs = folder / "december.parquet", folder / "january.parquet"
    pq.write_table(under_other_numbers(months[0], changed), logs[0])
    pq.write_table(months[1], logs[1])
    pq.write_table(life.cells(), cells := folder / "cells.parquet")
    callweave.run(logs[0], first := folder / "first", settings=ONLY_SUCCESSORS)
    options = {"settings": METHODS, "cells": cells, "previous": first}
    callweave.run(logs[1], folder / "second", **options)
    run = callweave.open_run(folder / "second")
    return SimpleNamespace(**locals())


def rows(run, table, key="id"):
    return {row[key]: row for row in run[table].to_pylist()}


def likely_pairs(folder):
    table = callweave.open_run(folder)["successors"].to_pylist()
    return {(row["old_id"], row["new_id"]) for row in table if row["score"] >= 0.5}


def test_the_planted_fraud_is_worth_a_look_with_its_pattern_and_nobody_else(world):
    suspects = rows(world.run, "suspects")
    assert {i: row["pattern"] for i, row in suspects.items() if row["score"] >= 0.5} == FRAUD
    assert [row["rank"] for row in suspects.values()] == list(range(1, len(suspects) + 1))
    groups = {(name, suspects[line]["group"]) for line, name in FRAUD.items()}
    assert len(groups) == len({group for _, group in groups}) == 4


def test_the_figures_in_the_reasons_are_duckdbs(world):
    (line,) = odd_lines()["robocaller"]
    [(called, strangers, calls, missed)] = duckdb.sql(
        f"""SELECT count(DISTINCT callee), count(DISTINCT callee) FILTER (callee NOT IN
                (SELECT caller FROM '{world.logs[1]}' WHERE callee = '{line}')),
            count(*), count(*) FILTER (duration = 0)
        FROM '{world.logs[1]}' WHERE caller = '{line}'"""
    ).fetchall()
    reasons = rows(world.run, "suspects")[line]["reasons"]
    assert f"It called {called} numbers, of which {strangers} never called" in reasons
    assert f"{missed / calls:.0%} of its {calls} calls were not answered" in reasons


def test_a_wangiri_number_that_was_never_answered_can_be_looked_up(world, capsys):
    (line,) = odd_lines()["wangiri"]
    assert line not in rows(world.run, "assignments")
    assert exit_status("lookup", world.run.folder, line) == 0
    assert "Suspect      wangiri, score 0." in capsys.readouterr().out


def test_known_fraud_lifts_its_like_and_marks_of_ordinary_people_are_refused(world, tmp_path):
    def with_marks(name, ids):
        (marked := tmp_path / f"{name}.txt").write_text("\n".join(ids))
        options = {"settings": {"methods": "suspects"}, "marked": marked}
        manifest = callweave.run(world.logs[1], tmp_path / name, **options)
        return rows(callweave.open_run(tmp_path / name), "suspects"), manifest["warnings"]

    plain, (*known, unknown) = rows(world.run, "suspects"), odd_lines()["ring"]
    learned, _ = with_marks("ring", known)
    assert learned[unknown]["score"] > plain[unknown]["score"]
    assert "likeness to the marked numbers" in learned[unknown]["reasons"]
    unmoved, warnings = with_marks("leavers", world.people[::30])
    assert any("ranked without --marked" in warning for warning in warnings)
    assert {i for i, row in unmoved.items() if row["score"] >= 0.5} == set(FRAUD)


def test_a_log_too_small_to_show_what_is_usual_has_no_suspects_and_says_so(tmp_path):
    calls = pa.table({"caller": ["a", "b", "a"], "callee": ["b", "a", "c"]})
    manifest = callweave.run(calls, tmp_path, settings=METHODS)
    assert [len(callweave.open_run(tmp_path)[name]) for name in NEW_TABLES[:2]] == [0, 0]
    assert any("too few to tell what is usual" in warning for warning in manifest["warnings"])
    assert any("needs a previous run" in warning for warning in manifest["warnings"])


def test_those_who_changed_number_are_matched_with_their_handset(world, capsys):
    assert likely_pairs(world.run.folder) == {(other_number(n), n) for n in world.changed}
    assert all(world.run["successors"]["same_handset"].to_pylist())
    assert exit_status("lookup", world.run.folder, other_number(world.changed[0])) == 0
    assert f"Now perhaps  {world.changed[0]} (" in capsys.readouterr().out


def test_a_change_in_mid_month_and_one_after_a_silent_month_are_found_a_month_later(
    world, tmp_path
):
    halfway, paused = world.people[7::300], world.people[11::300]
    calls = world.months[1]
    is_early = pc.less(calls["start"], calls["start"][len(calls) // 2])
    early, late = (
        under_other_numbers(calls.filter(is_early), halfway),
        calls.filter(pc.invert(is_early)),
    )
    without_paused = ~(pc.field("caller").isin(paused) | pc.field("callee").isin(paused))
    logs = (
        under_other_numbers(world.months[0], halfway + paused),
        pa.concat_tables([early, late]).filter(without_paused),
        world.life.records(np.random.default_rng(0), "2026-02"),
    )
    for month, log in enumerate(logs):
        previous = tmp_path / str(month - 1) if month else None
        callweave.run(log, tmp_path / str(month), settings=ONLY_SUCCESSORS, previous=previous)
    assert not likely_pairs(tmp_path / "1")
    assert likely_pairs(tmp_path / "2") == {(other_number(n), n) for n in halfway + paused}


def test_an_erased_number_leaves_the_new_tables_and_is_never_matched(world, tmp_path):
    """Only the second run is erased from, so the first still has the old number."""
    gone = [other_number(world.changed[0]), world.people[0], *odd_lines()["wangiri"]]
    (ids := tmp_path / "ids.txt").write_text("\n".join(gone))

    def is_in(folder):
        stored = (pq.read_table(file).to_pylist() for file in folder.rglob("*.parquet"))
        return any(number in text for text in map(str, stored) for number in gone)

    callweave.run(world.logs[1], out := tmp_path / "run", **world.options)
    assert is_in(out / "successors")
    assert exit_status("erase", out, "--ids", ids) == 0
    assert not is_in(out)
    callweave.run(world.logs[1], out, overwrite=True, **world.options | {"cells": None})
    assert not is_in(out)
    assert len(likely_pairs(out)) == len(world.changed) - 1


def test_homes_are_the_planted_cells_and_communities_lie_at_their_median(world):
    places, cells = rows(world.run, "places"), world.life.cells().to_pandas().set_index("cell")
    planted = dict(
        zip(world.people, np.char.add("C", world.life.home_cell.astype(str)), strict=True)
    )
    assert np.mean([places[i]["home_cell"] == cell for i, cell in planted.items()]) > 0.97
    members = world.run["places"].to_pandas().merge(world.run["assignments"].to_pandas(), on="id")
    homes = members.join(cells, on="home_cell").groupby("community")
    for community, row in rows(world.run, "communities", "community").items():
        own = homes.get_group(community)
        assert [row["lat"], row["lon"]] == pytest.approx(own[["lat", "lon"]].median(), abs=0.0051)
        km = np.hypot(
            own["lat"] - row["lat"], (own["lon"] - row["lon"]) * np.cos(np.radians(row["lat"]))
        )
        assert row["geographic_purity"] == pytest.approx((111.2 * km <= 10).mean(), abs=0.02)


def test_the_report_counts_suspects_and_successors_and_names_nobody(world):
    page = (world.folder / "second" / "report.html").read_text()
    assert f'data-figure="suspects">{len(FRAUD)}<' in page
    assert f'data-figure="sim_box">{KINDS["sim_box"].lines}<' in page
    assert f'data-figure="successors">{len(world.changed)}<' in page
    assert '"mapped":0' not in page
    assert '"mapped":' in page
    assert "+999" not in page


def test_the_new_tables_are_off_unless_asked_for(country):
    assert not {*NEW_TABLES} & {*country.manifest["tables"]}


@on_engines("embedded", "spark")
def test_under_pseudonyms_handsets_are_keyed_and_every_engine_agrees(
    world, engine, tmp_path, monkeypatch
):
    monkeypatch.setenv("SECRET", "correct horse battery staple")
    key = {"numbers.key_variable": "SECRET"}
    callweave.run(world.logs[0], tmp_path / "a", settings=ONLY_SUCCESSORS | key, engine="embedded")
    options = {"settings": METHODS | key, "cells": world.cells, "previous": tmp_path / "a"}
    on = {"spark": engine.spark} if engine.name == "spark" else {"engine": "embedded"}
    callweave.run(world.logs[1], tmp_path / "b", **options, **on)
    hidden = callweave.open_run(tmp_path / "b")
    assert hidden["successors"]["same_handset"].to_pylist() == [True] * len(world.changed)
    assert hidden.manifest["metrics"]["suspect_patterns"]["sim_box"] == KINDS["sim_box"].lines
    plain, keyed = (
        set(pq.read_table(folder / "_successors" / "lines")["first_handset"].to_pylist())
        for folder in (world.folder / "second", tmp_path / "b")
    )
    assert len(plain) == len(keyed) > 1500
    assert not plain & keyed
    if engine.name == "spark":
        callweave.run(world.logs[1], tmp_path / "c", **options, engine="embedded")
        for name in NEW_TABLES:
            tables = (callweave.open_run(tmp_path / run)[name].to_pylist() for run in "bc")
            assert sorted(map(str, next(tables))) == sorted(map(str, next(tables)))


@pytest.mark.parametrize(
    "log", ["friends-family/calls.csv.gz", "nodobo/calls.csv", "copenhagen/calls.csv"]
)
def test_real_people_are_no_suspects(public, tmp_path, log):
    manifest = callweave.run(public(log), tmp_path, settings={"methods": "suspects"})
    assert manifest["metrics"]["suspects"] == 0


def test_among_real_people_a_dialler_stands_out_and_renamed_ones_are_found(public, tmp_path):
    public("friends-family")
    calls, rng = tampering.real_calls("friends-family"), np.random.default_rng(0)
    periods = (tampering.days_of(calls, first, 30) for first in (170, 200))
    before, after, renamed = tampering.with_renaming(*periods, rng, least_contacts=8, share=0.15)
    callweave.run(before, tmp_path / "a", settings=ONLY_SUCCESSORS)
    after = tampering.with_dialler(after, 200, rng)
    callweave.run(
        after, tmp_path / "b", settings=ONLY_SUCCESSORS | METHODS, previous=tmp_path / "a"
    )
    suspects = rows(callweave.open_run(tmp_path / "b"), "suspects")
    assert [i for i, row in suspects.items() if row["score"] >= 0.5] == ["dialler"]
    found = likely_pairs(tmp_path / "b")
    assert len(found & renamed) >= max(0.9 * len(found), 0.8 * len(renamed))


def test_the_cell_that_a_log_gives_all_other_networks_joins_nobody(world, tmp_path):
    calls, foreign = (
        world.months[1],
        [*world.people[::2], *odd_lines()["wangiri"], *odd_lines()["robocaller"]],
    )
    for party in ("caller", "callee"):
        cells = pc.if_else(pc.is_in(calls[party], pa.array(foreign)), "0", calls[f"{party}_cell"])
        calls = calls.drop_columns(f"{party}_cell").append_column(f"{party}_cell", cells)
    callweave.run(calls, tmp_path, settings={"methods": "suspects"})
    suspects = rows(callweave.open_run(tmp_path), "suspects")
    assert {i: row["pattern"] for i, row in suspects.items() if row["score"] >= 0.5} == FRAUD


def test_dates_without_times_give_homes_without_confidence_and_a_warning(world, tmp_path):
    calls = (
        world.months[1]
        .drop_columns("start")
        .append_column("start", world.months[1]["start"].cast(pa.date32()))
    )
    manifest = callweave.run(calls, tmp_path, settings={"methods": "spectral"}, cells=world.cells)
    assert any("home cannot be told from work" in warning for warning in manifest["warnings"])
    assert set(callweave.open_run(tmp_path)["places"]["confidence"].to_pylist()) == {None}
