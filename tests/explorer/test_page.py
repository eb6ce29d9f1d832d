"""An analyst's jobs in the explorer, done in a browser and compared with the run's tables."""

import csv
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import callweave
from callweave import open_run
from callweave.ingest.key import Key
from callweave.pipeline.stages import lookup_index
from tests.support.browser import scroll_over_charts, tab_through
from tests.support.commands import written
from tests.support.exploring import explorer, search, settled, visited
from tests.support.stored import STORED

pytestmark = pytest.mark.slow
SERIES = STORED / "format-1-by-0.2.0"
HOSTILE = "=</script><img src=x onerror=alert(1)>{a|b}{c}&id=1#"


@pytest.fixture(scope="module")
def server():
    with explorer(SERIES) as started:
        yield started


@pytest.fixture(scope="module")
def facts():
    """The series' two months as directed graphs of calls, and a member of a circle."""
    graphs = []
    for month in ("2026-01", "2026-02"):
        graphs.append(graph := nx.DiGraph())
        for row in (run := open_run(SERIES / f"period={month}"))["edges"].to_pylist():
            graph.add_edge(row["src"], row["dst"], calls=row["calls_forward"])
            graph.add_edge(row["dst"], row["src"], calls=row["calls"] - row["calls_forward"])
    before, now = graphs
    circles = run["circles"].sort_by("id").to_pylist()
    member = next(
        row
        for row in circles
        if row["id"] in before
        and set(now[row["id"]]) - set(before[row["id"]])
        and set(before[row["id"]]) - set(now[row["id"]])
    )
    return SimpleNamespace(
        run=run, before=before, now=now, number=member["id"], circle=member["circle"]
    )


def drawn(page):
    """Return the chart's nodes with their labels, and its links."""
    return page.evaluate("""() => {
        const { data, links, label } = page.chart.getOption().series[0];
        const named = (node, dataIndex) => ({ ...node, id: label.formatter({ dataIndex }) });
        return [data.map(named), links];
    }""")


def click_node(page, label):
    node = next(node for node in drawn(page)[0] if node["id"] == label)
    x, y = page.evaluate("point => page.chart.convertToPixel('grid', point)", node["value"])
    page.locator("#picture").click(position={"x": x, "y": y})
    return settled(page)


def saved(page, button):
    with page.expect_download() as download:
        page.click(f"#{button}")
    return download.value.path()


def saved_rows(page):
    with saved(page, "csv").open(encoding="utf-8-sig") as file:
        return [row | {"id": row["id"].removeprefix("'")} for row in csv.DictReader(file)]


def ids_where(run, table, column, value):
    return {row["id"] for row in run[table].to_pylist() if row[column] == value}


def test_a_search_shows_contacts_with_their_directions_and_each_can_be_opened(
    browser, server, facts
):
    number, now = facts.number, facts.now
    with visited(browser, server) as page:
        assert (
            search(page, f"00{number[1:4]} {number[4:7]}-{number[7:]}").inner_text("h1") == number
        )
        nodes, links = drawn(page)
        assert {node["id"] for node in nodes} == {number, *now[number], *facts.before[number]}
        own = [
            link for link in links if link["source"] == 0 and link["lineStyle"]["type"] == "solid"
        ]
        ways = {
            nodes[link["target"]]["id"]: [end == "arrow" for end in link["symbol"]] for link in own
        }
        assert ways == {
            o: [now[o][number]["calls"] > 0, now[number][o]["calls"] > 0] for o in now[number]
        }
        calls = [now[o][number]["calls"] + now[number][o]["calls"] for o in ways]
        assert (
            np.argsort(calls, kind="stable").tolist()
            == np.argsort([link["lineStyle"]["width"] for link in own], kind="stable").tolist()
        )
        panel = page.inner_text("#panel")
        assert all(
            member in panel
            for member in ids_where(facts.run, "circles", "circle", facts.circle) - {number}
        )
        assert "pagerank" in panel

        rows = {row["id"]: row for row in facts.run["assignments"].to_pylist()}
        for name, column in (("community", "community"), ("own line", "on_net")):
            page.select_option("#colour", label=name)
            page.evaluate("drawing")
            pairs = {
                (rows[n["id"]][column], n["itemStyle"]["color"])
                for n in drawn(page)[0]
                if n["id"] in ways
            }
            assert (
                len(pairs)
                == len({value for value, _ in pairs})
                == len({colour for _, colour in pairs})
            )

        address, contact = page.url, next(iter(ways))
        assert click_node(page, contact).inner_text("h1") == contact
        page.click("#back")
        page.wait_for_url(address)
        assert settled(page).inner_text("h1") == number
        page.reload()
        assert (settled(page).inner_text("h1"), page.input_value("#colour")) == (number, "network")
        assert "no accepted call" in search(page, "+34600111222").inner_text("#error")
        assert page.url == address


def test_a_hub_shows_its_strongest_contacts_and_can_be_widened(browser, server, facts):
    now = facts.now
    hub = max(now, key=now.out_degree)
    calls = {other: now[hub][other]["calls"] + now[other][hub]["calls"] for other in now[hub]}
    with visited(browser, server, view="number", id=hub, limit=5) as page:
        assert [n["id"] for n in drawn(page)[0][1:6]] == sorted(
            calls, key=lambda o: (-calls[o], o)
        )[:5]
        assert f"{len(calls) - 5} more" in page.inner_text("#notes")
        assert {row["id"] for row in saved_rows(page) if row["change"] != "went"} == {hub, *calls}
        search(page, facts.number).check("#hops")
        services = set(facts.run["excluded"]["id"].to_pylist())
        second = {far for near in set(now[facts.number]) - services for far in now[near]}
        near = {r["id"] for r in saved_rows(settled(page)) if r["steps"]}
        assert near | {facts.number} == second | set(now[facts.number])


def test_a_path_is_that_of_the_run(browser, server, facts):
    distances = nx.shortest_path_length(facts.now, facts.number)
    far = max(distances, key=distances.get)
    with visited(browser, server) as page:
        search(page, facts.number, far[1:])
        assert [node["id"] for node in drawn(page)[0]] == facts.run.path(facts.number, far)
        assert "Connected in" in page.inner_text("#notes")


def test_groups_open_with_their_members_and_can_be_saved(browser, server, facts):
    run = facts.run
    with visited(browser, server) as page:
        assert click_node(page, "1").inner_text("h1") == "Community 1"
        spoke = run["spoke_groups"]["spoke"][0].as_py()
        for words, table, column, id in (
            ("Community", "assignments", "community", 1),
            ("circle", "circles", "circle", facts.circle),
            ("spoke", "spokes", "spoke", spoke),
        ):
            members = ids_where(run, table, column, id)
            search(page, f"{words} {id}")
            earlier = ids_where(open_run(SERIES / "period=2026-01"), table, column, id)
            changes = dict.fromkeys(earlier, "went") | {
                m: "stayed" if m in earlier else "came" for m in members
            }
            assert {row["id"]: row["change"] for row in saved_rows(page)} == changes
            assert page.inner_text("#people tbody a >> nth=0") in members
            graph = nx.read_graphml(saved(page, "graphml")).subgraph(members)
            assert nx.utils.edges_equal(
                graph.edges, facts.now.subgraph(members).to_undirected().edges
            )
        picture = saved(page, "png").read_bytes()
        assert picture.startswith(b"\x89PNG")
        assert len(picture) > 30_000  # A blank one is far smaller.


def test_a_large_community_is_drawn_as_its_finer_level(browser, server, facts):
    rows = [row for row in facts.run["assignments"].to_pylist() if row["status"] == "clustered"]
    parts = {}
    for row in rows:
        parts.setdefault(row["community"], {}).setdefault(row["levels"][-1], set()).add(row["id"])
    community = max(parts, key=lambda community: len(parts[community]))
    with visited(browser, server, view="community", id=community, limit=20) as page:
        labels = [node["id"] for node in drawn(page)[0] if node["id"] != "attached"]
        assert len(labels) > 1
        assert set(map(int, labels)) == set(parts[community])
        assert {row["id"] for row in saved_rows(click_node(page, labels[0]))} == parts[community][
            int(labels[0])
        ]
        page.click(f"#above >> text=Community {community}")
        assert settled(page).inner_text("h1") == f"Community {community}"


def test_stepping_through_the_months_shows_who_came_and_went(browser, server, facts):
    now, before = set(facts.now[facts.number]), set(facts.before[facts.number])
    with visited(browser, server, view="number", id=facts.number) as page:
        assert f"{len(now - before)} came and {len(before - now)} went" in page.inner_text("#notes")
        assert {
            n["id"] for n in drawn(page)[0] if n["itemStyle"]["color"] == "white"
        } == before - now
        page.check("#hops")
        went = {row["id"] for row in saved_rows(settled(page)) if row["change"] == "went"}
        assert went == before - now
        page.uncheck("#hops")
        settled(page).click("#earlier")
        assert {node["id"] for node in drawn(settled(page))[0]} == {facts.number, *before}
        assert "period=2026-01" in page.url
        assert page.is_disabled("#earlier")


@pytest.mark.parametrize("width", [1400, 390])
def test_the_keyboard_the_wheel_and_a_narrow_screen_reach_everything(browser, server, facts, width):
    with visited(browser, server, width, view="number", id=facts.number) as page:
        assert tab_through(page) > 20
        link = page.locator("#people tbody a").first
        contact = link.inner_text()
        link.press("Enter")
        assert settled(page).evaluate("document.activeElement.textContent") == contact
        first = page.evaluate("page.chart.getOption().xAxis[0].max")
        page.click("[aria-label='Zoom in']")
        page.wait_for_function("first => page.chart.getOption().xAxis[0].max < first", arg=first)
        for words in ("community 0", f"circle {facts.circle}", facts.number):
            assert search(page, words).evaluate("document.documentElement.scrollWidth") == width
        assert scroll_over_charts(page) == 1


def test_ids_and_attributes_stay_text_in_an_indexed_run(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(lookup_index, "MIN_EDGES_TO_INDEX", 0)
    ids = [HOSTILE, "__proto__", *(f"p{n}" for n in range(8))]
    calls = [(a, b) for a in ids for b in ids if a != b]
    people = pa.table({"id": ids, HOSTILE: [HOSTILE, "plain"] * 5, "age": np.arange(20.5, 70, 5)})
    pq.write_table(people, tmp_path / "crm.parquet")
    log = pa.table(list(zip(*calls, strict=True)), names=["caller", "callee"])
    callweave.run(
        log,
        out := tmp_path / "run",
        attributes=tmp_path / "crm.parquet",
        settings={"methods": "spectral"},
    )
    with explorer(out) as server, visited(browser, server, view="number", id="p0") as page:
        for name, first in (("age", "20.5 to 25.5"), (HOSTILE, HOSTILE)):
            page.select_option("#colour", label=name)
            assert page.inner_text("#legend").startswith(first)
        assert saved_rows(page)[0][f"'{HOSTILE}"] == f"'{HOSTILE}"
        assert HOSTILE in nx.read_graphml(saved(page, "graphml"))
        page.evaluate(
            "tip => drawing.then(() => page.chart.dispatchAction(tip))",
            {"type": "showTip", "seriesIndex": 0, "dataIndex": 1},
        )
        assert HOSTILE in page.inner_text("#picture")
        assert page.locator("img").count() == 0
        page.click("#people tbody a >> nth=0")
        assert settled(page).inner_text("h1") == HOSTILE


def test_a_run_with_pseudonyms_shows_and_keeps_only_those(browser, tmp_path):
    (key := tmp_path / "key").write_bytes(secret := b"k" * 32)
    log = written(tmp_path / "calls.csv", [("+34600111222", "+34600111333")] * 2, "caller,callee")
    callweave.run(
        log, out := tmp_path / "run", settings={"methods": "spectral", "numbers.key_file": str(key)}
    )
    with explorer(out) as server, visited(browser, server) as page:
        assert search(page, "+34 600 111 222").inner_text("h1") == Key(secret).pseudonym(
            "+34600111222"
        )
        assert "600111" not in page.url + page.inner_text("body")
