import json
import shutil
import subprocess
import sys
import time

from callweave.pipeline.stages import STAGES
from tests.pipeline.test_run_folder import snapshot
from tests.pipeline.test_tables import contents


def test_an_overwrite_killed_in_every_stage_resumes_and_spares_the_earlier_run(local, tmp_path):
    out = shutil.copytree(local.out, tmp_path / "run")
    manifest = json.loads((out / "manifest.json").read_text())
    (out / "manifest.json").write_text(json.dumps(manifest | {"fingerprint": "of last month"}))
    earlier = snapshot(out)
    command = [sys.executable, "-m", "callweave", "run", local.log, "--out", out, "--overwrite"]

    for reached, stage in enumerate(STAGES):
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as driver:
            printed = ""
            for line in driver.stderr:
                printed += line
                if stage.title in line:
                    break
            time.sleep(0.4 * ("finished earlier" not in line))
            driver.kill()
        assert stage.title in printed, printed
        assert printed.count("finished earlier") >= reached - 1
        assert earlier.items() <= snapshot(out).items()

    subprocess.run(command, check=True, capture_output=True)
    assert json.loads((out / "manifest.json").read_text())["fingerprint"] == manifest["fingerprint"]
    assert contents(out) == local.tables
    assert {path.name for path in out.iterdir()} == {path.name for path in local.out.iterdir()}
