"""Options, markers and fixtures that the whole suite shares."""

import os
import signal
from importlib.metadata import version
from types import SimpleNamespace

import pytest
from hypothesis import settings

from tests.support.browser import CHROMIUM, chromium
from tests.support.public import FOLDER as PUBLIC_DATA

os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
# Small jobs end before Java's optimising compiler pays for itself, so it is turned off. That also
# shrinks the cache of compiled code to 48 MB, which is too small for Spark, so its size is set.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=240m")
# A shell starts background jobs with SIGINT ignored, and child processes inherit that. Restore the
# handler, so that tests can interrupt the processes that they start.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support.runs")  # So that failed checks show their values.
pytest_plugins = ["tests.support.sessions"]
NEED_JAVA = {"classic_session", "remote", "local", "lake_jars"}


def pytest_addoption(parser):
    parser.addoption(
        "--engine",
        choices=["embedded", "spark", "connect"],
        default="embedded" if version("pyspark") >= "4" else "spark",
        help="the engine of the tests that name none",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Send tests that share a Java process to one worker, and skip them if Java is missing.

    In CI they are never skipped, so that a missing Java fails the build. The other tests of a file
    go to one worker too, so that its fixtures are made once.
    """
    from tests.support.sessions import JAVA_PROBLEM

    for item in items:
        if NEED_JAVA.intersection(item.fixturenames):
            item.add_marker(pytest.mark.java)
        if item.get_closest_marker("java"):
            on_connect = "connect" in getattr(item, "callspec", SimpleNamespace(id="")).id
            uses_a_server = (
                on_connect
                or {"remote", "lake_jars"} & {*item.fixturenames}
                or "deployment" in item.path.parts
            )
            item.add_marker(pytest.mark.xdist_group("servers" if uses_a_server else "session"))
            if JAVA_PROBLEM and not os.environ.get("CI"):
                item.add_marker(pytest.mark.skip(JAVA_PROBLEM.partition(". ")[0]))
        else:
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}.{item.path.stem}"))


@pytest.fixture(scope="session")
def public():
    """Return a function that gives a public data file's path, or skips the test if it is absent.

    In CI, a folder of public data must be complete, so that no test of it is skipped unnoticed.
    """

    def find(name):
        if not (PUBLIC_DATA / name).exists():
            stop = pytest.fail if os.environ.get("CI") and PUBLIC_DATA.is_dir() else pytest.skip
            stop(f"the public data set {name} is absent; set CALLWEAVE_DATA")
        return PUBLIC_DATA / name

    return find


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not on the PATH; install it, or set CALLWEAVE_CHROMIUM")
    with chromium() as started:
        yield started
