"""Run stages side by side where they do not need each other.

One stage then computes while the engine writes another's tables, or while that one is in a step
that a single thread must do. All of them share one pool of threads for their parallel steps.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from itertools import takewhile

from callweave.engines.base import Engine
from callweave.linalg.threads import abandon_work
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import Stage


@dataclass(frozen=True)
class Lanes:
    """A job's stages, and the means to complete them.

    Attributes:
        stages: The stages, in dependency order.
        complete: Completes one stage, given its number from 1 in the order of starting.
        width: Returns how many stages may run at once, by the findings yielded so far.
    """

    stages: Sequence[Stage]
    complete: Callable[[Stage, int], Findings]
    width: Callable[[], int]
    engine: Engine

    def run(self) -> Iterator[tuple[Stage, Findings]]:
        """Yield each stage with its findings, in their order."""
        done = 0
        while done < len(self.stages):
            group = list(takewhile(lambda stage: stage.may_overlap, self.stages[done:]))
            if len(group) > 1 and self.width() > 1:
                yield from zip(group, self._side_by_side(group, done), strict=True)
                done += len(group)
            else:
                yield self.stages[done], self.complete(self.stages[done], done + 1)
                done += 1

    def _side_by_side(self, group: list[Stage], done: int) -> list[Findings]:
        """Start the first stage that is ready whenever a lane is free, and return their findings.

        After an error the other running stages still finish, so that a rerun can skip them. After
        an interruption they are abandoned.
        """
        started: dict[str, Future[Findings]] = {}
        complete = self.engine.for_other_threads(self.complete)
        width = self.width()
        with ThreadPoolExecutor(width, "callweave-stage") as lanes:
            try:
                while True:
                    running = [name for name, future in started.items() if not future.done()]
                    if any(started[name].exception() for name in started.keys() - running):
                        break
                    unfinished = [s for s in group if s.name in running or s.name not in started]
                    ready = [
                        stage
                        for stage in unfinished
                        if stage.name not in started and not any(map(stage.depends_on, unfinished))
                    ]
                    if ready and len(running) < width:
                        number = done + len(started) + 1
                        started[ready[0].name] = lanes.submit(
                            copy_context().run, complete, ready[0], number
                        )
                    elif running:
                        wait([started[name] for name in running], return_when=FIRST_COMPLETED)
                    else:
                        break
                wait(started.values())
            except BaseException:
                abandon_work()
                raise
        findings = {name: future.result() for name, future in started.items()}
        return [findings[stage.name] for stage in group]
