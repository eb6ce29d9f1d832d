"""Compile kernels with numba."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first call, without the GIL, and cache wherever numba can write.

    numba does not notice when a kernel's callee changes in another file, so kernels that call each
    other share one.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    with suppress(RuntimeError):  # neither the install nor the home folder is writable
        return numba.njit(function, cache=True, **options)
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = _private_temporary_folder()
        return numba.njit(function, cache=True, **options)
    return numba.njit(function, **options)


def _private_temporary_folder() -> str:
    """A cache holds code, so nobody else may be able to write to it."""
    if not hasattr(os, "getuid"):
        raise OSError("ownership cannot be checked here")
    folder = Path(tempfile.gettempdir(), f"callweave-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise OSError(f"{folder} is open to others")
    return str(folder)


def inlined(function: F) -> F:
    """Copy a few lines into each kernel that calls them, which spares the call its overhead."""
    return numba.njit(function, inline="always")


@inlined
def span(starts: NDArray, row: int) -> range:
    """Where a row's entries stand. Unsigned indices spare numba its check for negative ones."""
    return range(np.uint64(starts[row]), np.uint64(starts[row + 1]))


@contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify`, from any thread, whenever a kernel that is not cached starts to compile."""

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            notify()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
