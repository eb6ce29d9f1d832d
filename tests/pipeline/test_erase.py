"""An erased number is in no byte of any file, in any spelling, and everyone else is untouched."""

import hashlib
import itertools
import json
import re
import shutil
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import phonenumbers
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import fs

from callweave import InputError, open_run
from callweave.cli.options import settings_from_manifest
from callweave.ingest import erased_ids
from callweave.ingest.erased import Erased, matching_form
from callweave.ingest.ids_to_erase import read_ids_to_erase
from callweave.ingest.key import Key
from callweave.pipeline import erase as erasing
from callweave.pipeline.stages import lookup_index
from callweave.results.spellings import same_subscriber
from callweave.settings.loading import load_settings
from callweave.storage.arrow_files import ArrowFiles
from callweave.storage.claim import Claim
from callweave.storage.registry import TABLES
from tests.ingest.summing import summed
from tests.support.commands import exit_status, finished, refresh, written
from tests.support.runs import snapshot
from tests.support.s3 import mock_s3
from tests.support.sessions import on_engines
from tests.support.stored import JANUARY, STORED

NATIONAL = "600000007"
NUMBER, NEIGHBOUR = f"34{NATIONAL}", "34600000008"
ANY_SPELLING = re.compile(r"[\W_]{0,3}".join(NATIONAL).encode())


def write_month(lake, month):
    """Write the calls of twelve groups of ten, in which `NUMBER` is spelled in three ways."""
    rng, lake = np.random.default_rng(int(month[-1])), lake / f"month={month}"
    lake.mkdir(parents=True)
    group, (one, step) = rng.integers(0, 12, 4000), rng.integers(1, 10, (2, 4000))
    other = np.where(rng.random(4000) < 0.03, rng.integers(0, 12, 4000), group)
    ends = 34600000000 + 10 * group + one, 34600000000 + 10 * other + (one + step) % 10
    starts = np.datetime64(f"{month}-01T00:00:00") + rng.integers(0, 28 * 86400, 4000)
    rows = list(zip(*ends, starts, rng.integers(1, 300, 4000), strict=True))
    rows += [("+34 600 000 007", NEIGHBOUR, starts[0], 5), (NEIGHBOUR, NATIONAL, starts[1], 5)]
    rows += [("cut short", "0034.600.000.007"), ("cut short", NEIGHBOUR)]
    written(lake / "all.csv", rows[1:], "caller,callee,start,duration")
    written(lake / "600_000_007.csv", rows[:1], "caller,callee,start,duration")


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Two months with every table, an index, and ids in the reports. The lake has a third."""
    folder = tmp_path_factory.mktemp("series")
    payers = [(34600000000 + n, 34600000007 + n // 10 * 10) for n in range(120)]
    flags = ["--attributes", written(folder / "payers.csv", payers, "id,payer")]
    flags += ["--set", "report.ids=true"]
    flags += ["--methods", "spectral,spoken,autopart,features,cliques"]
    for month in ("2026-01", "2026-02", "2026-03"):
        write_month(folder / "lake", month)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lookup_index, "MIN_EDGES_TO_INDEX", 0)
        for month in ("2026-01", "2026-02"):
            assert refresh(folder / "lake", folder / "root", month, *flags) == 0
    return SimpleNamespace(lake=folder / "lake", root=folder / "root", flags=flags)


@pytest.fixture
def root(series, tmp_path):
    return shutil.copytree(series.root, tmp_path / "root")


def erase(folder, tmp_path, number="+34 600-000-007", *flags):
    return exit_status("erase", folder, "--ids", written(tmp_path / "ids", [[number]]), *flags)


def files_with(pattern, folder):
    """Return the files in which a pattern occurs: in a name, in the bytes, or once decoded."""

    def content(path):
        decoded = pq.ParquetFile(path).read().to_pylist() if path.suffix == ".parquet" else ""
        return b"|".join([path.name.encode(), path.read_bytes(), str(decoded).encode()])

    files = filter(lambda path: path.is_file(), folder.rglob("*"))
    return [path for path in files if re.search(pattern, content(path))]


def all_rows(root):
    tables = {(f.parent, f.name): pq.ParquetFile(f).read() for f in root.rglob("*.parquet")}
    return {place: table.to_pylist() for place, table in tables.items()}


def test_a_number_leaves_every_file_and_nothing_else_changes(series, root, tmp_path, capsys):
    (stale := root / "period=2026-03" / "_work").mkdir(parents=True)
    (stale / "pairs").write_text(NUMBER)
    before, untouched = all_rows(root), snapshot(root)
    holders = {path.name for path in files_with(ANY_SPELLING, root)}
    assert {"manifest.json", "report.html"} < holders
    nodes = {
        folder.name: {
            row["node"]
            for row in open_run(folder).read("_lookup/nodes").to_pylist()
            if ANY_SPELLING.search(row["id"].encode())
        }
        for folder in root.glob("period=2026-0[12]")
    }

    assert erase(root, tmp_path, f"00{NUMBER}", "--dry-run") == 0
    foretold = re.findall(r"period=\S+: .*", capsys.readouterr().out)
    assert snapshot(root) == untouched
    assert erase(root, tmp_path) == 0
    printed = capsys.readouterr().out
    assert re.findall(r"period=\S+: .*", printed) == foretold
    assert not ANY_SPELLING.search(printed.encode())
    assert "assignments 3" in foretold[1]

    trace = ANY_SPELLING

    def is_kept(file, row):
        of_month = nodes[next(part for part in file[0].parts if part in nodes)]
        return not trace.search(str(row).encode()) and of_month.isdisjoint(
            map(row.get, ("node", "other"))
        )

    assert not files_with(trace, root)
    assert not files_with(hashlib.sha256(NUMBER.encode()).hexdigest()[:16].encode(), root)
    kept = {k: [r for r in rows if is_kept(k, r)] for k, rows in before.items()}
    assert all_rows(root) == kept
    assert exit_status("verify", root) == exit_status("lookup", root, NEIGHBOUR) == 0
    once = snapshot(root)
    assert erase(root, tmp_path) == 0
    assert snapshot(root) == once

    assert refresh(series.lake, root, "2026-02", *series.flags) == 0
    assert "changed" not in capsys.readouterr().out
    assert refresh(series.lake, root, "2026-03", *series.flags) == 0
    assert not files_with(trace, root)
    march = open_run(root)
    assert march.manifest["counts"]["skipped_reasons"]["erased"] > 20
    assert march.manifest["counts"]["accepted"] == sum(march["edges"]["calls"].to_pylist())
    assert (len(march["assignments"]), march.manifest["metrics"]["moved"]) == (119, 0)
    assert len(march["rejects"]) == 1

    for place in root.rglob("_erased"):
        shutil.rmtree(place)
    assert refresh(series.lake, root, "2026-03", "--overwrite") == 2
    assert "has lost the list of erased numbers" in capsys.readouterr().err


def test_the_registry_declares_every_column_that_holds_an_id(series):
    """This fails for a new table or column with ids or their nodes that `erase` would miss."""
    run = open_run(series.root)
    index = run.read("_lookup/nodes")
    ids = "|".join(map(re.escape, index["id"].to_pylist()))
    holders = set()
    for path in run.folder.rglob("*.parquet"):
        table = TABLES[path.parent.relative_to(run.folder).as_posix()]
        for name, values in pq.ParquetFile(path).read().to_pydict().items():
            if re.search(ids, str(values)) and any(isinstance(v, str | list) for v in values):
                assert name in (*table.ids, *table.texts, *table.values), (table.name, name)
                holders.add(table.name)
            elif not table.ids:  # An integer may be an id's number in the index, or its hash.
                is_hash = any(isinstance(v, int) and abs(v) > 2**48 for v in values)
                assert name in table.nodes or not (is_hash or name in ("node", "other", "u", "v"))
    assert len(holders) > 12
    named_like_an_id = r"(.*_)?(id|src|dst|user|candidate|caller|callee|msisdn|number)"
    for table in TABLES.values():
        suspects = {name for name in table.columns if re.fullmatch(named_like_an_id, name)}
        assert suspects - {"core_number"} == set(table.ids), table.name


def test_an_erasure_that_is_killed_at_any_step_is_completed_by_its_repeat(series, tmp_path):
    source = shutil.copytree(series.root / "period=2026-02", tmp_path / "source")
    folder, outcomes = tmp_path / "run", []

    def attempt(files):
        with erasing.claimed(files, path := f"file:{folder}"):
            erasing.erase(
                files, path, [NUMBER], lambda m: settings_from_manifest(m, []), dry_run=False
            )

    class Killed(BaseException):
        pass

    class Dying(ArrowFiles):
        def __init__(self, steps):
            super().__init__()
            self.steps = steps

        def _step(self, path):
            self.steps -= "_claim" not in path
            if self.steps < 0 and "_claim" not in path:
                raise Killed

        def move(self, source, target):
            self._step(source)
            super().move(source, target)

        def delete(self, path):
            self._step(path)
            super().delete(path)

        def open_for_writing(self, path):
            self._step(path)
            return super().open_for_writing(path)

    for steps in itertools.count(0, 7):
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(source, folder)
        try:
            attempt(Dying(steps))
            break
        except Killed:
            attempt(ArrowFiles())
        assert exit_status("verify", folder) == 0
        assert (folder / "report.html").exists()
        outcomes.append(all_rows(folder))
    assert not files_with(ANY_SPELLING, folder)
    assert len(outcomes) > 5
    assert all(outcome == all_rows(folder) for outcome in outcomes)


@on_engines("embedded", "spark")
def test_a_number_is_erased_under_pseudonyms_and_stays_out(engine, series, tmp_path, capsys):
    (tmp_path / "key").write_bytes(secret := b"k" * 32)
    flags = "--methods", "spectral", "--set", f"numbers.key_file={tmp_path}/key"
    first = finished(tmp_path / "first", "run", series.lake / "month=2026-01", *flags)
    spellings = NUMBER, NATIONAL, "+34 600 000 007"
    pseudonyms = "|".join(map(Key(secret).pseudonym, spellings)).encode()
    assert files_with(pseudonyms, first.folder)
    assert not files_with(ANY_SPELLING, first.folder)
    (tmp_path / "key").rename(tmp_path / "moved")
    assert erase(first.folder, tmp_path) == 2
    assert "numbers.key_file" in capsys.readouterr().err
    (tmp_path / "moved").rename(tmp_path / "key")
    assert erase(first.folder, tmp_path) == 0
    assert NUMBER not in Erased.load(ArrowFiles(), str(first.folder))  # It takes the key to tell.
    later = "run", series.lake / "month=2026-02", "--previous", first.folder
    second = finished(tmp_path / "second", *later, *flags)
    assert len(second["assignments"]) == len(open_run(first.folder)["assignments"]) == 119
    assert not files_with(pseudonyms, first.folder) + files_with(pseudonyms, second.folder)


@pytest.mark.parametrize("stored", sorted(STORED.glob("format-*")), ids=lambda root: root.name)
def test_a_released_series_is_erased_too(stored, tmp_path):
    root = shutil.copytree(stored, tmp_path / "root")
    number = open_run(root)["spokes"]["id"][0].as_py()
    (old_index := root / "period=2026-02" / "_lookup" / "members").mkdir(parents=True)
    pq.write_table(pa.table({"id": [number]}), old_index / "part-0.parquet")
    others = [row for row in open_run(root)["assignments"].to_pylist() if row["id"] != number]
    assert erase(root, tmp_path, number) == exit_status("verify", root) == 0
    assert not files_with(re.escape(number).encode(), root)
    assert open_run(root)["assignments"].to_pylist() == others


@pytest.mark.slow
def test_a_series_in_an_object_store_is_erased(tmp_path, monkeypatch):
    number = open_run(JANUARY)["spokes"]["id"][0].as_py()
    (tmp_path / "bucket").mkdir()
    with mock_s3(tmp_path / "bucket", monkeypatch):
        store, _ = ArrowFiles()._locate("s3://lake/")
        fs.copy_files(str(JANUARY), "lake/root/period=2026-01", destination_filesystem=store)
        assert erase("s3://lake/root", tmp_path, number) == 0
    assert exit_status("verify", tmp_path / "bucket" / "root") == 0
    assert not files_with(re.escape(number).encode(), tmp_path / "bucket")


def test_refusals_change_nothing_and_damage_spares_the_other_months(root, tmp_path, capsys):
    before = snapshot(root)
    with Claim(ArrowFiles(), str(root)).held():
        assert erase(root, tmp_path) == erase(root / "period=2026-01", tmp_path) == 2
    assert "in use by another run" in capsys.readouterr().err
    assert erase(root, tmp_path, "600 000 008") == 2
    assert "only with a country code" in capsys.readouterr().err
    assert snapshot(root) == before
    next((root / "period=2026-01" / "ties").glob("*.parquet")).write_bytes(b"")
    assert erase(root, tmp_path, "600 000 008", "--set", "numbers.region=ES") == 2
    assert "2026-01/ties/" in capsys.readouterr().err
    assert not files_with(NEIGHBOUR.encode(), root / "period=2026-02")
    assert json.loads((root / "period=2026-01" / "manifest.json").read_text())["files"]["ties"]


@given(st.sampled_from(sorted(phonenumbers.SUPPORTED_REGIONS)), st.data())
def test_every_printed_form_of_a_number_matches_and_the_next_number_does_not(region, data):
    number = phonenumbers.example_number_for_type(region, phonenumbers.PhoneNumberType.MOBILE)
    if not number or len(str(number.national_number)) < 7:
        return
    forms = [phonenumbers.format_number(number, style) for style in range(4)]
    erased = Erased().with_ids(same_subscriber(data.draw(st.sampled_from(forms[:2])), None))
    assert all(form in erased and erased.occurs_in(f"x;{form};5") for form in forms)
    assert f"+{number.country_code}{number.national_number + 1}" not in erased


@on_engines("embedded", "spark")
def test_the_engine_and_the_driver_match_ids_alike(engine):
    ids = ["0034 600-111-222", "(020) 7946 0000", "tel:+44 (0)20 7946 0000", "007", "ana", "+3460"]
    ids += ["0600111222", "600111222", "1001@A", "00000001", "٦٠٠١١١٢٢٢", "600\u00a0111\u00a0222"]
    rows = engine.texts_table(ids)
    found = rows.select("raw", erased_ids.matching_form(rows["raw"])).collect()
    assert dict(map(tuple, found)) == {text: matching_form(text) for text in ids}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,phone,asked\n1001,+34600000007,2026-02-01\n", ["+34600000007"]),
        ("phone,asked,done\n+34600000007,2026/02/01,2026.2.13\n", ["+34600000007"]),
        ("phone,asked\n+34600000007,2026-02-01 09:30:00\n", ["+34600000007"]),
        ("Ana,+34600000007\nBo,+34600000008\n", ["+34600000007", "+34600000008"]),
        (
            "\u202a+34 600\u2011000\u2011007\u202c\n600000008 # asked\n",
            ["+34 600-000-007", "600000008"],
        ),
        ("0A" * 16, ["0a" * 16]),
        ("+34600000007, +34600000008\n", None),
        ("+34600000007 +34600000008\n", None),
    ],
)
def test_a_list_is_read_as_people_write_it_or_refused(engine, tmp_path, text, expected):
    (path := tmp_path / "list.csv").write_text(text)
    with nullcontext() if expected else pytest.raises(InputError, match="more than one"):
        assert read_ids_to_erase(engine, str(path), load_settings()) == expected


def test_an_id_is_masked_wherever_it_stands_in_a_files_name():
    erased = Erased().with_ids(["bob.smith@example.com", "Ana García"])
    paths = "/a/bob.smith@example.com.csv", "/a/calls of Ana García 2.csv", "/a/Ana.csv"
    assert list(map(erased.masked, paths)) == ["/a/#.csv", "/a/calls of # 2.csv", paths[2]]


@on_engines("embedded", "spark")
def test_a_long_list_keeps_out_a_national_number_once_the_region_is_known(engine, series, tmp_path):
    ids = [NATIONAL, *map(str, range(10**8, 10**8 + 5000))]
    Erased().with_ids(ids).store(ArrowFiles(), str(tmp_path / "run"))
    (tmp_path / "run" / "_callweave").touch()
    found = summed(engine, series.lake / "month=2026-01", tmp_path, {"numbers.region": "ES"})
    assert len({end for pair in found.edges for end in pair}) == 119
    assert not ANY_SPELLING.search(str(list(found.edges)).encode())
