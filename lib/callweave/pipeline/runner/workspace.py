"""What a running stage can use: the settings, and the working tables that it declares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from callweave.engines.base import Engine
from callweave.engines.machine import machine_memory
from callweave.engines.tables import Tables
from callweave.pipeline.runner.stage import Stage
from callweave.settings.tree import Settings


class StageTables(Tables):
    """The working tables as one stage sees them: only those that it declares or creates.

    Resuming relies on the declarations, so a wrong one fails at once with a LookupError.
    """

    def __init__(self, work: Tables, stage: Stage, stages: Sequence[Stage]) -> None:
        vars(self).update(vars(work))
        self._readable = set(map(_table_of, [*stage.reads, *stage.writes]))
        others = (other for other in stages if other is not stage)
        self._written_by_others = {_table_of(name) for other in others for name in other.writes}

    def _path_to_read(self, name: str) -> str:
        if _table_of(name) not in self._readable:
            raise LookupError(f"The stage reads the table {name}, and does not declare it.")
        return super()._path_to_read(name)

    def _path_to_write(self, name: str) -> str:
        if _table_of(name) in self._written_by_others:
            raise LookupError(f"The table {name} is another stage's. Give one of them a new name.")
        self._readable.add(_table_of(name))
        return super()._path_to_write(name)


def _table_of(name: str) -> str:
    """Return the table that a partition belongs to: `calls` for `calls/month=2026-01`."""
    return name.partition("/")[0]


@dataclass(frozen=True)
class Workspace:
    """The object that each stage of a job is given.

    Attributes:
        stage: The stage that was given it.
    """

    settings: Settings
    work: Tables
    stage: Stage | None = field(default=None, kw_only=True)
    stages: Sequence[Stage] = field(default=(), kw_only=True)

    @property
    def engine(self) -> Engine:
        """The engine that the job runs on."""
        return self.work.engine

    @property
    def budget(self) -> float:
        """The memory budget in bytes: what the driver may use for a matrix and the methods."""
        return budget_gb(self.settings) * 2**30

    def for_stage(self, stage: Stage, stages: Sequence[Stage]) -> Self:
        """Return a copy that reaches only what one of the job's stages declares."""
        return replace(self, work=StageTables(self.work, stage, stages), stage=stage, stages=stages)

    def stages_at_once(self, metrics: Mapping[str, Any]) -> int:
        """Return how many stages may overlap, given the metrics so far. By default, none may."""
        return 1

    def check(self) -> None:
        """Refuse, before any stage runs, a fault that would otherwise surface only in a late stage.

        Subclasses override this. By default nothing is checked.
        """


def budget_gb(settings: Settings) -> float:
    """Return the memory budget in GB: `driver.memory_gb`, or else half of the machine's memory."""
    return settings.driver.memory_gb or machine_memory() / 2**31  # 2**30 bytes to a GB, halved


def exceeded_budget(need_gb: float, settings: Settings) -> float | None:
    """Return the memory budget in GB if `need_gb` exceeds it, else None.

    Stages record this value, because their tables depend on the budget only when it is exceeded.
    """
    return budget_gb(settings) if need_gb > budget_gb(settings) else None
