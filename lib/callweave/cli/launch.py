"""Start an engine, carry out a job with its progress shown, and print its summary."""

import os
from collections.abc import Callable
from functools import partial

from callweave.cli.display import printable, stage_progress, summary
from callweave.engines.base import Engine
from callweave.engines.choice import Choice, on_engine
from callweave.errors import InputError
from callweave.pipeline.job import Planner, Request, execute, plan_run
from callweave.pipeline.runner.folder import RunFolder
from callweave.pipeline.runner.plan import Plan
from callweave.settings.tree import Settings
from callweave.storage.run_format import Manifest

Outcome = tuple[Manifest, bool]  # and whether this command made the run


def launch(
    request: Request, choice: Choice, planner: Planner = plan_run, *, is_kept: bool = True
) -> None:
    """A folder that is not kept lies on this machine alone."""

    def checked_planner(engine: Engine, request: Request, folder: RunFolder) -> Plan:
        if not (is_kept or engine.is_on_this_machine):
            raise InputError(
                "A cluster or a Connect server needs a folder that all its machines share. "
                "Add --out, or use --engine embedded."
            )
        return planner(engine, request, folder)

    manifest, is_new = with_progress(request, choice, partial(execute, planner=checked_planner))
    print(summary(manifest, os.fspath(request.out) if is_kept else None, is_new=is_new))
    if manifest["job"] == "run":
        say_where_published(request.settings)


def say_where_published(settings: Settings) -> None:
    if schema := settings.publish.to:
        print(printable(f"The tables are published in {schema}. {schema}.runs lists the periods."))


def with_progress(request: Request, choice: Choice, job: Callable[..., Outcome]) -> Outcome:
    """`job` takes the engine, the `request`, and a function to `announce` each stage."""
    with stage_progress("Starting the engine") as announce:
        bound = partial(job, request=request, announce=announce)
        return on_engine(choice, request.settings, bound, catalog=request.uses_catalog)
