"""The report, opened in a browser, matches the run's tables and keeps to the privacy rules."""

import json
import re
import shutil

import numpy as np
import pyarrow as pa
import pytest

import callweave
from callweave import open_run
from tests.support.browser import opened, scroll_over_charts, tab_through
from tests.support.commands import exit_status, written
from tests.support.graphs import rows_of
from tests.support.stored import FEBRUARY, STORED, edit_manifest, replace_table

pytestmark = pytest.mark.slow

HOSTILE = "</script><img src=x onerror=alert(1)>{{7*7}}{a|b}\"'&amp;<!--"
CHART = "echarts.getInstanceByDom(document.getElementById('{}'))"


@pytest.fixture
def run(tmp_path):
    """Return a copy of the stored February run that a test may change."""
    return shutil.copytree(FEBRUARY, tmp_path / "run")


def rebuilt(run, *flags):
    """Run `callweave report` on a run folder, and return the path of the page."""
    assert exit_status("report", run, *flags) == 0
    return run / "report.html"


def data_of(path):
    """Return the JSON data embedded in a report page."""
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text())[1])


def cells(page, table):
    """Return the text of the cells that a table on the page shows, row by row."""
    rows = page.locator(f"#{table} tbody tr").all()
    return [row.locator("td").all_text_contents() for row in rows]


def series(page, chart, number=0):
    """Return the ECharts options of one series of a chart on the page."""
    return page.evaluate(f"{CHART.format(chart)}.getOption().series[{number}]")


def click_label(page, chart, text):
    """Click on the place where a chart has drawn this text."""
    page.locator(f"#{chart}").scroll_into_view_if_needed()
    x, y = page.evaluate(
        f"""text => {CHART.format(chart)}.getZr().storage.getDisplayList(true)
            .findLast(shape => shape.style.text === text).transformCoordToGlobal(1, 1)""",
        text,
    )
    page.locator(f"#{chart}").click(position={"x": x, "y": y})


@pytest.mark.parametrize("width", [1280, 380])
def test_figures_equal_the_tables(browser, run, width):
    tables, manifest = open_run(run), open_run(run).manifest
    people = rows_of(run, "assignments")
    expected = {name: len(tables[name]) for name in ("ties", "communities")} | {
        "subscribers": len(people),
        "spokes": len(tables["spoke_groups"]),
        "blocks": len(set(tables["blocks"]["block"].to_pylist())),
        "accepted": sum(tables["edges"]["calls"].to_pylist()),
        "attached": sum(row["status"] == "attached" for row in people),
        "moved": sum(row["moved"] is True for row in people),
    }
    with opened(browser, rebuilt(run), width) as page:
        assert page.locator("h2").count() == 6
        for name, figure in expected.items():
            assert page.inner_text(f"[data-figure={name}]") == f"{figure:,}"
        assert (
            cells(page, "community-table")
            == [
                [
                    str(c["community"]),
                    f"{c['size']:,}",
                    f"{c['internal_ties']:,}",
                    f"{c['conductance']:.3f}",
                    shown[4],
                ]
                for c, shown in zip(
                    rows_of(run, "communities"), cells(page, "community-table"), strict=False
                )
            ]
            != []
        )
        days = [bar["value"] for bar in series(page, "days")["data"]]
        assert days == list(manifest["quality"]["calls_by_day"].values())
        assert sum(series(page, "sizes")["data"]) == expected["communities"]
        assert series(page, "links")["data"][0] == max(
            tables["community_links"]["ties"].to_pylist()
        )
        widest = series(page, "flows")["links"][0]
        ends = [int(widest[end].split()[1]) for end in ("source", "target")]
        assert widest["value"] == sum([r["previous"], r["community"]] == ends for r in people)
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator(".chart canvas").count() >= page.locator(".chart").count() == 15


def test_the_block_matrix_and_a_spy_plot_hold_the_ties(browser, run):
    block = {row["id"]: row["block"] for row in rows_of(run, "blocks")}
    ties = [(tie["src"], tie["dst"]) for tie in rows_of(run, "ties")]
    shown = data_of(rebuilt(run))["blocks"]
    ones = np.zeros_like(shown["ones"])
    for ends in ties:
        if ends[0] in block:
            ones[tuple(shown["ids"].index(block[end]) for end in ends)] += 1
    assert (ones + ones.T).tolist() == shown["ones"]
    with opened(browser, run / "report.html") as page:
        spoke = int(cells(page, "spoke-table")[1][0])
        page.locator("#spoke-table tbody tr").nth(1).click()
        filled = page.evaluate("""() => {
            const spy = document.querySelector("#spoke canvas");
            const pixels = spy.getContext("2d").getImageData(0, 0, spy.width, spy.height).data;
            return pixels.filter((value, at) => at % 4 === 3 && value).length;
        }""")
    group = {row["id"] for row in rows_of(run, "spokes") if row["spoke"] == spoke}
    assert filled == 2 * sum(group.issuperset(ends) for ends in ties)


def test_communities_can_be_sorted_searched_selected_and_zoomed(browser, run):
    communities = rows_of(run, "communities")
    second = communities[1]
    with opened(browser, rebuilt(run)) as page:
        for _ in range(2):
            page.click("#community-table th:has-text('Members') button")
        assert cells(page, "community-table")[0][1] == str(communities[-1]["size"])
        page.fill("#community-table input", "nowhere")
        assert cells(page, "community-table") == []
        page.fill("#community-table input", f"#{second['community']}")
        page.click("#community-table tbody tr")
        assert page.inner_text("#community h3") == f"Community {second['community']}"
        own = [
            r for r in rows_of(run, "community_attributes") if r["community"] == second["community"]
        ]
        most = max(own, key=lambda row: row["members"])
        assert re.search(rf"{most['value']}\s+{most['members']} \(", page.inner_text("#community"))

        click_label(page, "hierarchy", str(communities[0]["community"]))
        assert page.inner_text("#community h3") == f"Community {communities[0]['community']}"
        page.locator("#map").scroll_into_view_if_needed()
        x, y = page.evaluate(
            f"{CHART.format('map')}.convertToPixel('grid', {[second['lon'], second['lat']]})"
        )
        page.locator("#map").click(position={"x": x, "y": y})
        assert page.inner_text("#community h3") == f"Community {second['community']}"

        root = f"{CHART.format('hierarchy')}.getModel().getSeriesByIndex(0).getViewRoot().name"
        branch = next(b["name"] for b in series(page, "hierarchy")["data"] if "children" in b)
        for label in (branch, "Everyone"):
            click_label(page, "hierarchy", label)
            assert page.evaluate(root) == label


@pytest.mark.parametrize("width", [1400, 390])
def test_the_keyboard_and_the_wheel_pass_every_table_and_chart(browser, run, width):
    with opened(browser, rebuilt(run), width) as page:
        assert tab_through(page) > 50
        row = page.locator("#community-table tbody tr").nth(2)
        row.press("Enter")
        assert (
            page.inner_text("#community h3") == f"Community {cells(page, 'community-table')[2][0]}"
        )
        assert row.evaluate("row => row === document.activeElement")
        assert scroll_over_charts(page) == 15


def test_a_phone_shows_warnings_households_the_menu_and_the_ranking(browser, tmp_path):
    run = shutil.copytree(STORED / "format-1-by-0.2.0" / "period=2026-02", tmp_path / "run")
    metrics = open_run(run).manifest["metrics"] | {"circle_kinds": {"home": 12}}
    edit_manifest(run, warnings=["A day is missing."], metrics=metrics)
    with opened(browser, rebuilt(run), 390) as page:
        assert page.inner_text("[data-figure=households]") == "12"
        for first_screen in ("#overview .warning", "[data-figure=households]"):
            assert page.locator(first_screen).bounding_box()["y"] < 700
        for whole in ("nav a", "#spoke-table th:has-text('Surprise')"):
            boxes = [one.bounding_box() for one in page.locator(whole).all()]
            assert max(box["x"] + box["width"] for box in boxes) <= 390
        page.fill("#community-table input", "Community 0")
        assert [row[0] for row in cells(page, "community-table")] == ["0"]
        assert re.search(
            r"spokes lists.*Surprise ranks.*--spoke \d", page.inner_text("#spokes"), re.S
        )


def test_the_map_owns_up_to_gaps_parts_stacked_communities_and_marks_the_chosen(browser, run):
    rows = rows_of(run, "communities")
    changed = [
        rows[0]
        | {"community": n, "path": [n, 0], "lat": 47.0, "lon": 19.0, "located": 16 if n < 5 else 3}
        for n in range(30)
    ]
    replace_table(run, "communities", pa.Table.from_pylist(changed))
    with opened(browser, rebuilt(run)) as page:
        assert "leaves out 25 of the 30 communities" in page.inner_text("#unmapped")
        discs = series(page, "map", 1)["data"]
        assert len({tuple(disc["symbolOffset"]) for disc in discs}) == 5
        colours = [leaf["itemStyle"]["color"] for leaf in series(page, "hierarchy")["data"]]
        assert {colour for colour in colours if colours.count(colour) > 1} == {
            page.evaluate("GREY")
        }
        rim = (
            f"{CHART.format('hierarchy')}.getZr().storage.getRoots().find(shape => shape.z === 100)"
        )
        corners = []
        for at in (3, 4):
            page.locator("#community-table tbody tr").nth(at).click()
            page.evaluate("drawing")
            assert series(page, "map", 2)["data"][0]["symbolOffset"] == discs[at]["symbolOffset"]
            corners.append(page.evaluate(f"!{rim}.invisible && [{rim}.shape.x, {rim}.shape.y]"))
        assert all(corners)
        assert corners[0] != corners[1]


def test_changes_count_own_lines_and_newcomers(browser, tmp_path):
    """Three of 40 own lines fall silent, while each month's 200 strangers are all new."""
    own = [f"own{n}" for n in range(40)]
    lines = written(tmp_path / "own.csv", [[line] for line in own], "id")
    for month, present in (("first", own), ("second", own[3:])):
        calls = [(a, b) for a in present for b in present if a != b and a[-1] == b[-1]]
        calls += [(present[n % len(present)], f"{month}{n}") for n in range(200)]
        log = written(tmp_path / f"{month}.csv", calls * 2, "caller,callee")
        previous = tmp_path / "first" if month == "second" else None
        chosen = {"methods": "spectral", "ties.rule": "any"}
        manifest = callweave.run(
            log, tmp_path / month, subscribers=lines, previous=previous, settings=chosen
        )
    assert not any("only one of" in warning for warning in manifest["warnings"])
    with opened(browser, tmp_path / "second" / "report.html") as page:
        assert page.inner_text("[data-figure=silent]") == "3"
        assert cells(page, "turnover")[1:] == [
            ["Last period", "40", "240"],
            ["− went silent", "3", "203"],
            ["− in no community now", "0", "0"],
            ["+ new", "0", "200"],
            ["This period", "37", "237"],
        ]
        assert page.inner_text("[data-figure=before]") == str(
            len(open_run(tmp_path / "first")["communities"])
        )


def test_ids_show_only_when_asked_for(browser, run):
    edit_manifest(run, inputs=[{"path": "(415) 555-0134/+999012345678_20260201.csv", "bytes": 1}])
    payers = [row | {"value": "+999012345678"} for row in rows_of(run, "community_attributes")]
    replace_table(run, "community_attributes", pa.Table.from_pylist(payers))
    digits = {row["id"][1:] for row in rows_of(run, "assignments")} | {"999012345678"}
    text = rebuilt(run).read_text()
    assert not digits & set(re.findall(r"\d{12}", text))
    assert "(#_20260201.csv" in text
    with opened(browser, rebuilt(run, "--set", "report.ids=true")) as page:
        assert "personal data" in page.inner_text("#privacy")
        assert cells(page, "outlier-table")[0][2] == rows_of(run, "outlier_edges")[0]["src"]


def test_attributes_of_fifteen_or_fewer_subscribers_are_hidden(run):
    communities = open_run(run)["communities"]
    a, b, c = communities["community"].to_pylist()[:3]
    cells = [(a, "common", 15), (b, "common", 16), (c, "common", 30), (c, "rare", 15)]
    names = ("community", "value", "members")
    rows = [dict(zip(names, cell, strict=True), attribute="settlement") for cell in cells]
    replace_table(run, "community_attributes", pa.Table.from_pylist(rows))
    located = pa.array([15] + [16] * (len(communities) - 1))
    replace_table(
        run, "communities", communities.drop_columns("located").append_column("located", located)
    )
    shown = data_of(rebuilt(run))["communities"]["rows"]
    assert [row.get("makeUp") for row in shown[:3]] == [
        None,
        [[16, [["common", 16]]]],
        [[45, [["common", 30]]]],
    ]
    assert ["lat" in row for row in shown[:2]] == [False, True]


def test_markup_in_user_text_is_shown_as_plain_text(browser, run):
    tables = open_run(run)
    for name, columns in {
        "community_attributes": ("attribute", "value"),
        "assignments": ("id",),
        "spokes": ("id",),
        "outlier_edges": ("src",),
    }.items():
        rows = [row | dict.fromkeys(columns, HOSTILE) for row in rows_of(run, name)]
        replace_table(run, name, pa.Table.from_pylist(rows, tables[name].schema))
    metrics = tables.manifest["metrics"]
    metrics["attributes"] = {HOSTILE: metrics["attributes"]["settlement"]}
    edit_manifest(run, metrics=metrics, warnings=[HOSTILE], inputs=[{"path": HOSTILE}])
    with opened(browser, rebuilt(run, "--set", "report.ids=true")) as page:
        for place in ("overview", "community", "community-table", "spoke", "outlier-table", "run"):
            assert HOSTILE in page.inner_text(f"#{place}")
        assert page.locator("img").count() == 0


def test_very_many_communities_still_make_a_small_page(browser, run):
    many, tables = 60_000, open_run(run)
    rows = tables["communities"].take([0] * many).drop_columns(["community", "path"])
    paths = [[0, n // 900, n // 30 % 30, n % 30] for n in range(many)]
    replace_table(
        run,
        "communities",
        rows.append_column("community", [np.arange(many)]).append_column("path", [paths]),
    )
    cells = [(n, f"{v}" * 500) for n in range(5000) for v in range(5)]
    rows = [
        {"community": n, "attribute": "settlement", "value": v, "members": 20} for n, v in cells
    ]
    replace_table(run, "community_attributes", pa.Table.from_pylist(rows))
    assert rebuilt(run).stat().st_size < 5_000_000
    with opened(browser, run / "report.html") as page:
        assert "largest of 60,000 communities" in page.inner_text("#communities")


@pytest.mark.parametrize(("methods", "sections"), [("spoken", 3), ("spectral,autopart", 4)])
def test_a_run_without_ties_reports_on_the_methods_that_ran(browser, tmp_path, methods, sections):
    calls = written(tmp_path / "calls.csv", [("a", "b")], "caller,callee")
    callweave.run(calls, out := tmp_path / "run", settings={"methods": methods})
    first = (out / "report.html").read_bytes()
    assert rebuilt(out).read_bytes() == first
    with opened(browser, out / "report.html") as page:
        assert page.locator("h2").count() == sections
        assert "ties.rule=any" in page.inner_text("#overview")


def test_a_dark_tile_has_a_light_label(browser, run):
    def leaves(nodes):
        return [leaf for n in nodes for leaf in (leaves(n["children"]) if "children" in n else [n])]

    with opened(browser, rebuilt(run)) as page:
        tiles = leaves(series(page, "hierarchy")["data"])
    labels = {tile["itemStyle"]["color"]: tile["label"]["color"] for tile in tiles}
    assert labels["#0072b2"] == "white" != labels["#e69f00"]
