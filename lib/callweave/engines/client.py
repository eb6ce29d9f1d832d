"""Open sessions with pyspark's Connect client, without making them the caller's active session."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from callweave.engines.base import CONNECT_MODE, environment_with
from callweave.errors import EngineLostError

OF_A_LOST_SERVER = ("StatusCode.UNAVAILABLE", "RETRIES_EXCEEDED")


def channel_to(url: str, options: list[tuple[str, Any]] | None = None) -> Any:
    """Parse an `sc://` address. An ImportError says what the client lacks."""
    with warnings.catch_warnings(action="ignore"):  # of pandas 3, in parts that we never use
        from pyspark.sql.connect.client import core

    builder: Any = getattr(core, "DefaultChannelBuilder", core.ChannelBuilder)  # since Spark 4
    return builder(url, options)


def answers(channel: Any, seconds: float) -> bool:
    import grpc

    with channel.toChannel() as trial:
        try:
            grpc.channel_ready_future(trial).result(seconds)
        except grpc.FutureTimeoutError:
            return False
    return True


def session_on(channel: Any) -> Any:
    with warnings.catch_warnings(action="ignore"), environment_with({CONNECT_MODE: "1"}):
        from pyspark.sql.connect import session

        return session.SparkSession(connection=channel)


def limit_retries(spark: Any, retries: int) -> None:
    """By itself, pyspark waits ten minutes for a server that has died."""
    if hasattr(spark.client, "set_retry_policies"):  # since Spark 4
        from pyspark.sql.connect.client.retries import DefaultPolicy

        spark.client.set_retry_policies([DefaultPolicy(max_retries=retries)] if retries else [])


@contextmanager
def explaining_a_lost_server(message: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not any(sign in str(error) for sign in OF_A_LOST_SERVER):
            raise
        raise EngineLostError(f"{message} The same command resumes the run.") from None


def close(spark: Any) -> None:
    """Stop the session's queries and release it. `stop` would also reset the caller's session."""
    limit_retries(spark, 0)
    with suppress(Exception):  # the server may be gone
        spark.interruptAll()
        spark.client.release_session()  # since Spark 4
    spark.client.close()
