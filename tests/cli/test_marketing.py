"""Profiles, churn and export on one small series with planted attributes and leavers."""

import csv
import re
import shutil

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import callweave
from callweave.churn import evaluation
from tests.support.commands import exit_status
from tests.support.leaving import MONTHS, series_with_leavers


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    made = series_with_leavers(tmp_path_factory.mktemp("marketing"))
    made.run = callweave.open_run(made.root)
    made.members = made.run["assignments"].to_pandas().merge(made.crm, on="id")
    made.richest = int(made.members[made.members["id"].isin(made.rich)]["community"].mode()[0])
    made.churn = churn(made, made.folder / "churn")
    return made


def churn(world, out, root=None, leavers=None, crm=None, status=0):
    lists = {"leavers": leavers, "crm": crm}
    for name, table in lists.items():
        lists[name] = (
            world.folder / f"{name}.csv" if table is None else out.with_name(f"{name}.csv")
        )
        if table is not None:
            table.to_csv(lists[name], index=False)
    flags = "--leavers", lists["leavers"], "--attributes", lists["crm"], "--out", out
    assert exit_status("churn", root or world.root, *flags) == status
    return None if status else callweave.open_run(out)


def export(world, out, *flags):
    assert exit_status("export", world.root, "--out", out, *flags) == 0
    return pd.read_parquet(out) if out.suffix == ".parquet" else out


def test_profiles_have_the_means_of_pandas_over_own_lines(world):
    profiles = world.run["profiles"].to_pandas().fillna({"value": ""})
    means = profiles.pivot(index="community", columns=["attribute", "value"], values="mean")
    members = world.members.assign(
        fibre=world.members["fibre"] == "yes",
        joined=world.members["joined"].to_numpy().astype("datetime64[D]").astype(int),
        tariff=world.members["tariff"] == "prepaid",
    ).groupby("community")
    for name, value in [
        ("age", ""),
        ("arpu", ""),
        ("fibre", ""),
        ("joined", ""),
        ("tariff", "prepaid"),
    ]:
        assert means[name, value].tolist() == pytest.approx(members[name].mean().tolist(), abs=1e-5)


def test_the_planted_differences_are_notable_and_noise_is_not_and_nothing_is_dropped_quietly(world):
    notable = world.run["profiles"].to_pandas().query("is_notable")
    assert set(notable.query("community == @world.richest")["attribute"]) == {
        "age",
        "arpu",
        "fibre",
        "tariff",
    }
    assert "joined" not in set(notable["attribute"])
    assert any("attribute name is left out" in text for text in world.run.manifest["warnings"])


def test_the_report_describes_a_community_and_sorts_by_an_attribute(world, browser):
    page, errors = browser.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((world.run.folder / "report.html").as_uri())
    page.select_option("#colour-by", label="ARPU")
    assert page.inner_text("#community h3") == f"Community {world.richest}"
    assert page.text_content("#traits") == "older, higher ARPU, more often fibre, mostly postpaid."
    cells = page.locator("#community-table tbody td:nth-child(2)").all_inner_texts()
    means = [float(cell) for cell in cells if cell != "–"]
    assert means == sorted(means, reverse=True) != []
    assert "from " in page.inner_text("#colour-scale")
    assert not errors


def test_the_model_finds_the_planted_causes_and_ranks_only_own_lines_that_stayed(world):
    metrics, at_risk = world.churn.manifest["metrics"], world.churn["at_risk"].to_pandas()
    assert (metrics["fitted_on"], metrics["tested_on"]) == (list(MONTHS[:2]), MONTHS[2])
    assert metrics["auc"] > 0.75
    assert metrics["network_gain"][1] > 0
    assert set(at_risk["id"]) == set(world.members["id"]) - set(world.leavers["id"])
    assert "household" in at_risk["reasons"][0]
    assert "Tariff: prepaid" in " ".join(at_risk["reasons"])
    households = world.churn["households_at_risk"].to_pandas().set_index("circle")
    sums = at_risk.groupby("circle")["score"].sum()[households.index]
    assert households["expected_leavers"].tolist() == pytest.approx(sums.tolist(), abs=1e-5)
    assert "+999" not in (world.churn.folder / "report.html").read_text()


def test_the_labels_are_the_next_months_leavers(world):
    rows = world.churn["training"].to_pandas().merge(world.leavers, on="id", how="left")
    months = rows["left_on"].dt.to_period("M")
    assert (
        rows["left_next"].tolist()
        == (months == pd.PeriodIndex(rows["period"], freq="M") + 1).tolist()
    )
    assert not (months <= pd.PeriodIndex(rows["period"], freq="M")).any()


def test_another_future_changes_no_input_of_an_earlier_month(world, tmp_path):
    """April is gone from the series, and other lines leave from March on."""
    shutil.copytree(
        world.root, tmp_path / "series", ignore=shutil.ignore_patterns("period=2026-04")
    )
    earlier = world.leavers.query("left_on < '2026-03'")
    others = world.crm[~world.crm["id"].isin(world.leavers["id"])][:120]
    later = pd.DataFrame({"id": others["id"], "left_on": ["2026-03-05", "2026-04-05"] * 60})
    leavers = pd.concat([earlier.astype(str), later])
    changed = churn(world, tmp_path / "out", tmp_path / "series", leavers)
    before, after = (
        run["training"]
        .to_pandas()
        .query("period < '2026-03'")
        .drop(columns=["left_next", "came_back"])
        for run in (world.churn, changed)
    )
    pd.testing.assert_frame_equal(before, after)
    assert any("60 leavers left after 2026-03" in text for text in changed.manifest["warnings"])


def test_an_attribute_that_was_written_after_leaving_is_left_out(world, tmp_path):
    status = np.where(world.crm["id"].isin(world.leavers["id"]), "closed", "open")
    run = churn(world, tmp_path / "out", crm=world.crm.assign(status=status))
    assert any("attribute status is left out" in text for text in run.manifest["warnings"])
    assert run.manifest["metrics"]["auc"] == world.churn.manifest["metrics"]["auc"]


def test_too_few_months_or_leavers_and_unclear_dates_are_refused(world, tmp_path, capsys):
    churn(world, tmp_path / "a", root=world.run.folder, status=2)
    assert "needs a series of 3 months or more" in capsys.readouterr().err
    churn(world, tmp_path / "b", leavers=world.leavers[::10], status=2)
    assert "Each takes 30 leavers or more" in capsys.readouterr().err
    churn(world, tmp_path / "c", leavers=world.leavers.assign(left_on="02/03/2026"), status=2)
    assert "whether the day or the month comes first" in capsys.readouterr().err


def test_auc_is_scikit_learns_and_its_interval_is_that_of_a_bootstrap():
    rng = np.random.default_rng(0)
    has_left = rng.random(2000) < 0.1
    a, b = ((has_left * strength + rng.normal(size=2000)).round(1) for strength in (1, 0.5))
    assert evaluation.auc(a, has_left) == pytest.approx(roc_auc_score(has_left, a))
    draws = rng.integers(2000, size=(300, 2000))
    gains = [evaluation.auc(a[d], has_left[d]) - evaluation.auc(b[d], has_left[d]) for d in draws]
    interval = evaluation.gain_in_auc(a, b, has_left)[1:]
    assert interval == pytest.approx(np.quantile(gains, [0.025, 0.975]), abs=0.012)
    assert evaluation.lift(np.zeros(2000), has_left) == pytest.approx(1)


def test_a_campaign_list_takes_one_command(world, tmp_path):
    flags = ["--table=circles", "--where=kind=home", "--where=is_leader=true", "--highest=ARPU"]
    flags += ["--top=1", "--own", "--attributes", world.folder / "crm.csv"]
    header, *rows = openpyxl.load_workbook(export(world, tmp_path / "list.xlsx", *flags)).active
    circles = (
        world.run["circles"].to_pandas().merge(world.run["circle_groups"].to_pandas(), on="circle")
    )
    expected = circles.query("kind == 'home' and is_leader").merge(world.members, on="id")
    expected = expected.query("community == @world.richest")
    cells = dict(zip((cell.value for cell in header), zip(*rows, strict=True), strict=True))
    for name in ("id", "arpu", "name"):
        assert sorted(cell.value for cell in cells[name]) == sorted(expected[name]) != []
    assert {cell.data_type for cell in cells["id"] + cells["name"]} == {"s"}


def test_any_table_with_ids_is_chosen_by_a_group(world, tmp_path):
    spokes, edges = (world.run[name].to_pandas() for name in ("spokes", "edges"))
    ids = set(spokes.query("spoke == @spokes.spoke[0]")["id"])
    flag = f"--spoke={spokes['spoke'][0]}"
    assert set(export(world, tmp_path / "a.parquet", "--table=features", flag)["id"]) == ids
    among = export(world, tmp_path / "b.parquet", "--table=edges", flag)
    assert len(among) == (edges["src"].isin(ids) & edges["dst"].isin(ids)).sum() > 0
    with export(world, tmp_path / "c.csv", flag, "--plain").open() as file:
        assert {row["id"] for row in csv.DictReader(file)} == ids


def test_graphml_has_what_one_colours_by(world, tmp_path):
    flags = f"--community={world.richest}", "--attributes", world.folder / "crm.csv"
    graph = nx.read_graphml(export(world, tmp_path / "graph.graphml", *flags))
    member = world.members.query("community == @world.richest").iloc[0]
    node = graph.nodes[member["id"]]
    assert (node["on_net"], node["age"], node["tariff"]) == (True, member["age"], member["tariff"])
    assert {"role", "circle", "circle_kind"} <= {
        key for _, data in graph.nodes.data() for key in data
    }
    ties = world.run["ties"].to_pandas().query("src in @graph.nodes and dst in @graph.nodes")
    for tie in ties.query("calls_forward == calls > 0").itertuples():
        assert graph.edges[tie.src, tie.dst]["direction"] == "forward"
    assert (
        sum(calls for *_, calls in graph.edges.data("calls_backward"))
        == (ties["calls"] - ties["calls_forward"]).sum()
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--where", "colour=red"], "there is no column colour"),
        (["--where", "rank>many"], "does not suit"),
        (["--highest", "tariff"], "as in tariff=prepaid"),
        (["--circle", "99999999"], "No row of circles has circle 99999999"),
        (["--table", "communities", "--own"], "has no ids"),
    ],
)
def test_an_export_that_cannot_be_made_says_why(world, tmp_path, capsys, flags, message):
    assert exit_status("export", world.root, "--out", tmp_path / "a.csv", *flags) == 2
    assert message in capsys.readouterr().err


def test_a_mistyped_value_is_pointed_out(world, tmp_path, capsys):
    assert len(export(world, tmp_path / "right.parquet", "--where", "status=Clustered"))
    assert "Warning" not in capsys.readouterr().out
    assert not len(export(world, tmp_path / "wrong.parquet", "--where", "status=clusterd"))
    assert re.search("Warning: .* has that status. They have: .*clustered", capsys.readouterr().out)


def test_a_condition_compares_dates_numbers_and_flags_however_they_are_written(world, tmp_path):
    crm = world.crm.assign(
        joined=world.crm["joined"].dt.strftime("%d/%m/%Y"),
        arpu=world.crm["arpu"].astype(str).str.replace(".", ",").mask(world.crm["age"] < 30, "s/d"),
        fibre=world.crm["fibre"].map({"yes": "Sí", "no": "No"}),
    )
    crm.to_csv(tmp_path / "crm.csv", sep=";", index=False)
    flags = [f"--where={c}" for c in ("joined<2023-01-01", "arpu>9", "fibre=yes", "tariff=Prepaid")]
    found = export(world, tmp_path / "a.parquet", *flags, "--attributes", tmp_path / "crm.csv")
    rule = "joined < '2023-01-01' and arpu > 9 and age >= 30 and fibre == 'yes' "
    rule += "and tariff == 'prepaid'"
    assert sorted(found["id"]) == sorted(world.members.query(rule)["id"]) != []


def test_leavers_without_a_date_or_a_call_are_counted_in_warnings(world, tmp_path):
    leavers = world.leavers.astype(str)
    leavers.loc[::10, "left_on"] = ""
    leavers.loc[1::10, "id"] = leavers["id"].str.replace("+999", "0")
    warnings = " ".join(churn(world, tmp_path / "out", leavers=leavers).manifest["warnings"])
    assert f"{len(leavers[::10])} ids in --leavers have no left_on" in warnings
    assert "had no call in the month before they left" in warnings
