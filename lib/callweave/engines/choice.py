"""Choose an engine, start it, and hand it to a job."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import pyspark
from pyspark.sql import SparkSession

from callweave.engines.base import CONNECT_MODE, Engine, environment_with
from callweave.engines.classic.java import java_problem
from callweave.engines.machine import is_submitted, machine_memory
from callweave.errors import InputError, NeedsSparkError
from callweave.linalg.threads import available_cpus
from callweave.settings.tree import Settings

T = TypeVar("T")
CHOICES = ("auto", "embedded", "spark")
REMOTE_VARIABLE = "SPARK_REMOTE"
CLASSIC_MODE = {CONNECT_MODE: None, REMOTE_VARIABLE: None}  # or pyspark would connect instead


@dataclass(frozen=True)
class Choice:
    """What the user asked for. A flag outranks the environment and an active session."""

    engine: str = "auto"
    master: str | None = None
    remote: str | None = None
    session: SparkSession | None = None  # the caller's own, which is left running

    def __post_init__(self) -> None:
        if self.engine not in CHOICES:
            raise InputError(f"--engine cannot be {self.engine!r}. Use auto, embedded or spark.")
        named = {
            "--engine embedded": self.engine == "embedded",
            "--master": self.master,
            "--remote": self.remote,
            "a session or DataFrame of your own": self.session,
        }
        if len(given := [name for name, value in named.items() if value]) > 1:
            raise InputError(f"{given[0]} and {given[1]} name different engines. Keep one.")


def on_engine(
    choice: Choice,
    settings: Settings,
    job: Callable[[Engine], T],
    *,
    catalog: bool = False,
) -> T:
    """Run the job on the chosen engine, under the run's SQL settings.

    `auto` tries the embedded engine unless something asks for Spark. If that engine turns out not
    to reach the input, say, the job starts again on Spark. `catalog` asks for Hive support.
    """
    if choice.engine == "embedded" or (choice.engine == "auto" and not _asks_for_spark(choice)):
        try:
            with _embedded(settings) as engine, engine.configured(settings.log_zone):
                return job(engine)
        except NeedsSparkError as error:
            if choice.engine == "embedded":
                raise
            if problem := java_problem():
                raise InputError(f"{error.cause}, so this run needs Spark. {problem}") from None
            print(f"{error.cause}, so this run uses Spark.", file=sys.stderr)
    with (
        _spark(choice, catalog, settings.numbers.are_hidden) as engine,
        engine.configured(settings.log_zone),
    ):
        return job(engine)


@contextmanager
def borrowed(session: SparkSession) -> Iterator[Engine]:
    """Wrap a session that is already running, and leave it running."""
    if "_client" in vars(session):  # which every Connect session has, a vendor's subclass too
        from callweave.engines.connect import ConnectEngine

        yield ConnectEngine(session)
    else:
        from callweave.engines.classic.engine import ClassicEngine

        yield ClassicEngine(session)


def _asks_for_spark(choice: Choice) -> bool:
    named = choice.master or choice.remote or choice.session or os.environ.get(REMOTE_VARIABLE)
    return bool(named or is_submitted() or _active_session())


def _active_session() -> Any:
    if connect := sys.modules.get("pyspark.sql.connect.session"):
        sessions = connect.SparkSession
        if session := sessions.getActiveSession() or sessions._default_session:
            return session
    return _active_classic_session()


def _active_classic_session() -> SparkSession | None:
    contexts = getattr(pyspark, "SparkContext", None)  # pyspark-client has none
    if contexts and contexts._active_spark_context is not None:
        with environment_with(CLASSIC_MODE):
            return SparkSession.builder.getOrCreate()
    return None


@contextmanager
def _embedded(settings: Settings) -> Iterator[Engine]:
    from callweave.engines.embedded.engine import embedded

    if settings.components.engine == "graphframes":
        raise NeedsSparkError("components.engine=graphframes needs Java")
    budget = settings.embedded.memory_gb
    memory = int(budget * 2**30) if budget else machine_memory() // 4
    with embedded(memory, settings.driver.threads or available_cpus()) as engine:
        yield engine


def _spark(choice: Choice, catalog: bool, encrypted: bool) -> AbstractContextManager[Engine]:
    if choice.master:
        session, remote = _active_classic_session(), None
    else:
        session = choice.session or (None if choice.remote else _active_session())
        remote = choice.remote or os.environ.get(REMOTE_VARIABLE)
    if session:
        return borrowed(session)
    if remote:
        from callweave.engines.connect import connected

        return connected(remote)
    return _started(choice.master, catalog, encrypted)


@contextmanager
def _started(master: str | None, catalog: bool, encrypted: bool) -> Iterator[Engine]:
    from callweave.engines.classic.session import own_session

    with (
        environment_with(CLASSIC_MODE),
        own_session(master, catalog=catalog, encrypted=encrypted) as session,
        borrowed(session) as engine,
    ):
        yield engine
