"""The errors that callers may catch."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

OUTAGE = re.compile(r"(?i)connection|timed? ?out|slow_?down|unavailable|safe mode|standby")


class InputError(ValueError):
    """Something the user can put right. The message names the place, the cause and the remedy."""


class TryLaterError(InputError):
    """The period's calls are missing or too few, or their storage does not answer just now."""


class NeedsSparkError(InputError):
    """The embedded engine cannot do this. Under `--engine auto`, Spark takes over."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}. Use --engine spark.")
        self.cause = cause


class ConvergenceError(RuntimeError):
    """An eigensolver reached its cap on iterations before it reached the tolerance."""


class EngineLostError(ConnectionError):
    """The engine's server went away during a run. Finished stages are kept."""


class DiskFullError(OSError):
    """There was no room for a table. Finished stages are kept."""


@contextmanager
def explained(place: str, remedy: str) -> Iterator[None]:
    """Turn a file system's refusal into a message that names the place."""
    try:
        yield
    except OSError as error:
        kind = TryLaterError if OUTAGE.search(str(error)) else InputError
        raise kind(f"{place}: {error.strerror or error}. {remedy}") from None
