"""`callweave explore`: serve the explorer, and print its address."""

import ctypes
import os
import sys
from contextlib import suppress
from typing import Annotated

from typer import Option

from callweave.cli import options

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # in glibc's malloc.h


def explore(
    folder: options.Folder,
    port: Annotated[
        int,
        Option(metavar="N", min=0, max=65535, show_default=False, help="By default, a free one."),
    ] = 0,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Only print the address, without opening it.")
    ] = False,
    assignments: options.Assignments = None,
) -> None:
    """Look at numbers, routes and groups in the browser.

    The explorer shows personal data. It listens only on this machine, and answers only at the
    address that it prints, which holds a secret. It changes nothing. Ctrl+C stops it.
    """
    _share_one_heap()
    from callweave.explorer.months import Months
    from callweave.explorer.server import Server

    months = Months(folder, lambda manifest: options.settings_from_manifest(manifest, assignments))
    server = Server(months, port)
    print(f"The explorer is at {server.address}", flush=True)
    print("Whoever has this address on this machine can see the run. Ctrl+C stops it.", flush=True)
    server.run(open_browser=not no_browser)


def _share_one_heap() -> None:
    """Let all threads allocate from one heap, and reuse it from one request to the next.

    Each thread would otherwise keep the memory of its largest request, which is half as much again.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux":
        with suppress(AttributeError):  # Only glibc has the function.
            set_option = ctypes.CDLL(None).mallopt
            set_option(M_ARENA_MAX, 1)
            set_option(M_MMAP_THRESHOLD, 2**25)
            set_option(M_TRIM_THRESHOLD, 2**27)
