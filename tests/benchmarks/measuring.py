"""Measure time and memory, and print the results as Markdown tables."""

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
    """Run `function(argument)` in a new process, and return its result, seconds and peak GB.

    `function(warm_up)` runs first, so that loading the kernels is not timed.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker = psutil.Process(pool.submit(_warm_up, function, warm_up).result())
        running = pool.submit(timed, function, argument)
        peak = _peak_gb(worker, running.done)[0]
        return *running.result(), peak


def command(arguments, **options):
    """Run a command, and return its seconds and its peak GB in total and in Python alone."""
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
    """Run a callweave command in a new process, and return its run, seconds and peak memory.

    `refresh` uses `folder` as its root. Other commands write to a new folder inside it.
    """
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
    print("| " + " | ".join(map(_format_cell, cells)) + " |", flush=True)


def _format_cell(cell):
    if isinstance(cell, str):
        return cell
    return f"{cell:.3f}" if isinstance(cell, float) else f"{cell:,}"


def _warm_up(function, argument):
    """Call the function once to load its kernels, and return the id of this process."""
    function(argument)
    return psutil.Process().pid


def _peak_gb(root, is_done):
    """Poll a process tree until `is_done()`, and return its peak GB in total and in Python."""
    peak = python = 0
    while not is_done():
        with suppress(psutil.Error):
            sizes = [(p.name(), p.memory_info().rss) for p in [root, *root.children(True)]]
            peak = max(peak, sum(size for _, size in sizes))
            python = max(python, sum(size for name, size in sizes if name.startswith("python")))
        time.sleep(0.1)
    return peak / 2**30, python / 2**30
