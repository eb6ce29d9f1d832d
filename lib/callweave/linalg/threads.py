"""Share work among threads, in pieces that do not depend on how many there are."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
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


@contextmanager
def using_machines(mapper: Callable[[Callable, list], list] | None) -> Iterator[None]:
    """Let `on_any_machine` hand its work to this function, which maps as `in_parallel` does."""
    outer, _state.machines = getattr(_state, "machines", None), mapper
    try:
        yield
    finally:
        _state.machines = outer


def on_any_machine(function: Callable[[T], R], items: list[T], large: int) -> list[R]:
    """As `large_in_parallel`, for a function and items that can be pickled."""
    mapper = getattr(_state, "machines", None)
    if mapper and len(items) > 1:
        return mapper(partial(_on_one_thread, function), items)
    return large_in_parallel(function, items, large)


def large_in_parallel(function: Callable[[T], R], items: list[T], large: int) -> list[R]:
    """Share the first `large` items among the threads, and work through the rest on this one.

    Small items take so many short steps that threads would mostly wait for Python's lock.
    """
    return in_parallel(function, items[:large]) + list(map(function, items[large:]))


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Results come in the order of the items. Within a worker, this is a plain loop."""
    pool, items = getattr(_state, "pool", None), list(items)
    return list(pool.map(function, items) if pool and len(items) > 1 else map(function, items))


def over_rows(function: Callable[[slice], R], rows: int, piece: int = ROWS_PER_PIECE) -> list[R]:
    """Call a function on each of `pieces_of` the rows."""
    if rows <= piece:  # the usual case for a community, of which there are thousands
        return [function(slice(0, rows))] if rows else []
    return in_parallel(function, pieces_of(rows, piece))


def pieces_of(rows: int, piece: int = ROWS_PER_PIECE) -> list[slice]:
    """Cut a number of rows into consecutive ranges."""
    return [slice(at, min(at + piece, rows)) for at in range(0, rows, piece)]


def available_cores() -> int:
    """Spark and most schedulers state the cores that they granted in OMP_NUM_THREADS."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    granted = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(granted))) if granted.isdigit() else cores


def _on_one_thread(function: Callable[[T], R], item: T) -> R:
    with using_threads(1):
        return function(item)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (kernels call SciPy's BLAS, which is found only once loaded)

    return ThreadpoolController().select(user_api="blas")
