"""Compile kernels with numba, and cache their machine code on disk.

A kernel is a function of plain loops over arrays. Most take a CSR matrix as its three arrays,
which are named `starts` (SciPy's `indptr`), `columns` or `neighbours` (`indices`), and `values` or
`weights` (`data`).

numba does not notice when this file changes, although other files' kernels contain copies of
`span`. After changing the code here, delete the `__pycache__` folders.
"""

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
    """Decorate a function so that numba compiles it on its first call, to run without the GIL.

    The machine code is cached in numba's usual places if one is writable, otherwise in a private
    temporary folder, and otherwise not at all.

    numba does not refresh a cached kernel when a kernel that it calls changes in another file. So
    kernels that call each other must share a file.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    with suppress(RuntimeError):  # Raised if neither the package nor the home is writable.
        return numba.njit(function, cache=True, **options)
    with suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = _private_temporary_folder()
        return numba.njit(function, cache=True, **options)
    return numba.njit(function, **options)


def _private_temporary_folder() -> str:
    """Return a temporary folder for cached kernels that only this user can access.

    The cache holds code that will be run, so other users must not be able to write to it.

    Raises:
        OSError: The folder belongs to another user or is open to others, or the platform has no
            way to check.
    """
    if not hasattr(os, "getuid"):
        raise OSError("ownership cannot be checked here")
    folder = Path(tempfile.gettempdir(), f"callweave-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:  # Any group or other access.
        raise OSError(f"{folder} is open to others")
    return str(folder)


def inlined(function: F) -> F:
    """Decorate a short function so that numba copies it into each kernel, saving a call's cost."""
    return numba.njit(function, inline="always")


@inlined
def span(starts: NDArray, row: int) -> range:
    """Return the positions of one row's entries in a CSR matrix whose `indptr` is `starts`.

    The positions are unsigned, so that numba leaves out its check for negative indices.
    """
    return range(np.uint64(starts[row]), np.uint64(starts[row + 1]))


@contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever numba starts to compile a kernel within this context.

    The command line uses this to explain the pause. Loading a cached kernel does not count.
    `notify` may be called from any thread.
    """

    class Listener(event.Listener):
        """Forwards the start of each compilation to `notify`."""

        def on_start(self, _: event.Event) -> None:
            """Report that a compilation has started."""
            notify()

        def on_end(self, _: event.Event) -> None:
            """Do nothing. numba requires a listener to have this method."""
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
