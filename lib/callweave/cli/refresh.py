"""`callweave refresh`: the main job for one month, starting from the month before."""

import sys
from functools import partial
from typing import Annotated

from typer import Option

from callweave.cli import options
from callweave.cli.display import summary
from callweave.errors import TryLaterError


def refresh(
    inputs: options.Inputs,
    root: Annotated[str, Option(metavar="DIR", help="The folder that holds a run for each month.")],
    period: Annotated[
        str, Option(metavar="MONTH", help="Such as 2026-02, or `last` for the one before this.")
    ],
    input_format: options.Format = None,
    time_zone: options.TimeZone = None,
    methods: options.Methods = None,
    clusters: options.Clusters = None,
    attributes: options.Attributes = None,
    subscribers: options.Subscribers = None,
    marked: options.Marked = None,
    overwrite: options.Overwrite = False,
    force: options.Force = False,
    publish: options.Publish = None,
    engine: options.Engine = "auto",
    master: options.Master = None,
    remote: options.Remote = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Add a month to a series of runs, in which communities keep their ids."""
    from callweave.settings.months import month_named, with_window

    flags = options.job_flags(input_format, time_zone, methods, clusters, force, publish)
    settings = options.settings_from(config, assignments, None, flags)
    month = month_named(period, settings)
    settings = with_window(settings, month)

    from callweave.cli.launch import say_where_published, with_progress
    from callweave.engines.choice import Choice
    from callweave.pipeline import refresh
    from callweave.pipeline.job import Request

    request = Request(
        inputs, root, settings, attributes, overwrite, subscribers=subscribers, marked=marked
    )
    job = partial(refresh.refresh, period=month)
    try:
        manifest, is_new = with_progress(request, Choice(engine, master, remote), job)
    except TryLaterError as error:
        print(error, file=sys.stderr)
        sys.exit(settings.refresh.late_exit_status)
    print(summary(manifest, refresh.period_folder(root, month), is_new=is_new))
    say_where_published(settings)
