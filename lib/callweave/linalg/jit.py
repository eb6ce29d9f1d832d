"""Compile kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first call, without the GIL, and cache wherever numba can write.

    numba does not notice when a kernel's callee changes in another file, so kernels that call each
    other share one.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the install nor the home folder is writable
        return numba.njit(function, **options)
