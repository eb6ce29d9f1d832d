"""The monthly refresh keeps ids, reports changes, and copes with retries, gaps and backfills."""

import json
import re
import shutil
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import combinations
from types import SimpleNamespace

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest

import callweave
from callweave import InputError
from callweave.generators.country import generate_country
from callweave.settings.months import parse_month, with_refresh_window
from callweave.settings.tree import Settings
from callweave.storage.claim import Claim
from tests.support.commands import exit_status, refresh
from tests.support.graphs import rows_of
from tests.support.months import members, resettled, without
from tests.support.project import MANUAL
from tests.support.runs import check_assignments, clustered_graph, snapshot
from tests.support.sessions import on_engines

MANUAL_PAGE = (MANUAL / "engineer" / "refresh.md").read_text()


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())


@pytest.fixture(scope="module")
def months(tmp_path_factory):
    """January and February of a country in which one town appears, one parts and one vanishes."""
    folder, rng = tmp_path_factory.mktemp("months"), np.random.default_rng(4)
    country = generate_country(4000, rng, mixing=0.15)
    towns = np.argsort(-np.bincount(country.settlement))
    parted, new, gone = (members(country, town) for town in towns[:3])
    leavers, rest = np.split(parted, [len(parted) // 3])
    planted = {"leavers": leavers, "rest": rest, "new": new, "gone": gone}
    later = resettled(country.a_month_later(rng), leavers, len(towns), rng)
    for month, state, absent in (("2026-01", country, new), ("2026-02", later, gone)):
        calls, numbers = without(state, absent).calls(rng, month), country.numbers.take(absent[5:])
        is_absent = [np.isin(calls[end].to_pylist(), numbers.to_pylist()) for end in (0, 1)]
        (folder / "lake" / f"month={month}").mkdir(parents=True)
        pq.write_table(
            calls.filter(~np.any(is_absent, 0)), folder / f"lake/month={month}/a.parquet"
        )
        assert refresh(folder / "lake", folder / "root", month) == 0
    january, february = sorted((folder / "root").iterdir())
    return SimpleNamespace(
        lake=folder / "lake",
        root=folder / "root",
        then=january,
        now=february,
        planted={name: set(country.numbers.take(who).to_pylist()) for name, who in planted.items()},
    )


@pytest.fixture
def root(months, tmp_path):
    """Return a copy of the two finished months, which a test may change."""
    return shutil.copytree(months.root, tmp_path / "root")


def both_months(months, query):
    """Run a DuckDB query in which `then_` and `now_` are the two months' `assignments`."""
    tables = {"then_": months.then, "now_": months.now}
    source = "read_parquet('{}/assignments/*.parquet', hive_partitioning=false)".format
    views = ", ".join(f"{name} AS (FROM {source(folder)})" for name, folder in tables.items())
    return duckdb.sql(f"WITH {views} {query}").fetchall()


def usual_community(folder, ids):
    """Return the most common community among these ids in a run."""
    found = Counter(row["community"] for row in rows_of(folder, "assignments") if row["id"] in ids)
    return max(found, key=found.get, default=None)


def test_lineage_tells_of_the_planted_changes(months):
    check_assignments(months.now, is_first=False)
    lineage = rows_of(months.now, "lineage")
    events = Counter(link["event"] for link in lineage)
    told = {(link["previous"], link["community"], link["event"]) for link in lineage}
    then, now = (
        {name: usual_community(folder, ids) for name, ids in months.planted.items()}
        for folder in (months.then, months.now)
    )
    assert now["rest"] == then["rest"] == then["leavers"]
    assert told >= {
        (then["rest"], now["rest"], "split"),
        (then["rest"], now["leavers"], "split"),
        (None, now["new"], "born"),
        (then["gone"], None, "dissolved"),
    }
    assert manifest_of(months.now)["metrics"]["events"] == {"merged": 0} | events
    for side, folder in (("previous", months.then), ("community", months.now)):
        communities = {row["community"] for row in rows_of(folder, "communities")}
        assert {link[side] for link in lineage} - {None} == communities
    query = (
        "SELECT t.community, n.community, count(*) FROM then_ t JOIN now_ n USING (id) GROUP BY ALL"
    )
    shared = {(a, b): count for a, b, count in both_months(months, query)}
    links = [link for link in lineage if link["event"] not in ("born", "dissolved")]
    assert all(link["shared"] == shared[link["previous"], link["community"]] for link in links)


def test_turnover_equals_duckdb(months):
    expected = both_months(
        months,
        """SELECT c, count_if(n.community = c AND t.community IS DISTINCT FROM c),
                  coalesce(count_if(t.community = c AND n.id IS NOT NULL
                                    AND n.community IS DISTINCT FROM c), 0),
                  coalesce(count_if(t.community = c AND n.id IS NULL), 0)
           FROM then_ t FULL JOIN now_ n USING (id),
                (SELECT DISTINCT community AS c FROM now_ WHERE community IS NOT NULL)
           GROUP BY c""",
    )
    columns = "community", "members_joined", "members_left", "members_silent"
    found = [tuple(row[c] for c in columns) for row in rows_of(months.now, "communities")]
    assert sorted(found) == sorted(expected)
    query = """SELECT count(*) FROM now_ n LEFT JOIN then_ t USING (id)
               WHERE n.previous IS DISTINCT FROM t.community
                  OR n.moved IS DISTINCT FROM (n.community <> t.community)"""
    assert both_months(months, query) == [(0,)]


def test_shares_ranks_and_links_equal_networkx(months):
    graph = clustered_graph(months.now)
    rows = {row["id"]: row for row in rows_of(months.now, "assignments") if row["id"] in graph}
    home = {name: row["community"] for name, row in rows.items()}
    inside = {u: sum(home[v] == home[u] for v in graph[u]) for u in graph}
    tally = Counter((home[u], count) for u, count in inside.items())
    for u, row in rows.items():
        assert row["inside_share"] == inside[u] / graph.degree(u)
        ahead = sum(n for (c, count), n in tally.items() if c == home[u] and count > inside[u])
        assert row["rank"] == 1 + ahead
    links = Counter(tuple(sorted((home[u], home[v]))) for u, v in graph.edges if home[u] != home[v])
    found = rows_of(months.now, "community_links")
    assert {(r["community_a"], r["community_b"]): r["ties"] for r in found} == links


@pytest.mark.parametrize(
    ("table", "key", "least"), [("spokes", "spoke", 0.75), ("blocks", "block", 0.4)]
)
def test_spokes_and_blocks_keep_their_ids(months, table, key, least):
    """Blocks follow degree, which the planted changes upset. By chance, a tenth would be kept."""
    then, now = ({(r["id"], r[key]) for r in rows_of(f, table)} for f in (months.then, months.now))
    in_both = {name for name, _ in then} & {name for name, _ in now}
    assert len(then & now) > least * len(in_both) > 100
    assert max(number for _, number in now) < manifest_of(months.now)["next_ids"][key]


def test_block_distances_use_the_inherited_block_ids(months):
    ids = sorted({row["block"] for row in rows_of(months.now, "blocks")})
    pairs = [(row["block_a"], row["block_b"]) for row in rows_of(months.now, "block_distances")]
    assert sorted(pairs) == list(combinations(ids, 2))


def test_a_repeated_period_does_nothing_whatever_has_changed(months, root, capsys):
    before = snapshot(root)
    assert refresh("moved elsewhere", root, "2026-02", "--set", "seed=5") == 0
    assert "nothing was done" in capsys.readouterr().out
    assert refresh(months.lake, root, "2026-02", "--overwrite") == 0
    assert snapshot(root) == before


def tiny_month(folder, month, pair):
    """Add a log in which one pair calls both ways in that month, and return its folder."""
    folder.mkdir(exist_ok=True)
    rows = [f"{a},{b},{month}-05 10:00:00\n" for a, b in (pair, pair[::-1])]
    (folder / f"{month}.csv").write_text("".join(["caller,callee,start\n", *rows]))
    return folder


def test_a_small_month_is_refused(root, tmp_path, capsys):
    before = snapshot(root)
    assert refresh(tiny_month(tmp_path / "lake", "2026-03", "ab"), root, "2026-03") == 2
    assert re.search("has 2 calls, 0% of .* probably incomplete.*--force", capsys.readouterr().err)
    assert snapshot(root) == before


def test_a_failed_month_is_skipped_and_its_backfill_reuses_no_id(
    root, tmp_path, capsys, monkeypatch
):
    lake = tiny_month(tiny_month(tmp_path / "lake", "2026-03", "ab"), "2026-04", "cd")
    before, unused = snapshot(root), manifest_of(root / "period=2026-02")["next_ids"]
    flags = "--force", "--methods", "spectral"
    with monkeypatch.context() as patch:  # after the stage that hands out the ids
        patch.setattr("callweave.pipeline.runner.plan.build_manifest", None)
        with pytest.raises(TypeError):
            refresh(lake, root, "2026-03", *flags)
    assert before.items() <= snapshot(root).items()

    assert refresh(lake, root, "2026-04", *flags) == 0
    assert "2026-03 has no finished run, so this one starts from 2026-02" in capsys.readouterr().out
    april = snapshot(root / "period=2026-04")
    assert refresh(lake, root, "2026-03", *flags) == 0
    assert "from 2026-04 on were made before this one" in capsys.readouterr().out
    assert snapshot(root / "period=2026-04") == april
    for step, period in enumerate(("2026-04", "2026-03")):
        folder = root / f"period={period}"
        assert manifest_of(folder)["previous"]["period"] == "2026-02"
        assert {r["community"] for r in rows_of(folder, "assignments")} == {
            unused["community"] + step
        }
        assert manifest_of(folder)["next_ids"]["spoke"] == unused["spoke"]


@pytest.mark.thorough
def test_redoing_the_first_period_keeps_its_ids(months, root):
    flags = "--overwrite", "--methods", "spectral", "--set", "seed=1"
    assert refresh(months.lake, root, "2026-01", *flags) == 0
    then, now = (rows_of(f, "assignments") for f in (months.then, root / "period=2026-01"))
    same = {(r["id"], r["community"]) for r in then} & {(r["id"], r["community"]) for r in now}
    assert len(same) > 0.85 * len(then)
    assert {row["previous"] for row in now} == {None}
    assert "lineage" not in manifest_of(root / "period=2026-01")["tables"]


@on_engines("spark")
def test_readers_see_finished_periods_only(spark, months, root):
    shutil.copytree(months.now / "assignments", root / "period=2026-03" / "assignments")
    shutil.copytree(months.now, root / "period=2026-02.bak")
    assert callweave.open_run(root).folder.name == "period=2026-02"
    sizes = {f.name[-7:]: len(rows_of(f, "assignments")) for f in (months.then, months.now)}
    names = {"spark": spark, "root": str(root)}
    exec(re.search(r"(?s)```python\n(.*?)```", MANUAL_PAGE)[1], names)
    database = duckdb.connect()
    database.sql(re.search(r"(?s)```sql\n(.*?)```", MANUAL_PAGE)[1].replace("ROOT", str(root)))
    for view, expected in (("all_periods", sizes), ("latest", {"2026-02": sizes["2026-02"]})):
        assert dict(names[view].groupBy("period").count().collect()) == expected
        query = f"SELECT period, count(*) FROM {view} GROUP BY ALL"
        assert dict(database.sql(query).fetchall()) == expected


def test_a_period_that_a_killed_overwrite_set_aside_is_put_back(months, root):
    before, february = snapshot(root), root / "period=2026-02"
    (february / "_earlier").mkdir()
    for name in ("manifest.json", "edges"):
        (february / name).rename(february / "_earlier" / name)
    assert refresh(months.lake, root, "2026-03") == 2  # the lake has no March
    assert snapshot(root) == before


def test_refusals_name_their_cause(engine, months, root, tmp_path, capsys):
    def refusal(*arguments):
        assert refresh(months.lake, *arguments) == 2
        return capsys.readouterr().err

    assert "is not a month" in refusal(root, "2026-2")
    assert "refresh.months" in refusal(root, "2026-03", "--set", "period.since=2026-01-01")
    assert "cannot hold periods" in refusal(root / "period=2026-01", "2026-03")
    assert "no partition lies in the period" in refusal(tmp_path / "new", "2026-03")
    assert not (tmp_path / "new").exists()
    with Claim(engine.files, str(root)).held():
        assert "in use by another run" in refusal(root, "2026-03")
    (tmp_path / "key").write_text("k" * 32)
    assert "key for pseudonyms" in refusal(
        root, "2026-03", "--set", f"numbers.key_file={tmp_path}/key"
    )
    with pytest.raises(InputError, match="holds no finished run"):
        callweave.run(months.lake, tmp_path / "run", previous=root)
    shutil.rmtree(root / "period=2026-02" / "blocks")
    assert "2026-02/blocks/" in refusal(root, "2026-03")
    (root / "period=2026-02" / "manifest.json").write_text("{")
    assert "is damaged" in refusal(root, "2026-03")
    newer = manifest_of(months.now) | {"format_version": 99}
    (root / "period=2026-02" / "manifest.json").write_text(json.dumps(newer))
    assert "newer format" in refusal(root, "2026-03")


def test_a_window_ends_with_its_period_and_last_means_the_month_before_today():
    settings = with_refresh_window(Settings(refresh={"months": 3}), "2026-02")
    assert (settings.period.since[:10], settings.period.before[:10]) == ("2025-12-01", "2026-03-01")
    last_day = datetime.now(UTC).replace(day=1) - timedelta(1)
    assert parse_month("last", settings) == f"{last_day:%Y-%m}"


def test_a_late_month_can_have_an_exit_status_of_its_own(tmp_path):
    log = tmp_path / "calls.csv"
    log.write_text("caller,callee,start,duration\n1,2,2026-01-05 10:00:00,5\n")
    flags = "--root", tmp_path / "root", "--period", "2026-02"
    late = "--set", "refresh.late_exit_status=75"
    assert exit_status("refresh", log, *flags) == 2
    assert exit_status("refresh", log, *flags, *late) == 75
    assert exit_status("refresh", log, *flags, *late, "--set", "columns.start=when") == 2
