"""The runs that the explorer shows: one, or the finished months of a series."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from threading import Lock

from callweave.errors import InputError, explain_os_errors
from callweave.results.ids import stored_id
from callweave.results.network import Network
from callweave.results.run import UNREACHABLE_REMEDY, Run, open_run, reach
from callweave.settings.tree import Settings
from callweave.storage.run_format import (
    MANIFEST,
    PERIOD_PREFIX,
    Manifest,
    check_is_main_run,
    period_folders,
)


class Months:
    """A run or a series. It is listed anew for each view, so an erasure or a refresh shows at once.

    Only the edges of the month last asked for stay in memory.

    Raises:
        InputError: The folder holds no finished run of the main job.
    """

    def __init__(self, folder: str, settings_of: Callable[[Manifest], Settings]) -> None:
        self._files, self._root = reach(folder)
        self.settings_of = settings_of
        self._loading = Lock()
        self._loaded: tuple[Manifest, Network] | None = None
        self.latest = open_run(folder)
        check_is_main_run(self.latest.manifest, str(self.latest.folder))
        settings_of(self.latest.manifest)  # A fault in --set is reported before the server starts.

    def open(self, period: str | None = None) -> "Month":
        """Open a month by its name, such as `2026-02`. By default, open the latest."""
        with explain_os_errors(self._root, UNREACHABLE_REMEDY):
            folders = {
                folder.rpartition(PERIOD_PREFIX)[2]: folder
                for folder in period_folders(self._files, self._root)
                if self._files.exists(f"{folder}/{MANIFEST}")
            }
        periods = list(folders)
        if period and period not in folders:
            raise InputError("There is no finished run of that month. Choose another.")
        if not periods:
            return Month(self, open_run(self._root), None, None, [])
        position = periods.index(period or periods[-1])
        before = open_run(folders[periods[position - 1]]) if position else None
        return Month(self, open_run(folders[periods[position]]), before, periods[position], periods)

    def network_of(self, run: Run) -> Network:
        """Return a run's edges, which are loaded unless they are those in memory."""
        with self._loading:
            if not self._loaded or self._loaded[0] != run.manifest:
                self._loaded = None  # So that two months are never held at once.
                self._loaded = run.manifest, Network.of(run)
            return self._loaded[1]


@dataclass(frozen=True)
class Month:
    """A `run`, with the run `before` it, its `period` and all `periods` if it is in a series."""

    months: Months
    run: Run
    before: Run | None
    period: str | None
    periods: list[str]

    @property
    def network(self) -> Network:
        """The run's edges."""
        return self.months.network_of(self.run)

    @property
    def period_before(self) -> str:
        """The name of the month of `before`, which must exist."""
        return self.periods[self.periods.index(self.period or "") - 1]

    def stored_id(self, number: str, called: str = "That number") -> str:
        """Return the id of a typed number that is in this month, or was in the one before."""
        try:
            return stored_id(self.run, number, self.months.settings_of(self.run.manifest), called)
        except InputError:
            if not self.before:
                raise
            with suppress(InputError):
                return stored_id(self.before, number, self.months.settings_of(self.before.manifest))
            raise
