"""A run that is killed or interrupted resumes, and leaves the run that it replaces intact."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

from callweave.pipeline import stages
from callweave.pipeline.runner.stage import with_dependants
from callweave.settings.tree import METHODS
from tests.support.runs import contents, snapshot

STAGES = stages.stages_for(METHODS)


def interrupt(driver):
    """Send SIGINT to the driver's process group, as Ctrl-C does, and assert a clean stop."""
    family = psutil.Process(driver.pid).children(recursive=True)
    workers = [p for p in family if "java" in p.name() or "python" in p.name()]
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.wait(60) == 130
    assert not psutil.wait_procs(workers, 0)[1]
    assert has_only_progress_lines(driver.stderr.read())


def is_reused(stage, printed):
    return f"{stage.title} (finished earlier)" in printed


def has_only_progress_lines(printed):
    """Return whether the output has only progress lines, and so no warning or traceback."""
    return all(
        re.match(r"\d\d:\d\d:\d\d (\[|Start|Stop)|The embedded engine needs pyspark 4", line)
        for line in printed.splitlines()
    )


@pytest.mark.parametrize(
    "killed",
    [
        pytest.param(("ties", "spectral"), id="on Spark and on the driver"),
        pytest.param([s.name for s in STAGES], id="in every stage", marks=pytest.mark.thorough),
    ],
)
def test_a_killed_overwrite_keeps_the_previous_run_and_can_be_resumed(local, tmp_path, killed):
    out = shutil.copytree(local.out, tmp_path / "run")
    manifest = json.loads((out / "manifest.json").read_text())
    (out / "manifest.json").write_text(json.dumps(manifest | {"fingerprint": "of last month"}))
    earlier = snapshot(out)
    command = [sys.executable, "-m", "callweave", "run", local.log, "--out", out, "--overwrite"]

    finished = []
    for stage in (stage for stage in STAGES if stage.name in killed):
        with subprocess.Popen(
            [*command, "--engine", "spark"], stderr=subprocess.PIPE, text=True, process_group=0
        ) as driver:
            printed = ""
            for line in driver.stderr:
                printed += line
                if stage.title in line:
                    break
            time.sleep(0.4 * ("finished earlier" not in line))
            if stage.name == "ties":
                interrupt(driver)
            driver.kill()
        assert stage.title in printed, printed
        assert not [s.name for s in finished if s.title in printed and not is_reused(s, printed)]
        recorded = [s for s in STAGES if any(out.glob(f"_work/*/{s.name}.json"))]
        # Stages overlap, so only those that the killed one needs are sure to have ended.
        needed = [s for s in STAGES if stage in with_dependants(s, STAGES)[1:]]
        assert not [s.name for s in finished + needed if s not in recorded]
        finished = recorded
        assert earlier.items() <= snapshot(out).items()

    # Without `--engine`, the embedded engine resumes the work that Spark began.
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert finished
    assert all(is_reused(stage, printed) for stage in finished)
    assert has_only_progress_lines(printed)
    assert json.loads((out / "manifest.json").read_text())["fingerprint"] == manifest["fingerprint"]
    assert contents(out) == local.tables
    assert {path.name for path in out.iterdir()} == {path.name for path in local.out.iterdir()}
