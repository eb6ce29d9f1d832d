import os
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from callweave.cli import app

SCHEDULES = Path(__file__).parents[1] / "conf" / "schedules"


def parsed(arguments):
    name, *rest = arguments
    assert name == "refresh"
    return get_command(app).commands[name].make_context(name, rest).params


def test_cron_and_kubernetes_refresh_last_month_on_the_same_days():
    line = (SCHEDULES / "crontab").read_text().splitlines()[-1].split()
    spec = yaml.safe_load((SCHEDULES / "cronjob.yaml").read_text())["spec"]
    command = spec["jobTemplate"]["spec"]["template"]["spec"]["containers"][0]["command"]
    assert " ".join(line[:5]) == spec["schedule"]
    assert parsed(line[6:]) == parsed(command[1:])
    assert parsed(command[1:])["period"] == "last"


@pytest.mark.airflow
def test_airflow_submits_the_month_before_its_date(tmp_path):
    airflow = shutil.which("airflow") or pytest.skip("airflow is not on the PATH")
    dag = (SCHEDULES / "airflow_dag.py").read_text()
    (tmp_path / "dags").mkdir()
    (tmp_path / "dags" / "dag.py").write_text(dag.replace("/opt/callweave/bundle", str(tmp_path)))
    (tmp_path / "spark-submit").write_text('#!/bin/sh\nprintf "%s\\n" "$@" > submitted\n')
    (tmp_path / "spark-submit").chmod(0o755)
    environment = os.environ | {
        "AIRFLOW_HOME": str(tmp_path),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
    }
    for arguments in (["db", "migrate"], ["dags", "test", "callweave_refresh", "2027-01-02"]):
        subprocess.run([airflow, *arguments], env=environment, check=True, timeout=300)
    submitted = (tmp_path / "submitted").read_text().splitlines()
    given = parsed(submitted[submitted.index("job.py") + 1 :])
    assert (given["period"], given["root"]) == ("2026-12", "s3a://lake/communities")
