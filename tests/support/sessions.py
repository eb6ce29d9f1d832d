"""Fixtures for the three engines.

Tests run on the embedded engine unless they ask for another, or `pytest --engine` names one.
"""

import time
from contextlib import ExitStack, contextmanager, nullcontext

import pyspark
import pytest

from callweave import InputError
from callweave.engines import choice
from callweave.engines.classic import jars, table_formats
from callweave.engines.classic.engine import ClassicEngine
from callweave.engines.classic.session import own_session
from callweave.engines.connect import connected
from callweave.engines.embedded import engine as embedded_engine
from callweave.engines.embedded.server import running_server
from callweave.engines.tables import Tables
from tests.support.java import use_fetched_java
from tests.support.submitting import SPARK_HOME, free_port, spark_environment, started

HAS_EMBEDDED = pyspark.__version__ >= "4"
JAVA_PROBLEM = use_fetched_java()
SMALL_TABLES = {"spark.sql.shuffle.partitions": "2"}
# On small tables, Spark's code generation takes more time than it saves.
INTERPRETED = {
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
}
SECONDS_TO_LISTEN = 180
FORMATS = ("delta", "iceberg")


def on_engines(*names):
    """Parametrise a test that takes `engine`, so that it runs once on each of the named engines."""
    cases = [
        pytest.param(name, marks=() if name == "embedded" else pytest.mark.java) for name in names
    ]
    return pytest.mark.parametrize("engine", cases, indirect=True)


@contextmanager
def connect_server(folder, conf=None, before=()):
    """Start pyspark's Spark Connect server in `folder`, and yield its address."""
    port, conf = free_port(), SMALL_TABLES | INTERPRETED | (conf or {})
    conf |= {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.ui.enabled": "false",
    }
    command = [*before, SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]"]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    command += [*(f"--conf={key}={value}" for key, value in conf.items()), "spark-internal"]
    environment = spark_environment() | {
        "TZ": "Pacific/Auckland",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    environment.pop("SPARK_CONNECT_MODE_ENABLED", None)
    with (
        (folder / "server.log").open("w") as log,
        started(command, stdout=log, cwd=folder, env=environment) as server,
    ):
        deadline = time.monotonic() + SECONDS_TO_LISTEN
        while "Spark Connect server started" not in (
            printed := (folder / "server.log").read_text()
        ):
            assert server.poll() is None, printed
            assert time.monotonic() < deadline, printed
            time.sleep(0.2)
        yield f"sc://127.0.0.1:{port}"


@pytest.fixture(scope="session")
def classic_session():
    """Yield a classic Spark session that the tests share.

    It is hidden from `--engine auto`, which would otherwise choose it in every later test.
    """
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        with choice.environment_with(choice.CLASSIC_MODE):
            session = stack.enter_context(own_session("local[2]"))
        for key, value in (SMALL_TABLES | INTERPRETED).items():
            session.conf.set(key, value)
        patch.setattr(choice, "_active_classic_session", lambda: None)
        yield session


@pytest.fixture(scope="session")
def remote(tmp_path_factory):
    """Yield the address of a Spark Connect server that the tests share."""
    if not HAS_EMBEDDED:
        pytest.skip("pyspark 3.5 does not hold the Connect server")
    with connect_server(tmp_path_factory.mktemp("connect")) as address:
        yield address


@pytest.fixture(scope="session")
def one_embedded_server():
    """Make all runs share one embedded server, each with a session of its own.

    Starting and stopping a server for each run is tested in tests/deployment.
    """
    with running_server(2**31, threads=2) as server, pytest.MonkeyPatch.context() as patch:
        patch.setattr(embedded_engine, "running_server", lambda *_: nullcontext(server))
        yield


@pytest.fixture(scope="session", autouse=True)
def default_engine(request, one_embedded_server):
    """Make `--engine auto` choose what `pytest --engine` names."""
    name = request.config.getoption("--engine")
    with pytest.MonkeyPatch.context() as patch:
        if name == "spark":
            session = request.getfixturevalue("classic_session")
            patch.setattr(choice, "_active_session", lambda: session)
        elif name == "connect":
            with connected(request.getfixturevalue("remote")) as engine:
                patch.setattr(choice, "_active_session", lambda: engine.spark)
                yield name
            return
        yield name


@pytest.fixture
def engine(request, default_engine):
    name = getattr(request, "param", default_engine)
    if name == "spark":
        opened = nullcontext(ClassicEngine(request.getfixturevalue("classic_session")))
    elif name == "connect":
        opened = connected(request.getfixturevalue("remote"))
    elif HAS_EMBEDDED:
        opened = embedded_engine.embedded(2**31, threads=2)
    else:
        pytest.skip("the embedded engine needs pyspark 4")
    with opened as started_engine, started_engine.configured():
        yield started_engine


@pytest.fixture
def spark(engine):
    return engine.spark


@pytest.fixture
def work(engine, tmp_path):
    return Tables(engine, str(tmp_path / "work"))


@pytest.fixture
def generated_code(engine):
    """Turn Spark's code generation back on, for a test with enough rows to gain from it."""
    for key in INTERPRETED if engine.name == "spark" else ():
        engine.spark.conf.unset(key)
    yield
    for key, value in INTERPRETED.items() if engine.name == "spark" else ():
        engine.spark.conf.set(key, value)


@pytest.fixture(scope="session")
def lake_jars():
    """Return the Spark settings that enable Delta and Iceberg, with the jars that `bundle` adds."""
    try:
        artifacts = table_formats.artifacts(FORMATS)
    except InputError:
        pytest.skip(f"Delta and Iceberg are not both built for pyspark {pyspark.__version__}")
    paths = ",".join(str(jars.local_jar(artifact)) for artifact in artifacts)
    return table_formats.spark_settings(FORMATS) | {
        "spark.jars": paths,
        "spark.databricks.delta.snapshotPartitions": 1,
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
    }
