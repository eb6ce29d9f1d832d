"""Order and resuming follow from the tables that stages declare."""

import json
import shutil

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.resuming import run_stages
from callweave.pipeline.runner.stage import Stage, in_dependency_order, needed_for
from callweave.pipeline.runner.workspace import Workspace, WorkTables
from callweave.pipeline.stages import STAGES
from callweave.settings.tree import Settings
from callweave.storage.run_format import TABLES


@given(st.permutations(STAGES))
def test_in_any_listing_a_stage_comes_after_those_whose_tables_it_reads(stages):
    written = set()
    for stage in in_dependency_order(stages):
        assert written >= set(stage.reads)
        written.update(stage.writes)
    assert written >= set(TABLES)


def test_only_what_a_table_needs_is_run():
    assert [stage.name for stage in needed_for(["cores"], STAGES)] == [
        *("edges", "subscribers", "ties", "cores")
    ]


@pytest.fixture
def run(engine, tmp_path):
    """Run stages given as name, reads and writes. Returns the names of those that were done."""

    def run_all(*declared, action=None):
        done, work = [], WorkTables(engine, str(tmp_path))

        def stage(name, reads, writes):
            def write(run):
                done.append(name)
                for table in writes:
                    work.from_driver(table, pa.table({"n": [1]}))
                if action and name == declared[-1][0]:
                    action(work)
                return Findings()

            return Stage(name, name, write, tuple(reads), tuple(writes))

        stages = [stage(*one) for one in declared]
        run_stages(Workspace(Settings(), work), work, stages, lambda *_: None, lambda _: True)
        return "".join(done)

    return run_all


def test_a_lost_table_repeats_its_stage_and_those_that_use_it(run, tmp_path):
    declared = ("D", "b", "d"), ("A", "", "a"), ("B", "a", "b"), ("C", "a", "c")
    assert run(*declared) == "ABDC"
    assert run(*declared) == ""
    shutil.rmtree(tmp_path / "b")
    assert run(*declared) == "BD"


def test_a_record_of_release_0_1_which_lists_no_tables_is_reused(run, tmp_path):
    run(("A", "", "a"))
    record = json.loads((tmp_path / "A.json").read_text())
    del record["written"]
    (tmp_path / "A.json").write_text(json.dumps(record))
    assert run(("A", "", "a"), ("B", "a", "b")) == "B"


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda work: work.read("a"), "does not declare"),
        (lambda work: work.from_driver("a", pa.table({"n": [2]})), "another stage's"),
    ],
)
def test_a_stage_cannot_reach_a_table_that_it_does_not_declare(run, action, message):
    with pytest.raises(LookupError, match=message):
        run(("A", "", "a"), ("B", "", "b"), action=action)
