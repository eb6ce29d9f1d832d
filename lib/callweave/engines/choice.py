"""Choose an engine from the user's flags and environment, start it, and run a job on it."""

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
# With either variable set, pyspark would open a Connect session instead of a classic one.
CLASSIC_MODE = {CONNECT_MODE: None, REMOTE_VARIABLE: None}


@dataclass(frozen=True)
class Choice:
    """The engine that the user asked for. It overrides the environment and any active session.

    Attributes:
        engine: "auto", "embedded" or "spark", as for `--engine`.
        master: The master URL for classic Spark, from `--master`.
        remote: The `sc://` address of a Spark Connect server, from `--remote`.
        session: The caller's own session, which is left running.

    Raises:
        InputError: `engine` is unknown, or two of the fields ask for different engines.
    """

    engine: str = "auto"
    master: str | None = None
    remote: str | None = None
    session: SparkSession | None = None

    def __post_init__(self) -> None:
        if self.engine not in CHOICES:
            raise InputError(f"--engine cannot be {self.engine!r}. Use auto, embedded or spark.")
        engine_options = {
            "--engine embedded": self.engine == "embedded",
            "--master": self.master,
            "--remote": self.remote,
            "a session or DataFrame of your own": self.session,
        }
        given = [name for name, value in engine_options.items() if value]
        if len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} name different engines. Keep one.")


def on_engine(
    choice: Choice,
    settings: Settings,
    job: Callable[[Engine], T],
    *,
    catalog: bool = False,
) -> T:
    """Start the chosen engine, run a job on it under the run's SQL settings, and release it.

    `auto` tries the embedded engine unless a flag, the environment or an active session asks for
    Spark. If the job then raises NeedsSparkError, for example because its input is on HDFS, it is
    run again from the start on Spark.

    Args:
        choice: The engine that the user asked for.
        job: A function of the engine. It may be called twice.
        catalog: Whether a classic session that is started here gets Hive support.

    Raises:
        InputError: The engine cannot be started, or the job needs Spark and cannot have it.
    """
    if choice.engine == "embedded" or (choice.engine == "auto" and not _asks_for_spark(choice)):
        try:
            with _start_embedded(settings) as engine, engine.configured(settings.log_zone):
                return job(engine)
        except NeedsSparkError as error:
            if choice.engine == "embedded":
                raise
            if problem := java_problem():
                raise InputError(f"{error.cause}, so this run needs Spark. {problem}") from None
            print(f"{error.cause}, so this run uses Spark.", file=sys.stderr)
    with (
        _open_spark(choice, catalog, settings.numbers.uses_pseudonyms) as engine,
        engine.configured(settings.log_zone),
    ):
        return job(engine)


@contextmanager
def wrap_session(session: SparkSession) -> Iterator[Engine]:
    """Wrap a running session, classic or Connect, in an engine, and leave it running afterwards."""
    if "_client" in vars(session):  # every Connect session has one, even a vendor's subclass
        from callweave.engines.connect import ConnectEngine

        yield ConnectEngine(session)
    else:
        from callweave.engines.classic.engine import ClassicEngine

        yield ClassicEngine(session)


def _asks_for_spark(choice: Choice) -> bool:
    """Return whether a flag, the environment or a running session rules out the embedded engine."""
    explicit_request = (
        choice.master or choice.remote or choice.session or os.environ.get(REMOTE_VARIABLE)
    )
    return bool(explicit_request or is_submitted() or _active_session())


def _active_session() -> Any:
    """Return the caller's running Connect session, or else its classic one, or None."""
    if connect := sys.modules.get("pyspark.sql.connect.session"):
        session_class = connect.SparkSession
        if session := session_class.getActiveSession() or session_class._default_session:
            return session
    return _active_classic_session()


def _active_classic_session() -> SparkSession | None:
    context_class = getattr(pyspark, "SparkContext", None)  # absent from the package pyspark-client
    if context_class and context_class._active_spark_context is not None:
        with environment_with(CLASSIC_MODE):
            return SparkSession.builder.getOrCreate()
    return None


@contextmanager
def _start_embedded(settings: Settings) -> Iterator[Engine]:
    """Start the embedded engine with the memory budget and threads that the settings give.

    Raises:
        NeedsSparkError: The settings demand GraphFrames, or the engine cannot start.
    """
    from callweave.engines.embedded.engine import embedded

    if settings.components.engine == "graphframes":
        raise NeedsSparkError("components.engine=graphframes needs Java")
    budget = settings.embedded.memory_gb
    memory = int(budget * 2**30) if budget else machine_memory() // 4  # in bytes
    with embedded(memory, settings.driver.threads or available_cpus()) as engine:
        yield engine


def _open_spark(choice: Choice, catalog: bool, encrypted: bool) -> AbstractContextManager[Engine]:
    """Return a context manager for classic Spark or Spark Connect, whichever the choice implies.

    In order of preference, it reuses a running session, connects to a Connect server, or starts a
    classic session. `--master` considers only classic sessions, and `--remote` always connects.

    Args:
        choice: The engine that the user asked for.
        catalog: Whether a classic session that is started here gets Hive support.
        encrypted: Whether a classic session that is started here encrypts shuffle and spill files.
    """
    if choice.master:
        session, remote = _active_classic_session(), None
    else:
        session = choice.session or (None if choice.remote else _active_session())
        remote = choice.remote or os.environ.get(REMOTE_VARIABLE)
    if session:
        return wrap_session(session)
    if remote:
        from callweave.engines.connect import connected

        return connected(remote)
    return _start_classic(choice.master, catalog, encrypted)


@contextmanager
def _start_classic(master: str | None, catalog: bool, encrypted: bool) -> Iterator[Engine]:
    from callweave.engines.classic.session import own_session

    with (
        environment_with(CLASSIC_MODE),
        own_session(master, catalog=catalog, encrypted=encrypted) as session,
        wrap_session(session) as engine,
    ):
        yield engine
