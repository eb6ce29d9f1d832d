"""Open and close Spark Connect sessions without disturbing the caller's active session.

Both the Connect engine and the embedded engine talk to their server through this client.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from callweave.engines.base import CONNECT_MODE, environment_with
from callweave.errors import EngineLostError

# Text by which an error shows that the server can no longer be reached.
LOST_SERVER_SIGNS = ("StatusCode.UNAVAILABLE", "RETRIES_EXCEEDED")


def channel_to(url: str, options: list[tuple[str, Any]] | None = None) -> Any:
    """Parse an `sc://` address into pyspark's channel builder, without connecting.

    Args:
        options: gRPC options for the channel, as pairs of a name and a value.

    Raises:
        ImportError: A package that the Connect client needs is missing. The message names it.
    """
    # The import warns about pandas 3, for parts of pyspark that callweave never uses.
    with warnings.catch_warnings(action="ignore"):
        from pyspark.sql.connect.client import core

    builder: Any = getattr(core, "DefaultChannelBuilder", core.ChannelBuilder)  # since Spark 4
    return builder(url, options)


def is_reachable(channel: Any, seconds: float) -> bool:
    """Return whether the server behind a channel builder accepts a connection within `seconds`."""
    import grpc

    with channel.toChannel() as trial:
        try:
            grpc.channel_ready_future(trial).result(seconds)
        except grpc.FutureTimeoutError:
            return False
    return True


def open_session(channel: Any) -> Any:
    """Open a Connect session on a channel builder, without making it the active session.

    Unlike pyspark's own, the session is not closed when Python collects it. Closing waits for a
    pool of threads that all sessions share. The collector may run while another session's query
    holds a lock that those threads need, and the process would then hang for good.
    """
    with warnings.catch_warnings(action="ignore"), environment_with({CONNECT_MODE: "1"}):
        from pyspark.sql.connect import session

        class ExplicitlyClosedSession(session.SparkSession):
            def __del__(self) -> None:
                pass

        return ExplicitlyClosedSession(connection=channel)


def limit_retries(spark: Any, retries: int) -> None:
    """Limit how often a Connect session retries a failed request. This needs Spark 4.

    By default, pyspark keeps retrying for ten minutes after the server has died.
    """
    if hasattr(spark.client, "set_retry_policies"):  # since Spark 4
        from pyspark.sql.connect.client.retries import DefaultPolicy

        spark.client.set_retry_policies([DefaultPolicy(max_retries=retries)] if retries else [])


@contextmanager
def explaining_a_lost_server(message: str) -> Iterator[None]:
    """Turn a gRPC error from an unreachable server into an EngineLostError with this message."""
    try:
        yield
    except Exception as error:
        if not any(sign in str(error) for sign in LOST_SERVER_SIGNS):
            raise
        raise EngineLostError(f"{message} The same command resumes the run.") from None


def close(spark: Any) -> None:
    """Interrupt a Connect session's queries, release it on the server, and close its channel.

    `SparkSession.stop` is avoided because it would also reset the caller's active session.
    """
    limit_retries(spark, retries=0)
    with suppress(Exception):  # the server may be gone
        spark.interruptAll()
        spark.client.release_session()  # since Spark 4
    spark.client.close()
