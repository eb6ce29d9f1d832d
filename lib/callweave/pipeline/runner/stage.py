"""A stage declares the tables that it reads and writes. The order of stages follows from that."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from graphlib import TopologicalSorter
from typing import Any

from callweave.pipeline.runner.manifest import Findings

Action = Callable[..., Findings]  # It is called with the job's workspace.


@dataclass(frozen=True)
class Stage:
    """One step of a job, with the tables that it exchanges with other steps.

    Tables that a stage uses only within itself need not be declared.

    Attributes:
        name: Identifies the stage in the manifest's timings, and when a run resumes.
        title: The text shown while it runs.
        action: The function that does the work.
        reads: The tables of other stages that it may read.
        writes: The tables that it may leave for other stages or for the user.
    """

    name: str
    title: str
    action: Action
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()

    def with_arguments(self, **arguments: Any) -> "Stage":
        """Return a copy of the stage whose action is also given these keyword arguments."""
        return replace(self, action=partial(self.action, **arguments))

    def reads_from(self, other: "Stage") -> bool:
        """Return whether this stage reads a table that the other stage writes."""
        return not set(self.reads).isdisjoint(other.writes)


def stage(
    name: str, title: str, *, reads: Sequence[str] = (), writes: Sequence[str] = ()
) -> Callable[[Action], Stage]:
    """Return a decorator that turns a function of the job's workspace into a `Stage`.

    Args:
        name: Identifies the stage in the manifest's timings, and when a run resumes.
        title: The text shown while it runs.
        reads: The tables of other stages that it may read.
        writes: The tables that it may leave for other stages or for the user.
    """
    return lambda action: Stage(name, title, action, tuple(reads), tuple(writes))


def in_dependency_order(stages: Sequence[Stage]) -> list[Stage]:
    """Sort the stages so that each comes after those whose tables it reads.

    Of the stages that are ready to run, the one listed first is always taken next.
    """
    sorter = TopologicalSorter(
        {
            number: [
                writer_number
                for writer_number, writer in enumerate(stages)
                if reader.reads_from(writer)
            ]
            for number, reader in enumerate(stages)
        }
    )
    sorter.prepare()
    ready, ordered = list[int](), []
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()])
        ordered.append(stages[first := ready.pop(0)])
        sorter.done(first)
    return ordered


def needed_for(tables: Collection[str], stages: Sequence[Stage]) -> list[Stage]:
    """Return, in running order, the stages that write these tables and those that they need."""
    wanted, needed = set(tables), []
    for candidate in reversed(in_dependency_order(stages)):
        if wanted.intersection(candidate.writes):
            wanted.update(candidate.reads)
            needed.append(candidate)
    return needed[::-1]


def with_dependants(first: Stage, ordered: Sequence[Stage]) -> list[Stage]:
    """Return `first` and every stage that uses its tables, directly or not.

    `ordered` must be in dependency order.
    """
    affected = [first]
    for candidate in ordered:
        if any(map(candidate.reads_from, affected)):
            affected.append(candidate)
    return affected
