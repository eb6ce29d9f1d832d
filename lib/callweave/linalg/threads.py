"""Share work among threads, in such a way that results do not depend on their number.

Rows are divided into chunks whose bounds depend only on the number of rows, and results come back
in the order of the chunks. So floating-point sums are always added up in the same order.

An entry point opens `using_threads`, and the code below it calls `in_parallel` or `over_rows`.
Outside `using_threads`, those are plain loops.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
ROWS_PER_CHUNK = 16_384
ELEMENTS_PER_CHUNK = 2**17
# A graph of up to this many nodes stays in the CPU's cache in any order, and the steps that visit
# its nodes in turn are too short to share among threads.
CACHED_NODES = 100_000
THREAD_NAME = "callweave-worker"


class _Pool(NamedTuple):
    executor: ThreadPoolExecutor
    threads: int
    is_abandoned: threading.Event


_pool: ContextVar[_Pool | None] = ContextVar("pool", default=None)
_machines: ContextVar[Callable[[Callable, list], list] | None] = ContextVar("mapper", default=None)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Give `in_parallel` and `over_rows` a pool of threads within this context.

    An enclosing context's pool is shared if it has that size. BLAS is limited to one thread
    meanwhile, because the rounding of its sums changes with the number of threads that it uses.

    Args:
        count: The number of threads. None means one for each CPU that this process may use.
    """
    count, outer = count or available_cpus(), _pool.get()
    if outer and outer.threads == count:
        yield
        return
    with (
        _blas().limit(limits=1),
        ThreadPoolExecutor(count, THREAD_NAME) as executor,
        setting(_pool, _Pool(executor, count, threading.Event())),
    ):
        yield


def abandon_work() -> None:
    """Make every `in_parallel` on the present pool fail at its next item, after an interruption."""
    if pool := _pool.get():
        pool.is_abandoned.set()


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable a value within a block. The threads of `in_parallel` see it too."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def using_machines(mapper: Callable[[Callable, list], list] | None) -> Iterator[None]:
    """Let `on_any_machine` send its work to other machines within this context.

    This lets the pipeline lend Spark's executors to code that must not import pyspark.

    Args:
        mapper: Takes a function and a list of items, runs the function on each item elsewhere, and
            returns the results in order. With None, the work stays on this machine.
    """
    with setting(_machines, mapper):
        yield


def on_any_machine(function: Callable[[T], R], items: list[T]) -> list[R]:
    """Do as `in_parallel`, but on other machines if `using_machines` has offered any.

    The function and the items must be picklable.
    """
    mapper = _machines.get()
    if mapper and len(items) > 1:
        return mapper(partial(_on_one_thread, function), items)
    return in_parallel(function, items)


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply a function to each item in parallel, and return the results in the items' order.

    Each thread takes the next item when it is free. Calls can be nested: a worker that calls this
    does the items itself, and is helped by any worker that has run out of other work.
    """
    pool, items = _pool.get(), list(items)
    if not pool or min(pool.threads, len(items)) < 2:
        return list(map(function, items))
    results: list[Any] = [None] * len(items)
    waiting = list(enumerate(items))[::-1]

    def work() -> None:
        try:
            while taken := _pop(waiting):
                if pool.is_abandoned.is_set():
                    raise CancelledError
                at, item = taken
                results[at] = function(item)
        finally:
            waiting.clear()  # After an error, the other threads stop too.

    is_worker = threading.current_thread().name.startswith(THREAD_NAME)
    count = min(pool.threads, len(items)) - is_worker
    helpers = [pool.executor.submit(copy_context().run, work) for _ in range(count)]
    try:
        if is_worker:
            work()
        else:
            wait(helpers, return_when="FIRST_COMPLETED")
    finally:
        waiting.clear()
        # Waiting for a helper that has not started could deadlock, and it has nothing left to do.
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results


def side_by_side(*tasks: Callable[[], Any]) -> list[Any]:
    """Call functions of no arguments in parallel, and return their results in order."""
    return in_parallel(lambda task: task(), tasks)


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


def elementwise(function: Callable[..., NDArray], *arrays: NDArray) -> NDArray:
    """Return `function(*arrays)` for a function that treats each position alone, on all threads.

    Its temporary arrays are only as long as a chunk, so they stay in the CPU's cache.
    """
    if len(arrays[0]) <= ELEMENTS_PER_CHUNK:
        return function(*arrays)
    result = np.empty(len(arrays[0]), function(*(array[:1] for array in arrays)).dtype)

    def fill(chunk: slice) -> None:
        result[chunk] = function(*(array[chunk] for array in arrays))

    over_rows(fill, len(result), ELEMENTS_PER_CHUNK)
    return result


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


def _pop(items: list[T]) -> T | None:
    """Remove and return the last item, or None. Several threads may do this at once."""
    try:
        return items.pop()
    except IndexError:
        return None


def _on_one_thread(function: Callable[[T], R], item: T) -> R:
    """Call `function(item)` with BLAS limited to one thread.

    Work that is sent to another machine is wrapped in this, so that it rounds as it would here.
    """
    with using_threads(1):
        return function(item)


@cache
def _blas() -> ThreadpoolController:
    # Kernels call SciPy's BLAS, and the controller finds only libraries that are already loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")
