"""`callweave run`: the main job."""

from typing import Annotated, Any

from typer import Argument, Option

from callweave.cli.display import stage_progress, summary


def run(
    inputs: Annotated[
        list[str], Argument(metavar="INPUT...", help="Files, folders, globs or URIs of the calls.")
    ],
    out: Annotated[str, Option(metavar="DIR", help="The run folder to write.")],
    input_format: Annotated[
        str | None, Option("--format", metavar="auto|calls|edges", help="Layout of the inputs.")
    ] = None,
    methods: Annotated[
        str | None, Option(metavar="LIST", help="Some of spectral,spoken,autopart. Default: all.")
    ] = None,
    clusters: Annotated[
        int | None, Option(metavar="N", help="Number of communities. Default: chosen for you.")
    ] = None,
    attributes: Annotated[
        str | None, Option(metavar="FILE", help="CSV or Parquet with an id column, to measure by.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a finished run, once the new one is complete.")
    ] = False,
    master: Annotated[
        str | None, Option(metavar="URL", help="Spark master. Default: this machine.")
    ] = None,
    config: Annotated[str | None, Option(metavar="FILE", help="Settings, as TOML.")] = None,
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="One setting.")
    ] = None,
) -> None:
    """Find communities, tight groups and blocks in call logs or an edge list."""
    from callweave.settings.loading import load_settings, parse_assignments

    flags = {"input.format": input_format, "methods": methods, "clusters": clusters}
    overrides: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
    settings = load_settings(config, overrides | parse_assignments(assignments or []))

    from callweave.pipeline.job import Request, execute
    from callweave.spark.session import spark_session

    request = Request(inputs, out, settings, attributes, overwrite)
    with stage_progress("Starting Spark") as announce, spark_session(master) as spark:
        manifest, is_new = execute(spark, request, announce)
    print(summary(manifest, out, is_new=is_new))
