"""Run real HDFS and YARN daemons on the loopback interface, from Hadoop's jars."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from xml.sax.saxutils import escape

from callweave.engines.classic.jars import local_jar
from callweave.engines.classic.maven import Artifact
from tests.support.sessions import SECONDS_TO_LISTEN
from tests.support.submitting import SPARK_HOME, free_port, started

HADOOP = "3.5.0"
JARS = [
    *(
        Artifact("org.apache.hadoop", f"hadoop-client-{n}", HADOOP)
        for n in ("minicluster", "api", "runtime")
    ),
    *(Artifact("org.bouncycastle", f"{n}-jdk18on", "1.82") for n in ("bcprov", "bcpkix", "bcutil")),
    *(Artifact("org.slf4j", f"slf4j-{n}", "1.7.36") for n in ("api", "reload4j")),
    Artifact("ch.qos.reload4j", "reload4j", "1.2.22"),
]
JARS_FROM_SPARK = ("snappy-java", "commons-logging", "jcl-over-slf4j")
DAEMONS = {
    "namenode": "hdfs.server.namenode.NameNode",
    "datanode": "hdfs.server.datanode.DataNode",
    "resourcemanager": "yarn.server.resourcemanager.ResourceManager",
    "nodemanager": "yarn.server.nodemanager.NodeManager",
}
INHERITED_VARIABLES = (
    "JAVA_HOME,HADOOP_CONF_DIR,PATH,SPARK_LOCAL_IP,CALLWEAVE_PYTHON,JAVA_TOOL_OPTIONS"
)


def settings(folder, ports):
    """Return the properties of each Hadoop configuration file, and fill in `ports`."""

    def addresses(*keys):
        return {key: f"127.0.0.1:{ports.setdefault(key, free_port())}" for key in keys}

    parts = ("", "scheduler.", "resource-tracker.", "admin.", "webapp.")
    queue = "yarn.scheduler.capacity"
    return {
        "core-site": {
            "fs.defaultFS": f"hdfs://{addresses('hdfs')['hdfs']}",
            "hadoop.tmp.dir": folder / "data",
        },
        "hdfs-site": {
            "dfs.replication": 1,
            "dfs.datanode.hostname": "127.0.0.1",
            **addresses("dfs.namenode.http-address"),
            **addresses(*(f"dfs.datanode.{part}address" for part in ("", "http.", "ipc."))),
        },
        "yarn-site": {
            **addresses(*(f"yarn.resourcemanager.{part}address" for part in parts)),
            **addresses(*(f"yarn.nodemanager.{p}address" for p in ("", "localizer.", "webapp."))),
            "yarn.nodemanager.hostname": "127.0.0.1",
            "yarn.nodemanager.log-dirs": folder / "logs",
            "yarn.nodemanager.env-whitelist": INHERITED_VARIABLES,
            "yarn.nodemanager.vmem-check-enabled": "false",
            "yarn.nodemanager.pmem-check-enabled": "false",
            "yarn.nodemanager.disk-health-checker.enable": "false",
        },
        "capacity-scheduler": {
            f"{queue}.root.queues": "default",
            f"{queue}.root.default.capacity": 100,
            f"{queue}.maximum-am-resource-percent": 0.9,
        },
    }


@contextmanager
def cluster(folder, environment):
    """Start HDFS and YARN, and yield the HDFS address and the environment that clients need."""
    (conf := folder / "conf").mkdir(parents=True)
    ports = {}
    for name, values in settings(folder, ports).items():
        lines = (
            f"<property><name>{k}</name><value>{escape(str(v))}</value></property>"
            for k, v in values.items()
        )
        (conf / f"{name}.xml").write_text(f"<configuration>{''.join(lines)}</configuration>")
    java = Path(shutil.which("java")).resolve()
    environment = environment | {"HADOOP_CONF_DIR": str(conf), "JAVA_HOME": str(java.parents[1])}
    jars = [
        *map(local_jar, JARS),
        *(j for n in JARS_FROM_SPARK for j in SPARK_HOME.glob(f"jars/{n}-*")),
    ]
    command = [java, "-Xmx512m", "--add-opens", "java.base/java.lang=ALL-UNNAMED", "-cp"]
    command.append(os.pathsep.join(map(str, [conf, *jars])))
    classes = {name: f"org.apache.hadoop.{main}" for name, main in DAEMONS.items()}
    subprocess.run([*command, classes["namenode"], "-format"], env=environment, check=True)
    with ExitStack() as stack:
        daemons = {}
        for name, main in classes.items():
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            options = {"stdout": log, "env": environment, "cwd": folder}
            daemons[name] = stack.enter_context(started([*command, main], **options))
        deadline = time.monotonic() + SECONDS_TO_LISTEN
        for key in ("hdfs", "dfs.datanode.ipc.address", "yarn.nodemanager.webapp.address"):
            while not is_listening(ports[key]):
                for name, daemon in daemons.items():
                    assert daemon.poll() is None, (folder / f"{name}.log").read_text()
                assert time.monotonic() < deadline, f"nothing listens for {key}"
                time.sleep(0.5)
        yield SimpleNamespace(hdfs=f"hdfs://127.0.0.1:{ports['hdfs']}", environment=environment)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
