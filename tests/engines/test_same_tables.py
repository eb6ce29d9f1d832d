"""The same input, settings and seed give the same tables on all three engines."""

import networkx as nx
import numpy as np
import pytest
from pyarrow.csv import write_csv

import callweave
from callweave.engines import choice
from callweave.generators.country import generate_country
from callweave.ingest.log import open_inputs
from callweave.settings.loading import load_settings
from tests.engines.messy import write_messy_log
from tests.support.commands import exit_status, finished, written
from tests.support.graphs import planted_ratings
from tests.support.marks import thorough
from tests.support.plans import never_broadcasting_pairs
from tests.support.runs import contents
from tests.support.sessions import HAS_EMBEDDED, on_engines

pytestmark = pytest.mark.skipif(not HAS_EMBEDDED, reason="the embedded engine needs pyspark 4")
EMBEDDED = "--engine", "embedded"


@pytest.fixture
def flags(engine, request, monkeypatch):
    """Return the command-line flags that select the engine under test."""
    if engine.name == "connect":
        return "--remote", request.getfixturevalue("remote")
    monkeypatch.setattr(choice, "_active_session", lambda: engine.spark)
    return "--engine", "spark"


def comparable_contents(run):
    """Return a run's tables, column types and manifest, without the engine's name and the times."""
    manifest = {k: v for k, v in run.manifest.items() if k not in ("engine", "finished", "timings")}
    # Engines cut a table into different files.
    manifest["files"] = {
        t: sum(f["rows"] for f in files.values()) for t, files in manifest["files"].items()
    }
    types = {name: [(f.name, str(f.type)) for f in table.schema] for name, table in run.items()}
    return contents(run.folder) | {"manifest": manifest, "types": types}


def check_same(run, other):
    """Assert that two runs have the same tables, column types and manifest."""
    expected, found = comparable_contents(other), comparable_contents(run)
    assert found.keys() == expected.keys()
    for name in expected:
        assert found[name] == expected[name], name


@pytest.fixture(scope="module")
def messy(tmp_path_factory):
    """Return a command that runs on the messy log, and its result on the embedded engine."""
    folder = tmp_path_factory.mktemp("messy")
    calls, attributes = write_messy_log(folder)
    (folder / "key").write_text("k" * 32)
    settings = {
        "numbers.region": "ES",
        "numbers.key_file": folder / "key",
        "input.max_rejected": 0.5,
        "ties.weight": "log_duration",
    }
    command = ["run", calls, "--attributes", attributes, "--time-zone", "Europe/Madrid"]
    command += ["--force"]  # Some of its days have durations of microseconds.
    command += [f"--set={key}={value}" for key, value in settings.items()]
    return command, finished(folder / "run", *command, *EMBEDDED)


@on_engines("spark", "connect")
def test_a_messy_log_gives_the_same_run(engine, flags, messy, tmp_path):
    command, embedded = messy
    run = finished(tmp_path / "a run, 100% [odd]", *command, *flags)
    assert (embedded.manifest["engine"], run.manifest["engine"]) == ("embedded", engine.name)
    assert len(run.manifest["counts"]["rejected_reasons"]) >= 3
    assert run.manifest["metrics"]["ties"] > 500
    check_same(run, embedded)


# For each column, the fragments from which random values are put together.
PIECES = {
    "start": "2026 26 03 29 1 - - / . : T Z + 02 30 pm mar utc 1774751400 20260329 , ٢",
    "duration": "0 1 23 456 000 , , . . : - + e m s h € EUR ' ٥ nan",
    "caller": "+ 00 34 (0) 0 600 111 222 6 . .0 - ' = E tel: é ٦ # total",
}


@on_engines("spark")
@pytest.mark.parametrize(
    "options",
    [
        {"input.decimal_mark": "point"},
        {"input.decimal_mark": "comma", "numbers.region": "ES", "input.date_order": "mdy"},
    ],
)
@pytest.mark.usefixtures("generated_code")
def test_random_values_are_read_alike(engine, tmp_path, options):
    rng, plain = np.random.default_rng(0), {"caller": "1", "start": "2026-03-29", "duration": "5"}
    rows = [plain] * 1000  # for the sample
    for name, pieces in PIECES.items():
        for size in rng.integers(1, 9, 8000):
            rows.append(plain | {name: "".join(rng.choice([*pieces.split(), " "], size))})
    lines = (";".join([str(number), *row.values()]) for number, row in enumerate(rows))
    (log := tmp_path / "log.csv").write_text("callee;caller;start;duration\n" + "\n".join(lines))
    settings = load_settings(None, {"input.time_zone": "Europe/Madrid"} | options)

    def read(engine):
        found = open_inputs(engine, [str(log)], settings).reading().rows.drop("file").collect()
        return {
            row.callee: tuple(row) if row.outcome == "accepted" else row.outcome for row in found
        }

    on_spark, embedded = (
        choice.on_engine(chosen, settings, read)
        for chosen in (choice.Choice(session=engine.spark), choice.Choice("embedded"))
    )
    assert len({outcome for outcome in embedded.values() if isinstance(outcome, str)}) >= 5
    differing = [key for key in on_spark if on_spark[key] != embedded[key]]
    assert [(rows[int(key)], on_spark[key], embedded[key]) for key in differing] == []
    assert len(embedded) == len(on_spark) == len(rows)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Return a folder with three months of calls, attributes, an edge list and ratings."""
    folder, rng = tmp_path_factory.mktemp("inputs"), np.random.default_rng(2)
    country = generate_country(700, rng)
    (folder / "calls").mkdir()
    for month in ("2026-01", "2026-02", "2026-03"):
        write_csv(country.calls(rng, month), folder / "calls" / f"{month}.csv")
        country = country.a_month_later(rng)
    write_csv(country.subscribers(), folder / "subscribers.csv")
    graph = nx.powerlaw_cluster_graph(400, 3, 0.6, seed=1)
    written(folder / "graph.csv", ((*e, rng.random() * 9) for e in graph.edges), "src,dst,weight")
    ratings = list(zip(*planted_ratings(100, 60, 3000), strict=True))
    written(folder / "ratings.csv", ratings[300:], "user,item,rating")
    written(folder / "test.csv", ratings[:300], "user,item,rating")
    return folder


@on_engines("spark")
def test_a_series_gives_the_same_runs_when_the_engine_changes_each_month(
    flags, remote, inputs, tmp_path
):
    def refresh(root, month, *flags):
        arguments = inputs / "calls", "--root", tmp_path / root, "--period", month
        assert exit_status("refresh", *arguments, *flags) == 0
        return callweave.open_run(tmp_path / root)

    for month, mixed in {"01": flags, "02": EMBEDDED, "03": ("--remote", remote)}.items():
        run = refresh("mixed", f"2026-{month}", *mixed)
        check_same(run, refresh("embedded", f"2026-{month}", *EMBEDDED))
    assert run.manifest["metrics"]["stayed"] > 500


# Connect runs the same plans as classic Spark, and its client is the embedded engine's too.
@pytest.mark.parametrize(
    "engine",
    [
        pytest.param("spark", marks=pytest.mark.java),
        pytest.param("connect", marks=[pytest.mark.java, pytest.mark.thorough]),
    ],
    indirect=True,
)
@pytest.mark.parametrize(
    "command",
    [
        "describe graph.csv --set ties.weight=cosine",
        "generate bter --like graph.csv",
        thorough("predict-links calls --test-period 2026-03 --measures adamic_adar,combined"),
        "recommend ratings.csv --test test.csv",
        thorough("describe calls --attributes subscribers.csv --set components.driver_ties=0"),
        thorough("run calls --set driver.memory_gb=0.0006 --set ties.weight=duration_jaccard"),
        thorough("generate calls --nodes 500"),
        thorough(
            "predict-links graph.csv --measures cosine,jaccard,preferential "
            "--set links.min_jaccard=0.3"
        ),
        thorough("recommend ratings.csv --set driver.memory_gb=0.0002"),
    ],
)
def test_the_other_commands_give_the_same_tables(
    engine, flags, inputs, tmp_path, monkeypatch, command
):
    monkeypatch.chdir(inputs)
    embedded = finished(tmp_path / "embedded", *command.split(), *EMBEDDED)
    with never_broadcasting_pairs(engine, joins_pairs="--test" in command):
        check_same(finished(tmp_path / "run", *command.split(), *flags), embedded)


@on_engines("connect")
def test_compare_gives_the_same_trials(flags, inputs, tmp_path):
    command = "compare", inputs / "graph.csv", "--methods", "spectral", "--weights", "auto,jaccard"
    run, embedded = (
        finished(tmp_path / chosen[0], *command, *chosen)["trials"].drop_columns("seconds")
        for chosen in (flags, EMBEDDED)
    )
    assert run.to_pylist() == embedded.to_pylist()
    assert run["weight"].to_pylist() == ["listed", "jaccard"]
