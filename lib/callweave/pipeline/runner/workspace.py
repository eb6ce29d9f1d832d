"""What a running stage can use: the settings, the working tables, and earlier stages' findings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from callweave.engines.base import Engine
from callweave.engines.machine import machine_memory
from callweave.engines.tables import Tables
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import Stage
from callweave.settings.tree import Settings


class WorkTables(Tables):
    """The tables of an unfinished run. A stage can reach only those that it declares or creates.

    Resuming relies on the declarations, so a wrong one must fail at once.
    """

    def __init__(self, engine: Engine, root: str) -> None:
        super().__init__(engine, root)
        self._readable: set[str] | None = None
        self._written_by_others: set[str] = set()

    @contextmanager
    def used_by(self, stage: Stage, stages: Sequence[Stage]) -> Iterator[None]:
        """Within a `with` block, enforce what `stage` declares, given all the `stages` of the job.

        Reading an undeclared table, or writing another stage's, then raises LookupError.
        """
        self._readable = {*stage.reads, *stage.writes}
        self._written_by_others = {
            name for other in stages if other is not stage for name in other.writes
        }
        try:
            yield
        finally:
            self._readable, self._written_by_others = None, set()

    def _path_to_read(self, name: str) -> str:
        """Return a table's path, or raise LookupError if the running stage may not read it."""
        if self._readable is not None and _table_of(name) not in self._readable:
            raise LookupError(f"The stage reads the table {name}, and does not declare it.")
        return super()._path_to_read(name)

    def _path_to_write(self, name: str) -> str:
        """Return the path to write a table to, and allow the running stage to read that table back.

        Raise LookupError if another stage declares that it writes the table.
        """
        if _table_of(name) in self._written_by_others:
            raise LookupError(f"The table {name} is another stage's. Give one of them a new name.")
        if self._readable is not None:
            self._readable.add(_table_of(name))
        return super()._path_to_write(name)


def _table_of(name: str) -> str:
    """Return the table that a partition belongs to: `calls` for `calls/month=2026-01`."""
    return name.partition("/")[0]


@dataclass
class Workspace:
    """The object that each stage of a job is given.

    Attributes:
        settings: The resolved settings.
        work: The working tables, through which stages pass their results.
        finished: The findings of the stages that have finished, by their names.
    """

    settings: Settings
    work: Tables
    finished: dict[str, Findings] = field(default_factory=dict, kw_only=True)

    @property
    def engine(self) -> Engine:
        """The engine that the job runs on."""
        return self.work.engine

    @property
    def budget(self) -> float:
        """The memory budget in bytes: what the driver may use for a matrix and the methods."""
        return budget_gb(self.settings) * 2**30

    def check(self) -> None:
        """Refuse, before any stage runs, a fault that would otherwise surface only in a late stage.

        Subclasses override this. By default nothing is checked.
        """

    def metric(self, name: str) -> Any:
        """Return the value of a metric that an earlier stage reported."""
        return next(s.metrics[name] for s in self.finished.values() if name in s.metrics)


def budget_gb(settings: Settings) -> float:
    """Return the memory budget in GB: `driver.memory_gb`, or else half of the machine's memory."""
    return settings.driver.memory_gb or machine_memory() / 2**31  # 2**30 bytes to a GB, halved


def exceeded_budget(need_gb: float, settings: Settings) -> float | None:
    """Return the memory budget in GB if `need_gb` exceeds it, else None.

    Stages record this value, because their tables depend on the budget only when it is exceeded.
    """
    return budget_gb(settings) if need_gb > budget_gb(settings) else None
