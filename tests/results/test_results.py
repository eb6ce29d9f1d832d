"""`open_run`, `lookup` and `export` agree with the tables of a stored run."""

import csv
import hmac
import re
import shutil
import subprocess
import sys

import networkx as nx
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from callweave import InputError, open_run
from callweave.ingest.key import Key
from tests.support.commands import exit_status
from tests.support.graphs import rows_of
from tests.support.runs import tie_graph
from tests.support.stored import FEBRUARY, JANUARY, edit_manifest, replace_table

MEMBER = rows_of(FEBRUARY, "spokes")[0]
ROW = next(row for row in rows_of(FEBRUARY, "assignments") if row["id"] == MEMBER["id"])


def run_with_renamed_member(tmp_path, name):
    """Copy the February run with the id of `MEMBER` changed to `name`, and return its folder."""
    run = open_run(shutil.copytree(FEBRUARY, tmp_path / "run"))
    for table in ("assignments", "ties"):
        rows = [
            {key: name if value == MEMBER["id"] else value for key, value in row.items()}
            for row in run[table].to_pylist()
        ]
        replace_table(run.folder, table, pa.Table.from_pylist(rows, run[table].schema))
    return run.folder


def test_a_root_opens_as_its_latest_run():
    run = open_run(FEBRUARY.parent)
    assert (run.manifest["period"], "lineage" in run, "lineage" in open_run(JANUARY)) == (
        "2026-02",
        True,
        False,
    )
    assert run["edges"].to_pylist() == rows_of(FEBRUARY, "edges")
    assert run.read("assignments", ["id"], pc.field("id") == ROW["id"]).num_rows == 1


def test_a_damaged_table_or_unreadable_run_is_named_in_the_error(tmp_path):
    run = shutil.copytree(FEBRUARY, tmp_path / "run")
    next((run / "ties").glob("*.parquet")).write_bytes(b"PAR1 cut short")
    shutil.rmtree(run / "cores")
    for table, message in (
        ("ties", "ties/part-.* is cut short"),
        ("cores", "cores has lost its files"),
        ("x", "no table"),
    ):
        with pytest.raises(InputError, match=message):
            open_run(run).read(table)
    edit_manifest(run, format_version=99)
    for folder, message in (
        (run, "newer format"),
        (tmp_path, "no finished run"),
    ):
        with pytest.raises(InputError, match=message):
            open_run(folder)


def test_lookup_prints_what_the_tables_hold(capsys):
    assert exit_status("lookup", FEBRUARY, MEMBER["id"]) == 0
    printed = capsys.readouterr().out
    said = {line[:13].strip(): line[13:] for line in printed.splitlines()}
    block = next(row for row in rows_of(FEBRUARY, "blocks") if row["id"] == MEMBER["id"])
    assert (said["Community"], said["Branch"]) == (str(ROW["community"]), str(ROW["path"]))
    assert (said["Block"], said["Spokes"].split()[0]) == (str(block["block"]), str(MEMBER["spoke"]))
    ties = tie_graph(FEBRUARY)[MEMBER["id"]]
    listed = [line.split()[0] for line in printed.splitlines() if line.startswith(" ")]
    assert listed == sorted(ties, key=lambda other: (-ties[other]["calls"], other))[:10]
    tie = next(
        t for t in rows_of(FEBRUARY, "ties") if {t["src"], t["dst"]} == {MEMBER["id"], listed[0]}
    )
    ways = [tie["calls_forward"], tie["calls"] - tie["calls_forward"]]
    made, received = ways if tie["src"] == MEMBER["id"] else ways[::-1]
    assert re.search(rf"{listed[0][1:]}  weight .*\({made} made, {received} received\)", printed)


@pytest.mark.parametrize(
    "spelling",
    ["+34 600-111-222", "0034600111222", "600111222.0", "'+34600111222", "Ana (600111222)"],
)
@pytest.mark.parametrize("secret", [None, b"k" * 32])
def test_lookup_takes_the_spellings_that_ingest_does(tmp_path, capsys, spelling, secret):
    stored = hmac.digest(secret, b"+34600111222", "sha256").hex()[:32] if secret else "+34600111222"
    run, flags = run_with_renamed_member(tmp_path, stored), ["--set", "numbers.region=ES"]
    if secret:
        edit_manifest(run, key_id=Key(secret).id)
        assert exit_status("lookup", run, spelling, *flags) == 2
        assert exit_status("lookup", run, stored) == 0
        (tmp_path / "key").write_bytes(secret)
        flags += ["--set", f"numbers.key_file={tmp_path / 'key'}"]
    assert exit_status("lookup", run, spelling, *flags) == 0
    assert f"Subscriber   {stored}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("stored", "typed"), [("600 111 222", "600111222"), ("600111222", "+34 600 111 222")]
)
def test_lookup_finds_a_number_that_was_stored_as_the_log_spelled_it(
    tmp_path, capsys, stored, typed
):
    assert (
        exit_status(
            "lookup", run_with_renamed_member(tmp_path, stored), typed, "--set", "numbers.region=ES"
        )
        == 0
    )
    assert f"Subscriber   {stored}" in capsys.readouterr().out


def test_an_unknown_number_is_not_echoed(capsys):
    assert exit_status("lookup", FEBRUARY, "+34600111222") == 2
    assert "600111" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("\t@SUM(A1)", "'\t'@SUM(A1)"),
        ("0034600111222", "'0034600111222"),
        ('a;-2+3,"b"', 'a;\'-2+3,"b"'),
        ("Zoë", "Zoë"),
    ],
)
def test_no_cell_of_a_csv_becomes_a_formula_or_a_number(tmp_path, name, cell):
    assert (
        exit_status("export", run_with_renamed_member(tmp_path, name), "--out", tmp_path / "a.csv")
        == 0
    )
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["id"]: row for row in csv.DictReader(file)}
    assert len(rows) == len(rows_of(FEBRUARY, "assignments"))
    assert rows[cell]["community"] == str(ROW["community"])


def test_every_table_exports_whole(tmp_path):
    for name, table in open_run(FEBRUARY).items():
        out = tmp_path / f"{name}.csv"
        assert exit_status("export", FEBRUARY, "--table", name, "--out", out) == 0
        header, *rows = csv.reader(out.read_text("utf-8-sig").splitlines())
        assert (header, len(rows)) == (table.column_names, len(table))


def test_networkx_reads_both_kinds_of_graphml(tmp_path):
    run, out = run_with_renamed_member(tmp_path, '<a&"b">\n\x01'), tmp_path / "graph.graphml"
    assert exit_status("export", run, "--community", ROW["community"], "--out", out) == 0
    members = [r["id"] for r in rows_of(run, "assignments") if r["community"] == ROW["community"]]
    graph = nx.relabel_nodes(nx.read_graphml(out), lambda name: name.replace("\\x01", "\x01"))
    assert set(graph) == set(members)
    expected = tie_graph(run).subgraph(members).edges(data="calls")
    assert nx.utils.edges_equal(graph.edges(data="calls"), expected)

    assert exit_status("export", run, "--out", out) == 2
    assert exit_status("export", run, "--out", out, "--overwrite") == 0
    graph = nx.read_graphml(out, node_type=int)
    assert dict(graph.nodes(data="size")) == {
        c["community"]: c["size"] for c in rows_of(run, "communities")
    }
    assert graph.size("ties") == sum(c["cut_ties"] for c in rows_of(run, "communities")) / 2


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("a.pdf", [], ".csv or .graphml"),
        ("a.csv", ["--table", "tie"], "It has: edges"),
        ("a.csv", ["--table", "block_matrix", "--community", "0"], "no column community"),
        ("a.graphml", ["--community", "999"], "has community 999"),
    ],
)
def test_a_mistaken_export_writes_nothing(tmp_path, capsys, name, flags, message):
    assert exit_status("export", FEBRUARY, "--out", tmp_path / name, *flags) == 2
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_lookup_export_and_report_load_neither_spark_nor_numba(tmp_path):
    commands = [
        ["lookup", str(FEBRUARY), MEMBER["id"]],
        ["path", str(FEBRUARY), MEMBER["id"], MEMBER["id"]],
        ["export", str(FEBRUARY), "--out", str(tmp_path / "a.csv")],
        ["report", str(FEBRUARY), "--out", str(tmp_path / "a.html")],
    ]
    program = (
        "import sys; from callweave.cli import app; import callweave.explorer.server\n"
        f"for arguments in {commands}: app(arguments, standalone_mode=False)\n"
        "sys.exit('pyspark' in sys.modules or 'numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
