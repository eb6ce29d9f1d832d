"""A stage declares all that it reads and writes. The order of stages follows from that."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from graphlib import TopologicalSorter
from inspect import Parameter, signature
from typing import Any

from callweave.pipeline.runner.manifest import Findings
from callweave.storage.registry import TABLES

Action = Callable[..., Findings]


@dataclass(frozen=True)
class Stage:
    """One step of a job, with all that it exchanges with other steps.

    Attributes:
        name: Identifies the stage in the registry of tables and in the manifest's timings.
        title: The text shown while it runs.
        action: The function that does the work. It is given the job's workspace, and then for each
            further positional parameter the result of the stage that `gives` that type.
        reads: The tables of other stages that it may read.
        writes: The tables that it may leave for other stages or for the user. Those that it uses
            only within itself need not be declared.
        inherits: The tables of an earlier run that it may read.
        totals: Given the workspace, returns the aggregates that it needs of the job's input.
        gives: Loads its result for other stages, from the workspace, its findings and other results
            as for `action`. A stage that finished before a kill gives its result in the same way.
        may_overlap: Whether it may run at the same time as other such stages. That suits one that
            alternates between the driver and the engine, and so leaves cores idle.
    """

    name: str
    title: str
    action: Action
    reads: Sequence[str] = ()
    writes: Sequence[str] = ()
    inherits: Sequence[str] = ()
    totals: Callable[[Any], Sequence[Any]] = lambda _: ()
    gives: Callable[..., Any] | None = None
    may_overlap: bool = False

    @property
    def result(self) -> type | None:
        """The type of the result that it gives, if any."""
        return signature(self.gives).return_annotation if self.gives else None

    @property
    def needs(self) -> set[type]:
        """The types of the other stages' results that it is given."""
        for_result = positional_types(self.gives)[2:] if self.gives else []
        return {*positional_types(self.action)[1:], *for_result}

    def with_arguments(self, **arguments: Any) -> "Stage":
        """Return a copy of the stage whose action is also given these keyword arguments."""
        return replace(self, action=partial(self.action, **arguments))

    def depends_on(self, other: "Stage") -> bool:
        """Return whether this stage reads a table of the other, or needs its result."""
        return other.result in self.needs or not set(self.reads).isdisjoint(other.writes)


def stage(
    name: str, title: str, *, writes: Sequence[str] = (), **declared: Any
) -> Callable[[Action], Stage]:
    """Return a decorator that turns a function into a `Stage` with these attributes.

    `writes` need not list the tables that the registry assigns to a stage of this name.
    """
    registered = [table.name for table in TABLES.values() if table.stage == name]
    return lambda action: Stage(name, title, action, writes=(*registered, *writes), **declared)


def positional_types(function: Callable[..., Any]) -> list[type]:
    """Return the annotation of each parameter that is not keyword-only."""
    parameters = signature(function).parameters.values()
    return [p.annotation for p in parameters if p.kind is Parameter.POSITIONAL_OR_KEYWORD]


def in_dependency_order(stages: Sequence[Stage]) -> list[Stage]:
    """Sort the stages so that each comes after those that it depends on.

    Of the stages that are ready to run, the one listed first is always taken next.
    """
    sorter = TopologicalSorter(
        {
            number: [
                writer_number
                for writer_number, writer in enumerate(stages)
                if reader.depends_on(writer)
            ]
            for number, reader in enumerate(stages)
        }
    )
    sorter.prepare()
    ready, ordered = list[int](), []
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()])
        first = ready.pop(0)
        ordered.append(stages[first])
        sorter.done(first)
    return ordered


def needed_for(tables: Collection[str], stages: Sequence[Stage]) -> list[Stage]:
    """Return, in running order, the stages that write these tables and those that they need."""
    needed: list[Stage] = []
    for candidate in reversed(in_dependency_order(stages)):
        is_wanted = not set(tables).isdisjoint(candidate.writes)
        if is_wanted or any(later.depends_on(candidate) for later in needed):
            needed.append(candidate)
    return needed[::-1]


def with_dependants(first: Stage, ordered: Sequence[Stage]) -> list[Stage]:
    """Return `first` and every stage that depends on it, directly or not.

    `ordered` must be in dependency order.
    """
    affected = [first]
    for candidate in ordered:
        if any(map(candidate.depends_on, affected)):
            affected.append(candidate)
    return affected
