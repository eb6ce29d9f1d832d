"""`callweave run`: the main job."""

from typing import Annotated

from typer import Option

from callweave.cli import options
from callweave.cli.display import stage_progress, summary


def run(
    inputs: options.Inputs,
    out: Annotated[str, Option(metavar="DIR", help="The run folder to write.")],
    input_format: options.Format = None,
    period: options.Period = None,
    time_zone: options.TimeZone = None,
    methods: Annotated[
        str | None, Option(metavar="LIST", help="Some of spectral,spoken,autopart. Default: all.")
    ] = None,
    clusters: Annotated[
        int | None, Option(metavar="N", help="Number of communities. Default: chosen for you.")
    ] = None,
    attributes: Annotated[
        str | None, Option(metavar="FILE", help="A table with an id column, to measure by.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a finished run, once the new one is complete.")
    ] = False,
    master: options.Master = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Find communities, tight groups and blocks in call logs or an edge list."""
    flags = {
        "input.format": input_format,
        "period.time_zone": time_zone,
        "methods": methods,
        "clusters": clusters,
    }
    settings = options.settings_from(config, assignments, period, flags)

    from callweave.pipeline.job import Request, execute
    from callweave.spark.session import spark_session

    request = Request(inputs, out, settings, attributes, overwrite)
    with (
        stage_progress("Starting Spark") as announce,
        spark_session(master, catalog=request.reads_catalog) as spark,
    ):
        manifest, is_new = execute(spark, request, announce)
    print(summary(manifest, out, is_new=is_new))
