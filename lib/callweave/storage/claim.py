"""A lock that keeps two runs out of one folder, using only what every file system offers.

A run writes a claim file of its own, and then looks for others. Of two runs that start together,
at least one therefore sees the other. A live run rewrites its claim regularly (a heartbeat), so
that the claim of a dead run can be recognised and removed.
"""

import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import psutil

from callweave.errors import InputError
from callweave.storage.files import Files
from callweave.storage.paths import display_path

PREFIX = "_claim-"
HEARTBEAT_SECONDS = 5.0
# A claim from another machine is taken to be dead if it has no heartbeat for this long.
STALE_AFTER_SECONDS = 60.0
MAX_ATTEMPTS = 3  # How often a run tries for the lock when others are starting at the same moment.


class Claim:
    """One run's lock on a folder: a file that names its machine and processes.

    `process_ids` are those, besides this one, that write to the folder on the run's behalf.
    """

    def __init__(self, files: Files, folder: str, process_ids: Sequence[int] = ()) -> None:
        self._files, self._folder = files, folder
        self._name = f"{PREFIX}{uuid.uuid4().hex}"
        self._path = f"{folder}/{self._name}"
        pids = psutil.Process().pid, *process_ids
        self._holder = {
            "host": socket.gethostname(),
            "machine": _machine_id(),
            "processes": [[pid, _process_start_time(pid)] for pid in pids],
        }
        self._heartbeats = count()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Lock the folder for the duration of a `with` block.

        Raises:
            InputError: Another live run holds the folder.
        """
        stop = threading.Event()
        heartbeat = threading.Thread(target=self._keep_alive, args=(stop,), daemon=True)
        try:
            self._acquire(heartbeat)
            yield
        finally:
            stop.set()
            if heartbeat.is_alive():
                heartbeat.join()
            # If the file cannot be deleted, the next run recognises it as dead and removes it.
            with suppress(Exception):
                self._files.delete(self._path)

    def check(self) -> None:
        """Raise InputError if this run has lost its lock on the folder.

        A run that was suspended for long may have been taken for dead by another.
        """
        if not self._files.exists(self._path):
            raise InputError(
                f"{display_path(self._folder)} was taken over by another run. Let it finish."
            )

    def _acquire(self, heartbeat: threading.Thread) -> None:
        """Remove dead claims, write our own, and start the heartbeat if no other has appeared.

        Runs that collide withdraw and retry after a random pause. Raise InputError if a live run
        holds the folder, or if every attempt collides.
        """
        for _ in range(MAX_ATTEMPTS):
            for other in self._other_claims():
                self._remove_if_dead(other)
            self._write_heartbeat()
            if not self._other_claims():
                heartbeat.start()
                return
            self._files.delete(self._path)  # Another run started at the same moment, so back off.
            time.sleep(random.SystemRandom().random())
        raise self._in_use_error(holder={})

    def _other_claims(self) -> list[str]:
        names = self._files.names(self._folder)
        return [f"{self._folder}/{n}" for n in names if n.startswith(PREFIX) and n != self._name]

    def _remove_if_dead(self, path: str) -> None:
        """Delete another run's claim file if that run is dead, and raise InputError if it is alive.

        A run on this machine is judged by whether its processes still exist. If it is elsewhere, or
        only some of them do, the file is watched for a heartbeat for up to `STALE_AFTER_SECONDS`.
        """
        first_seen = self._read(path)
        deadline = time.monotonic() + STALE_AFTER_SECONDS
        while time.monotonic() < deadline and self._files.exists(path):
            holder = self._read(path)
            if holder.get("machine") == self._holder["machine"]:
                alive = [_process_start_time(pid) == start for pid, start in holder["processes"]]
                if all(alive):
                    raise self._in_use_error(holder)
                if not any(alive):
                    break
            if (
                holder and holder != first_seen
            ):  # The file has changed, so its owner is still writing.
                raise self._in_use_error(holder)
            time.sleep(HEARTBEAT_SECONDS / 10)
        self._files.delete(path)

    def _in_use_error(self, holder: dict[str, Any]) -> InputError:
        who = f" (process {holder['processes'][0][0]} on {holder['host']})" if holder else ""
        return InputError(
            f"{display_path(self._folder)} is in use by another run{who}. "
            "Wait for it to end, or choose another folder."
        )

    def _read(self, path: str) -> dict[str, Any]:
        """Return the content of a claim file, or an empty dictionary if it cannot be read."""
        with suppress(OSError):  # Its owner may be rewriting or removing it.
            return self._files.read_json(path) or {}
        return {}

    def _write_heartbeat(self) -> None:
        """Write our claim file with a higher counter, which shows other runs that we are alive."""
        self._files.write_json(self._path, self._holder | {"beat": next(self._heartbeats)})

    def _keep_alive(self, stop: threading.Event) -> None:
        """Write a heartbeat at intervals until `stop` is set, unless our claim has been removed."""
        while not stop.wait(HEARTBEAT_SECONDS):
            # The run itself will meet any fault of the storage, and report it.
            with suppress(Exception):
                if self._files.exists(self._path):
                    self._write_heartbeat()


def _machine_id() -> str:
    """Return a name that two processes share only if process ids mean the same to both.

    Containers share a boot id and may share a host name, so on Linux the PID namespace is included.
    """
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    return f"{socket.gethostname()} {psutil.boot_time():.0f}"


def _process_start_time(pid: int) -> int | None:
    """Return when a process started, in seconds since boot, or None if it is not running.

    This distinguishes a process from a later one with the same id. Counting from boot makes it
    independent of changes to the clock.
    """
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return round(process.create_time() - psutil.boot_time())
    return None
