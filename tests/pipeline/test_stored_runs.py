"""Each folder in tests/fixtures was written by a release, and is never made again."""

import shutil
import tomllib

import pyarrow.compute as pc
import pytest

from callweave import InputError, open_run
from callweave.settings.loading import flatten_keys, load_settings
from tests.support.commands import exit_status, finished, refresh, written
from tests.support.stored import JANUARY, STORED

ROOTS = sorted(STORED.glob("format-*"))
SETTINGS_FILES = sorted(STORED.glob("settings-*/*.toml"))


@pytest.mark.parametrize("root", ROOTS, ids=lambda root: root.name)
def test_a_stored_run_opens_whole(root, tmp_path):
    for folder in sorted(root.iterdir()):
        run = open_run(folder)
        assert {name for name, table in run.items() if not len(table)} == {"rejects"}
        assert len(run["assignments"]) == run.manifest["metrics"]["subscribers"]
        assert exit_status("report", folder, "--out", tmp_path / "report.html") == 0


@pytest.mark.parametrize("root", ROOTS, ids=lambda root: root.name)
def test_a_refresh_starts_from_a_stored_run(root, tmp_path):
    root = shutil.copytree(root, tmp_path / "root")
    ties = open_run(root)["ties"].to_pylist()
    pairs = [(tie[a], tie[b]) for tie in ties for a, b in (("src", "dst"), ("dst", "src"))]
    rows = (f"{a},{b},2026-03-05 10:00:00\n" for a, b in pairs)
    (tmp_path / "march.csv").write_text("".join(["caller,callee,start\n", *rows]))
    assert refresh(tmp_path / "march.csv", root, "2026-03", "--force") == 0
    march, february = open_run(root), open_run(root / "period=2026-02")
    assert march.manifest["metrics"]["moved"] < 0.02 * march.manifest["metrics"]["stayed"]
    assert march.manifest["metrics"]["has_memory"]
    is_warned = any("features of callweave 0.2.0" in w for w in march.manifest["warnings"])
    assert is_warned == (february.manifest["callweave_version"] == "0.2.0")
    for table, key in (("communities", "community"), ("spoke_groups", "spoke")):
        largest = (
            run[table].sort_by([("size", "descending")])[key][0] for run in (march, february)
        )
        assert len(set(largest)) == 1


def test_mutual_ties_give_the_communities_of_the_first_release(tmp_path):
    january = open_run(JANUARY)
    rows = [
        (edge[a], edge[b])
        for edge in january["edges"].to_pylist()
        for a, b, count in (
            ("src", "dst", edge["calls_forward"]),
            ("dst", "src", edge["calls"] - edge["calls_forward"]),
        )
        for _ in range(count)
    ]
    log = written(tmp_path / "calls.csv", rows, "caller,callee")
    run = finished(tmp_path / "run", "run", log, "--set", "ties.rule=mutual")
    for name in (
        "ties",
        "cores",
        "assignments",
    ):  # other methods depend on the processor's rounding
        then = january[name]
        now = run[name].select(then.column_names)
        assert sorted(map(str, now.to_pylist())) == sorted(map(str, then.to_pylist())), name


def test_what_an_older_run_lacks_is_put_down_to_its_version(tmp_path, capsys):
    old = STORED / "format-1-by-0.2.0" / "period=2026-02"
    flags = "--table", "circles", "--where", "confidence>=0.8", "--out", tmp_path / "a.csv"
    assert exit_status("export", old, *flags) == 2
    assert "no column confidence, as callweave 0.2.0 wrote it" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"no column confidence, as callweave 0\.2\.0"):
        open_run(old).read("circle_groups", ["confidence"], pc.field("circle") == 0)
    assert exit_status("report", old, "--out", tmp_path / "report.html") == 0
    page = (tmp_path / "report.html").read_text()
    assert ">not measured<" in page
    assert "gives its confidence" not in page
    new = STORED / "format-1-by-0.3.0" / "period=2026-02"
    assert exit_status("report", new, "--out", tmp_path / "new.html") == 0
    assert "gives its confidence" in (tmp_path / "new.html").read_text()


def test_a_run_of_another_version_is_kept_and_named(tmp_path, capsys):
    out = shutil.copytree(JANUARY, tmp_path / "run")
    log = written(tmp_path / "calls.csv", [(1, 2), (2, 1)], "caller,callee")
    assert exit_status("run", log, "--out", out) == 2
    assert "finished run of callweave 0.1.0" in capsys.readouterr().err
    assert open_run(out).manifest == open_run(JANUARY).manifest


@pytest.mark.parametrize("path", SETTINGS_FILES, ids=lambda path: path.name)
def test_a_released_settings_file_loads_with_all_its_values(path):
    loaded = dict(flatten_keys(load_settings(path).model_dump(mode="json")))
    assert dict(flatten_keys(tomllib.loads(path.read_text()))).items() <= loaded.items()
