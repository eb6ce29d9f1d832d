"""The shipped schedules, the image's entry point and the manual's Kubernetes command work.

`pytest -m airflow` needs Airflow 3 on the PATH. The thorough tests need etcd, kubectl,
kube-apiserver and kube-controller-manager there, as in conda-forge's etcd, kubernetes-client and
kubernetes-server.
"""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from pyarrow.csv import write_csv
from typer.main import get_command

from callweave.cli import app
from callweave.engines.classic import bundle, table_formats
from callweave.generators.country import generate_country
from tests.support.project import MANUAL, PROJECT
from tests.support.submitting import SPARK_HOME, free_port, started

SCHEDULES, DOCKER = PROJECT / "conf" / "schedules", PROJECT / "docker"
CRONJOB = yaml.safe_load((SCHEDULES / "cronjob.yaml").read_text())["spec"]
JOB = CRONJOB["jobTemplate"]["spec"]
ARGUMENTS = JOB["template"]["spec"]["containers"][0]["args"]
MANUAL_PAGE = MANUAL / "engineer" / "cluster.md"
IN_IMAGE = "/opt/callweave"
DAG = "callweave_refresh"


def parsed(arguments):
    """Parse a `refresh` command line with the real parser, and return its parameters."""
    name, *rest = arguments
    assert name == "refresh"
    return get_command(app).commands[name].make_context(name, rest).params


def write_script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


def eventually(condition, seconds=120):
    """Poll `condition` until it returns a true value, and return that. Fail after `seconds`."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.3)
    return found


def test_cron_and_kubernetes_refresh_last_month_on_the_same_days():
    text = (SCHEDULES / "crontab").read_text()
    line = text.splitlines()[-1].split()
    assert text.endswith("\n")  # cron rejects a file without a final newline.
    assert " ".join(line[:5]) == CRONJOB["schedule"]
    assert parsed(line[6:]) == parsed(ARGUMENTS[1:])
    assert parsed(ARGUMENTS[1:])["period"] == "last"


def test_the_cronjobs_deadlines_to_start_and_to_finish_are_each_under_a_day():
    day = 24 * 3600
    assert CRONJOB["startingDeadlineSeconds"] < day
    assert JOB["activeDeadlineSeconds"] < day


def test_late_calls_and_bad_input_exit_with_the_statuses_that_the_cronjob_lists(tmp_path):
    (tmp_path / "calls").mkdir()
    arguments = [word.replace("/data", str(tmp_path)) for word in ARGUMENTS]
    command = [sys.executable, "-m", *arguments]
    late = subprocess.run(command).returncode
    bad = subprocess.run([*command, "--set=no.such=1"]).returncode
    assert [bad, late] == JOB["podFailurePolicy"]["rules"][-1]["onExitCodes"]["values"]


def test_the_image_holds_the_files_and_formats_that_the_kubernetes_settings_name():
    dockerfile = (DOCKER / "Dockerfile").read_text()
    lines = (DOCKER / "kubernetes.conf").read_text().splitlines()
    conf = dict(line.split(None, 1) for line in lines if not line.startswith("#"))
    formats = [name for name in table_formats.BUILDS if f" --{name} " in dockerfile]
    assert formats == ["delta", "iceberg"]
    assert "/tmp/source[lake]" in dockerfile
    assert table_formats.spark_settings(formats).items() <= conf.items()
    for role in ("driver", "executor"):
        assert conf[f"spark.{role}.defaultJavaOptions"].endswith(f"{IN_IMAGE}/log4j2.properties")
    assert f"-t {IN_IMAGE} /tmp/bundle/job.py /tmp/bundle/log4j2.properties" in dockerfile
    assert re.search(f'^ENTRYPOINT .*"{IN_IMAGE}/entrypoint.sh"]', dockerfile, re.M)
    allowed = (DOCKER / "Dockerfile.dockerignore").read_text().split()
    for sources in re.findall(r"^COPY (.+) \S+$", dockerfile, re.M):
        assert {f"!{source}" for source in sources.split()} <= set(allowed)


def test_the_entry_point_runs_other_commands_as_given():
    command = [DOCKER / "entrypoint.sh", "sh", "-c", 'echo "$0"; exit 75', "a  $HOME *"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (75, "a  $HOME *\n")


def test_the_entry_point_keeps_the_order_of_an_executors_options(tmp_path):
    (tmp_path / "bin").mkdir()
    write_script(tmp_path / "bin" / "java", 'printf "%s\\n" "$PWD" "$@"')
    options = [f"-Dn={n} *" for n in range(12)]
    names = ["APPLICATION_ID", "DRIVER_URL", "RESOURCE_PROFILE_ID", "HOME"]
    names += [f"EXECUTOR_{name}" for name in ("ID", "CORES", "MEMORY", "POD_IP", "POD_NAME")]
    environment = {f"SPARK_{name}": name for name in names}
    environment |= {f"SPARK_JAVA_OPT_{n}": option for n, option in enumerate(options)}
    environment |= {"JAVA_HOME": tmp_path, "TMPDIR": tmp_path, "PATH": os.environ["PATH"]}
    command = [DOCKER / "entrypoint.sh", "executor"]
    folder, *given = subprocess.check_output(command, env=environment, text=True).splitlines()
    assert given[:12] == options
    assert Path(folder).parent == tmp_path  # The image's own folder is not writable.


# These tests run Airflow with a fake spark-submit.


@pytest.fixture(scope="module")
def airflow_database(tmp_path_factory):
    shutil.which("airflow") or pytest.skip("airflow is not on the PATH")
    home = tmp_path_factory.mktemp("airflow")
    environment = os.environ | {"AIRFLOW_HOME": str(home), "AIRFLOW__CORE__LOAD_EXAMPLES": "false"}
    subprocess.run(["airflow", "db", "migrate"], env=environment, check=True, timeout=300)
    return home / "airflow.db"


@pytest.fixture
def airflow(airflow_database, tmp_path):
    """Return a function that runs an Airflow command on a copy of the shipped DAG.

    A fake spark-submit records its arguments, and each try exits with the next of the `statuses`.
    """

    def run(*arguments, statuses=(0,), settings=None, script=None, timeout=None, **constants):
        dag = (SCHEDULES / "airflow_dag.py").read_text()
        dag = dag.replace("timedelta(hours=6)", "timedelta(seconds=0)")
        if timeout:
            dag = dag.replace("retries=8", f"execution_timeout=timedelta(seconds={timeout})")
        for name, value in (constants | {"BUNDLE": str(tmp_path)}).items():
            dag = dag.replace(re.search(f"^{name} = .*", dag, re.M)[0], f"{name} = {value!r}")
        (tmp_path / "dags").mkdir()
        (tmp_path / "dags" / "refresh.py").write_text(dag)
        shutil.copy(airflow_database, tmp_path)
        (tmp_path / "statuses").write_text("".join(f"{status}\n" for status in statuses))
        (tmp_path / "tries").touch()
        write_script(
            tmp_path / "spark-submit",
            'printf "%s\\t" "$@" >> tries; echo >> tries\n'
            + ("trap 'touch stopped; exit' TERM; sleep 60 & wait\n" if timeout else "")
            + 'exit "$(sed -n "$(grep -c . tries)p" statuses)"',
        )
        environment = os.environ | {
            "AIRFLOW_HOME": str(tmp_path),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
            **{f"AIRFLOW__{name}": value for name, value in (settings or {}).items()},
        }
        call = partial(subprocess.run, env=environment, timeout=300, stdout=subprocess.PIPE)
        call(["airflow", "dags", "reserialize"], check=True)
        python = Path(shutil.which("airflow")).resolve().with_name("python")
        command = [python, "-c", script] if script else ["airflow", *arguments]
        done = call(command, cwd=tmp_path / "dags", text=True)
        print(done.stdout)
        with closing(sqlite3.connect(tmp_path / "airflow.db")) as database:
            # Newer versions of Airflow keep a row for each try.
            last = "SELECT state, MAX(try_number) FROM task_instance GROUP BY run_id, task_id"
            states = [state for state, _ in database.execute(last)]
        tries = [line.split("\t")[:-1] for line in (tmp_path / "tries").read_text().splitlines()]
        given = [parsed(words[words.index("job.py") + 1 :]) for words in tries]
        periods = [each["period"] for each in given]
        return SimpleNamespace(
            states=states, tries=tries, given=given, periods=periods, printed=done.stdout
        )

    return run


@pytest.mark.airflow
def test_airflow_retries_late_calls_and_failures_for_the_same_month(airflow):
    run = airflow("dags", "test", DAG, "2027-01-02", statuses=[75, 1, 0])
    assert (run.states, run.periods) == (["success"], ["2026-12"] * 3)
    assert " --deploy-mode client job.py " in " ".join(run.tries[0])
    assert list(run.given[0]["assignments"]) == ["refresh.late_exit_status=75"]
    assert (run.given[0]["root"], run.given[0]["publish"]) == ("s3a://lake/communities", None)


@pytest.mark.airflow
@pytest.mark.parametrize(("status", "tries"), [(2, 1), (1, 9)])
def test_a_failed_driver_fails_the_task_and_bad_input_is_not_retried(airflow, status, tries):
    run = airflow("dags", "test", DAG, "2027-01-02", statuses=[status] * 10)
    assert (run.states, len(run.tries)) == (["failed"], tries)


@pytest.mark.airflow
def test_a_task_that_is_stopped_stops_its_driver(airflow, tmp_path):
    assert airflow("dags", "test", DAG, timeout=3).states == ["failed"]
    eventually((tmp_path / "stopped").exists, 10)


@pytest.mark.airflow
@pytest.mark.parametrize("overrides", ["true", "false"])
def test_a_manual_run_refreshes_the_period_that_it_is_given(airflow, overrides):
    settings = {"CORE__DAG_RUN_CONF_OVERRIDES_PARAMS": overrides}
    conf = "--conf", '{"period": "2025-07"}'
    run = airflow("dags", "test", DAG, "2027-01-02", *conf, statuses=[1, 0], settings=settings)
    assert run.periods == ["2025-07"] * 2


@pytest.mark.airflow
def test_a_manual_run_without_a_date_refreshes_the_month_before_it_was_triggered(airflow):
    script = (
        "import pendulum, refresh; "
        "refresh.dag.test(logical_date=None, run_after=pendulum.datetime(2026, 3, 31))"
    )
    assert airflow(script=script).periods == ["2026-02"]


@pytest.mark.airflow
@pytest.mark.parametrize(("period", "overrides"), [("last", "true"), ("$(date)", "false")])
def test_a_period_that_is_not_a_month_is_never_submitted(airflow, period, overrides):
    settings = {"CORE__DAG_RUN_CONF_OVERRIDES_PARAMS": overrides}
    run = airflow("dags", "test", DAG, "--conf", json.dumps({"period": period}), settings=settings)
    assert (run.tries, run.states) in (([], []), ([], ["failed"]))


@pytest.mark.airflow
def test_special_characters_in_the_dags_constants_reach_callweave_unchanged(airflow):
    calls, schema = "/calls of $HOME/{{ ds }}/*; it's.sh", "lake.`call weave`"
    (given,) = airflow("dags", "test", DAG, "2027-01-02", CALLS=calls, PUBLISH=schema).given
    assert (list(given["inputs"]), given["publish"]) == ([calls], schema)


@pytest.mark.airflow
@pytest.mark.parametrize("intervals", ["true", "false"])
def test_a_scheduled_run_is_dated_on_the_day_that_it_starts(airflow, tmp_path, intervals):
    settings = {"SCHEDULER__CREATE_CRON_DATA_INTERVALS": intervals}
    airflow("version", settings=settings)
    with closing(sqlite3.connect(tmp_path / "airflow.db")) as database:
        query = "SELECT next_dagrun, next_dagrun_create_after FROM dag"
        ((date, start),) = database.execute(query)
    assert date == start
    assert date[7:16] == "-02 03:00"


@pytest.mark.airflow
def test_a_backfill_has_a_run_on_the_2nd_of_each_month_in_its_range(airflow):
    dates = "--from-date", "2026-03-01", "--to-date", "2026-04-30"
    settings = {"SCHEDULER__CREATE_CRON_DATA_INTERVALS": "true"}
    run = airflow("backfill", "create", "--dag-id", DAG, *dates, "--dry-run", settings=settings)
    assert set(re.findall(r"(\d{4}-\d\d-\d\d).03:00:00\+", run.printed)) == {
        "2026-03-02",
        "2026-04-02",
    }


# These tests run a real Kubernetes control plane on the loopback interface. It has no node, so the
# tests do the kubelet's work themselves.


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Start etcd, the API server and the controller manager, and yield a `kubectl` for them."""
    for program in ("etcd", "kubectl", "kube-apiserver", "kube-controller-manager", "openssl"):
        shutil.which(program) or pytest.skip(f"{program} is not on the PATH")
    folder, port = tmp_path_factory.mktemp("kubernetes"), free_port()
    store, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    url, key, authority = f"https://127.0.0.1:{port}", folder / "key", folder / "apiserver.crt"
    subprocess.run(["openssl", "genrsa", "-out", key, "2048"], check=True)
    (folder / "tokens").write_text("testing,admin,admin,system:masters\n")
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [
            {"name": "a", "cluster": {"server": url, "certificate-authority": str(authority)}}
        ],
        "users": [{"name": "a", "user": {"token": "testing"}}],
        "contexts": [{"name": "a", "context": {"cluster": "a", "user": "a"}}],
        "current-context": "a",
    }
    (folder / "config").write_text(yaml.safe_dump(config))
    environment = {"PATH": os.environ["PATH"], "HOME": folder, "KUBECONFIG": folder / "config"}

    def kubectl(*arguments, check=True, given=None):
        options = {"env": environment, "input": given, "capture_output": True, "text": True}
        done = subprocess.run(["kubectl", *arguments], **options)
        assert not (check and done.returncode), done.stderr
        return done.stdout

    with ExitStack() as stack:

        def serve(program, **flags):
            words = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
            log = stack.enter_context((folder / f"{program}.log").open("w"))
            stack.enter_context(started([program, *words], stdout=log, env=environment, cwd=folder))

        serve("etcd", listen_client_urls=store, advertise_client_urls=store, listen_peer_urls=peer)
        serve(
            "kube-apiserver",
            etcd_servers=store,
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            endpoint_reconciler_type="none",
            watch_cache="false",  # The cache needs a newer etcd than 3.4.16.
            secure_port=port,
            cert_dir=folder,
            token_auth_file=folder / "tokens",
            authorization_mode="RBAC",
            service_account_issuer=url,
            service_account_key_file=key,
            service_account_signing_key_file=key,
        )
        eventually(lambda: kubectl("get", "--raw=/readyz", check=False) == "ok")
        serve(
            "kube-controller-manager",
            kubeconfig=folder / "config",
            controllers="job,serviceaccount",
            leader_elect="false",
            secure_port=0,
        )
        eventually(lambda: kubectl("get", "serviceaccount", "default", check=False))
        yield SimpleNamespace(kubectl=kubectl, url=url, authority=authority, env=environment)


def pods(cluster, label):
    return json.loads(cluster.kubectl("get", "pods", "-l", label, "-o", "json"))["items"]


def end_pod(cluster, pod, status, conditions=()):
    """Report that a pod has exited with this status, as a kubelet would."""
    name, image = (pod["spec"]["containers"][0][key] for key in ("name", "image"))
    container = {"name": name, "image": image, "imageID": "", "ready": False, "restartCount": 0}
    container["state"] = {"terminated": {"exitCode": status}}
    state = {"phase": "Failed" if status else "Succeeded", "containerStatuses": [container]}
    state["conditions"] = [{"type": kind, "status": "True"} for kind in conditions]
    patch = "--subresource=status", "--type=merge", "-p", json.dumps({"status": state})
    cluster.kubectl("patch", "pod", pod["metadata"]["name"], *patch)


@pytest.mark.thorough
def test_kubernetes_accepts_the_cronjob_under_its_strictest_policy(cluster):
    cluster.kubectl("create", "namespace", "strict")
    cluster.kubectl("label", "namespace", "strict", "pod-security.kubernetes.io/warn=restricted")
    strictly = "--dry-run=server", "--validate=strict", "--warnings-as-errors"
    cluster.kubectl("apply", "-n", "strict", "-f", SCHEDULES / "cronjob.yaml", *strictly)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("status", "conditions", "outcome"),
    [
        (2, [], {"reason": "PodFailurePolicy"}),
        (75, [], {"reason": "PodFailurePolicy"}),
        (1, [], {"counted": 1}),
        (143, ["DisruptionTarget"], {"counted": 0}),
    ],
)
def test_a_job_replaces_a_failed_pod_unless_the_input_was_bad_or_late(
    cluster, status, conditions, outcome
):
    name = f"status-{status}"
    cluster.kubectl("apply", "-f", SCHEDULES / "cronjob.yaml")
    cluster.kubectl("create", "job", name, "--from=cronjob/callweave-refresh")
    (pod,) = eventually(lambda: pods(cluster, f"job-name={name}"))
    end_pod(cluster, pod, status, conditions)

    def decision():
        is_replaced = len(pods(cluster, f"job-name={name}")) > 1
        job = json.loads(cluster.kubectl("get", "job", name, "-o", "json"))["status"]
        if job.get("conditions"):
            return {"reason": job["conditions"][0]["reason"]}
        return is_replaced and {"counted": job.get("failed", 0)}

    assert eventually(decision) == outcome


def start_pod(cluster, pod, folder, environment, settings=()):
    """Run a pod's container as a process, with its config map in a folder of its own."""
    name, (container,) = pod["metadata"]["name"], pod["spec"]["containers"]
    (mounted := folder / name).mkdir()
    for volume in pod["spec"]["volumes"]:
        if source := volume.get("configMap"):
            get = partial(cluster.kubectl, "get", "configmap", source["name"], "-o", "json")
            for file, text in json.loads(eventually(partial(get, check=False)))["data"].items():
                (mounted / file).write_text(text)
    fields = {"status.podIP": "127.0.0.1", "metadata.name": name}
    for entry in container["env"]:
        field = entry.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
        environment = environment | {entry["name"]: fields.get(field, entry.get("value", ""))}
    environment |= {"SPARK_CONF_DIR": mounted, "SPARK_LOCAL_DIRS": mounted, "TMPDIR": mounted}
    role, *rest = (word.replace("/opt/spark/conf", str(mounted)) for word in container["args"])
    return started([DOCKER / "entrypoint.sh", role, *settings, *rest], env=environment)


@pytest.mark.thorough
@pytest.mark.java
@pytest.mark.parametrize("status", [0, 2])
def test_the_manuals_kubernetes_command_runs_a_job_and_reports_a_failure(cluster, tmp_path, status):
    (tmp_path / "job.py").write_text(bundle.ENTRY_POINT)
    shutil.copy(Path(bundle.__file__).with_name("log4j2.properties"), tmp_path)
    (tmp_path / "docker").mkdir()
    shutil.copy(DOCKER / "kubernetes-account.yaml", tmp_path / "docker")
    conf = (DOCKER / "kubernetes.conf").read_text().replace(IN_IMAGE, str(tmp_path))
    if not any(SPARK_HOME.glob("jars/delta-*")):  # The image has these jars, but pyspark does not.
        conf = re.sub(r"^spark\.sql\..*\n", "", conf, flags=re.M)
    conf += "spark.executor.instances 1\nspark.sql.shuffle.partitions 2\nspark.ui.enabled false\n"
    (tmp_path / "docker" / "kubernetes.conf").write_text(conf)
    if not status:
        rng = np.random.default_rng(4)
        write_csv(generate_country(500, rng).calls(rng), tmp_path / "calls.csv")
    lines = re.search(r"^# Kubernetes.*?(?=```)", MANUAL_PAGE.read_text(), re.M | re.S)[0]
    for written, here in {
        "https://HOST:6443": cluster.url,
        IN_IMAGE: str(tmp_path),
        "s3a://lake/calls": f"{tmp_path}/calls.csv",
        "s3a://lake/runs/2026-02 --period 2026-02": f"{tmp_path}/run",
    }.items():
        lines = lines.replace(written, here)
    assert "s3a:" not in lines
    lines = lines.replace("\ntest ", "\necho $? > submitted\ntest ")
    path = os.pathsep.join([str(SPARK_HOME / "bin"), str(Path(sys.executable).parent)])
    environment = {"PATH": f"{path}{os.pathsep}{os.environ['PATH']}", "SPARK_HOME": SPARK_HOME}
    environment |= {"SPARK_LOCAL_IP": "127.0.0.1", "HOME": tmp_path}

    def waiting(role):
        found = pods(cluster, f"spark-role={role}")
        return [pod for pod in found if not (tmp_path / pod["metadata"]["name"]).exists()]

    with ExitStack() as stack:
        stack.callback(cluster.kubectl, "delete", "pods", "-l", "spark-role")
        options = {"cwd": tmp_path, "env": cluster.env | environment}
        submit = stack.enter_context(started(["sh", "-c", lines], **options))
        (pod,) = eventually(lambda: waiting("driver"))
        token = cluster.kubectl("create", "token", pod["spec"]["serviceAccountName"])
        (tmp_path / "token").write_text(token.strip())
        # These settings replace the cluster's DNS and the pod's mounted service account.
        account = "spark.kubernetes.authenticate.driver.mounted"
        settings = [
            "--conf=spark.driver.host=127.0.0.1",
            f"--conf=spark.driver.port={free_port()}",
            f"--conf=spark.kubernetes.driver.master={cluster.url}",
            f"--conf={account}.oauthTokenFile={tmp_path / 'token'}",
            f"--conf={account}.caCertFile={cluster.authority}",
        ]
        environment["KUBECONFIG"] = tmp_path / "none"
        driver = stack.enter_context(start_pod(cluster, pod, tmp_path, environment, settings))

        def has_ended():
            for executor in waiting("executor"):
                stack.enter_context(start_pod(cluster, executor, tmp_path, environment))
            time.sleep(2)
            return driver.poll() is not None

        eventually(has_ended, 400)
        assert driver.returncode == status
        end_pod(cluster, pod, status)
        assert bool(submit.wait(60)) == bool(status)
    # spark-submit itself exits with 0 even if the driver fails.
    assert (tmp_path / "submitted").read_text() == "0\n"
    assert (tmp_path / "run" / "manifest.json").exists() == (not status)
