"""`callweave refresh`: the main job for one month, starting from the month before."""

from typing import Annotated

from typer import Option

from callweave.cli import options
from callweave.cli.display import stage_progress, summary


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
    overwrite: options.Overwrite = False,
    force: options.Force = False,
    master: options.Master = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Add a month to a series of runs, in which communities keep their ids."""
    from callweave.settings.months import month_named, with_window

    flags = options.job_flags(input_format, time_zone, methods, clusters, force)
    settings = options.settings_from(config, assignments, None, flags)
    month = month_named(period, settings)
    settings = with_window(settings, month)

    from callweave.pipeline import refresh
    from callweave.pipeline.job import Request
    from callweave.spark.session import spark_session

    request = Request(inputs, root, settings, attributes, overwrite)
    with (
        stage_progress("Starting Spark") as announce,
        spark_session(master, catalog=request.reads_catalog) as spark,
    ):
        manifest, is_new = refresh.refresh(spark, request, month, announce)
    print(summary(manifest, refresh.period_folder(root, month), is_new=is_new))
