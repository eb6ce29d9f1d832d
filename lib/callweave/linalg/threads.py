"""Share work among threads, in such a way that results do not depend on their number.

Rows are divided into chunks whose bounds depend only on the number of rows, and results come back
in the order of the chunks. So floating-point sums are always added up in the same order.

An entry point opens `using_threads`, and the code below it calls `in_parallel` or `over_rows`.
Outside `using_threads`, those are plain loops.
"""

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
ROWS_PER_CHUNK = 16_384

# For each thread, the `pool` of `using_threads` and the `machines` of `using_machines`.
_state = threading.local()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Give `in_parallel` and `over_rows` a pool of threads within this context.

    The pool is seen only by the thread that opens the context. BLAS is limited to one thread
    meanwhile, because the rounding of its sums changes with the number of threads that it uses.

    Args:
        count: The number of threads. None means one for each CPU that this process may use.
    """
    outer = getattr(_state, "pool", None)
    count = count or available_cpus()
    with _blas().limit(limits=1), ThreadPoolExecutor(count) as pool:
        _state.pool = pool if count > 1 else None
        try:
            yield
        finally:
            _state.pool = outer


@contextmanager
def using_machines(mapper: Callable[[Callable, list], list] | None) -> Iterator[None]:
    """Let `on_any_machine` send its work to other machines within this context.

    This lets the pipeline lend Spark's executors to code that must not import pyspark.

    Args:
        mapper: Takes a function and a list of items, runs the function on each item elsewhere, and
            returns the results in order. With None, the work stays on this machine.
    """
    outer, _state.machines = getattr(_state, "machines", None), mapper
    try:
        yield
    finally:
        _state.machines = outer


def on_any_machine(function: Callable[[T], R], items: list[T], large: int) -> list[R]:
    """Apply a function to each item, on other machines if `using_machines` has offered any.

    Otherwise, or if there is only one item, the work is done here by `large_in_parallel`.

    Args:
        function: The function, which must be picklable.
        items: Its arguments, which must be picklable, with the large ones first.
        large: How many of the first items are large enough to be worth a thread on this machine.

    Returns:
        The results, in the order of the items.
    """
    mapper = getattr(_state, "machines", None)
    if mapper and len(items) > 1:
        return mapper(partial(_on_one_thread, function), items)
    return large_in_parallel(function, items, large)


def large_in_parallel(function: Callable[[T], R], items: list[T], large: int) -> list[R]:
    """Apply a function to each item, sharing only the large items among threads.

    A small item takes so many short steps in Python that threads would mostly wait for the GIL. The
    small items therefore run one after another on the calling thread.

    Args:
        function: The function.
        items: Its arguments, with the large ones first.
        large: The number of large items.

    Returns:
        The results, in the order of the items.
    """
    return in_parallel(function, items[:large]) + list(map(function, items[large:]))


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply a function to each item in parallel, and return the results in the items' order.

    The threads are those of `using_threads`. Outside that context, and within one of its worker
    threads, this is a plain loop. So calls can be nested.
    """
    pool, items = getattr(_state, "pool", None), list(items)
    return list(pool.map(function, items) if pool and len(items) > 1 else map(function, items))


def over_rows(
    function: Callable[[slice], R], rows: int, chunk_size: int = ROWS_PER_CHUNK
) -> list[R]:
    """Call a function on each chunk of consecutive rows, in parallel.

    Args:
        function: Takes the slice of one chunk's rows.
        rows: The total number of rows.
        chunk_size: The number of rows in each chunk but the last.

    Returns:
        The function's result for each chunk, in the order of the rows.
    """
    if rows <= chunk_size:  # A short cut for small communities, of which there are thousands.
        return [function(slice(0, rows))] if rows else []
    return in_parallel(function, chunks_of(rows, chunk_size))


def chunks_of(rows: int, chunk_size: int = ROWS_PER_CHUNK) -> list[slice]:
    """Return slices that divide `range(rows)` into consecutive chunks of at most `chunk_size`."""
    return [slice(at, min(at + chunk_size, rows)) for at in range(0, rows, chunk_size)]


def available_cpus() -> int:
    """Return the number of CPUs that this process may use.

    Spark and most schedulers state how many CPUs they granted in `OMP_NUM_THREADS`, so that
    variable caps the number.
    """
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cpus, int(granted))) if granted.isdigit() else cpus


def _on_one_thread(function: Callable[[T], R], item: T) -> R:
    """Call `function(item)` with BLAS limited to one thread.

    Work that is sent to another machine is wrapped in this, so that it rounds as it would here.
    """
    with using_threads(1):
        return function(item)


@cache
def _blas() -> ThreadpoolController:
    """Return the controller that limits the threads of NumPy's and SciPy's BLAS libraries."""
    # Kernels call SciPy's BLAS, and the controller finds only libraries that are already loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")
