"""Share work among threads, in pieces that do not depend on how many there are."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
ROWS_PER_PIECE = 16_384

_state = threading.local()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Let `in_parallel` use this many threads here; None means every core of this process.

    BLAS is held to one thread, since its sums change with the number that it uses.
    """
    outer = getattr(_state, "pool", None)
    count = count or available_cores()
    with _blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
        _state.pool = pool if count > 1 else None
        try:
            yield
        finally:
            _state.pool = outer


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Results come in the order of the items. Within a worker, this is a plain loop."""
    pool, items = getattr(_state, "pool", None), list(items)
    return list(pool.map(function, items) if pool and len(items) > 1 else map(function, items))


def over_rows(function: Callable[[slice], R], rows: int) -> list[R]:
    starts = range(0, rows, ROWS_PER_PIECE)
    return in_parallel(function, (slice(at, min(at + ROWS_PER_PIECE, rows)) for at in starts))


def available_cores() -> int:
    """Spark and most schedulers state the cores that they granted in OMP_NUM_THREADS."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    granted = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(granted))) if granted.isdigit() else cores


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (kernels call SciPy's BLAS, which is found only once loaded)

    return ThreadpoolController().select(user_api="blas")
