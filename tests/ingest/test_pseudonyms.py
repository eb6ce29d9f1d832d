"""With pseudonyms, no byte that a run writes holds a real number."""

import re

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from pyarrow.csv import write_csv

from callweave.ingest.key import Key
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.stages import lookup_index
from tests.support.commands import exit_status, finished, written
from tests.support.lake_calls import calls

SECRET = "a key of more than sixteen bytes"
NUMBER = re.compile(rb"600[ ./_-]{0,3}000[ ./_-]{0,3}0\d\d")


def leaks(folder):
    """Return the files under a folder whose name or content holds one of the real numbers.

    Parquet is compressed, so its values are searched as well as its bytes.
    """
    found = []
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        data = str(path.relative_to(folder)).encode() + path.read_bytes()
        if path.suffix == ".parquet":
            data += repr(pq.read_table(path, partitioning=None).to_pydict()).encode()
        # Measures are fractions, whose digits may spell anything.
        if NUMBER.search(re.sub(rb"\b\d{1,2}\.\d{9,}", b"", data)):
            found.append(path.relative_to(folder).as_posix())
    return found


@pytest.fixture
def flags(tmp_path, monkeypatch):
    """Return the arguments of a run whose inputs have numbers in rows, file names and headers."""
    monkeypatch.setenv("KEY", SECRET)
    (log := tmp_path / "calls").mkdir()
    write_csv(calls(), log / "34600000001.csv")
    with (log / "34600000001.csv").open("a") as file:
        file.write("34600000002,34600000003\n")
    (log / "34600000004.csv.tmp").write_text("unfinished")
    (log / "34600000005.csv").touch()
    rows = [
        (
            34600000000 + n,
            f"+34 600 000 0{n // 10:02}",
            f"paid by 600/000 - 0{n // 15:02}",
            "28001",
        )
        for n in range(30)
    ]
    people = written(
        tmp_path / "of 34600000006.csv", rows, "id,payer_msisdn,remark on 600_000_001,postcode"
    )
    listed = written(tmp_path / "not 34600000008.csv", [[34600000008]])
    settings = ["numbers.key_variable=KEY", "numbers.region=ES", f"exclude.list={listed}"]
    return [
        "run",
        log,
        "--attributes",
        people,
        *(f"--set={s}" for s in [*settings, "report.ids=true"]),
    ]


@pytest.mark.slow
def test_no_table_manifest_report_log_or_working_file_holds_a_number(
    flags, tmp_path, monkeypatch, capfd
):
    in_work, publish = [], RunFolder.publish

    def searching_first(folder, work, manifest):
        assert list((tmp_path / "run" / "_work").rglob("*.parquet"))
        in_work.extend(leaks(tmp_path / "run"))
        publish(folder, work, manifest)

    monkeypatch.setattr(RunFolder, "publish", searching_first)
    monkeypatch.setattr(lookup_index, "MIN_EDGES_TO_INDEX", 0)
    run = finished(tmp_path / "run", *flags)
    assert in_work == leaks(tmp_path / "run") == []
    assert not NUMBER.search("".join(capfd.readouterr()).encode())
    assert len(run["rejects"]) == len(run["excluded"]) == 1
    assert leaks(tmp_path / "calls"), "the search must be able to find a number"

    def values(attribute):
        cells = run.read("community_attributes", where=pc.field("attribute") == attribute)
        return set(cells["value"].to_pylist())

    assert values("payer_msisdn") == {
        Key(SECRET.encode()).pseudonym(f"+346000000{n:02}") for n in range(3)
    }
    assert values("postcode") == {"28001"}


def test_no_error_message_holds_a_number(flags, tmp_path, capfd):
    (tmp_path / "calls" / "34600000009.parquet").touch()
    assert exit_status(*flags, "--out", tmp_path / "run") == 2
    assert "calls/#.parquet: the file has no bytes" in capfd.readouterr().err
