"""Time, memory and Markdown tables."""

import multiprocessing
import subprocess
import sys
import tempfile
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil

from callweave import open_run


def timed(function, *arguments, **options):
    started = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - started


def in_fresh_process(function, warm_up, argument):
    """The result, seconds and peak GB of `function(argument)`, its kernels already loaded."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker = psutil.Process(pool.submit(_warmed, function, warm_up).result())
        running = pool.submit(timed, function, argument)
        peak = _peak_gb(worker, running.done)[0]
        return *running.result(), peak


def command(arguments, **options):
    """The seconds of a command, the peak GB of all its processes, and that of Python's."""
    started = time.perf_counter()
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, **options)
    peak = _peak_gb(psutil.Process(process.pid), lambda: process.poll() is not None)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - started, *peak


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def callweave(folder, *arguments):
    """One command in a process of its own, with a new run folder or a root to write to."""
    out = folder if arguments[0] == "refresh" else folder / uuid.uuid4().hex
    place = "--root" if arguments[0] == "refresh" else "--out"
    seconds, peak_gb, _ = command(
        [sys.executable, "-m", "callweave", *map(str, arguments), place, out]
    )
    run = open_run(out)
    return SimpleNamespace(
        run=run,
        out=run.folder,
        manifest=run.manifest,
        metrics=run.manifest["metrics"],
        seconds=seconds,
        peak_gb=peak_gb,
    )


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("| " + " | ".join(map(_spelled, cells)) + " |", flush=True)


def _spelled(cell):
    if isinstance(cell, str):
        return cell
    return f"{cell:.3f}" if isinstance(cell, float) else f"{cell:,}"


def _warmed(function, argument):
    function(argument)
    return psutil.Process().pid


def _peak_gb(root, is_done):
    peak = python = 0
    while not is_done():
        with suppress(psutil.Error):
            sizes = [(p.name(), p.memory_info().rss) for p in [root, *root.children(True)]]
            peak = max(peak, sum(size for _, size in sizes))
            python = max(python, sum(size for name, size in sizes if name.startswith("python")))
        time.sleep(0.1)
    return peak / 2**30, python / 2**30
