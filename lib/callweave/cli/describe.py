"""`callweave describe`: print the statistics of a graph."""

import tempfile
from typing import Annotated

from typer import Option

from callweave.cli import options


def describe(
    inputs: options.Inputs,
    out: Annotated[
        str | None,
        Option(
            metavar="DIR",
            help="Also write the statistics to this run folder, as tables and charts. "
            "Required on a cluster or a Connect server.",
        ),
    ] = None,
    input_format: options.Format = None,
    period: options.Period = None,
    time_zone: options.TimeZone = None,
    attributes: options.Attributes = None,
    overwrite: options.Overwrite = False,
    engine: options.Engine = "auto",
    master: options.Master = None,
    remote: options.Remote = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Print a graph's statistics: degrees, components, triangles, and how hard it is to cluster.

    The input is a call log or an edge list, and is read as by `callweave run`.
    """
    flags = options.reading_flags(input_format, time_zone)
    settings = options.settings_from_flags(config, assignments, period, flags)

    from callweave.cli.launch import launch
    from callweave.engines.choice import Choice
    from callweave.pipeline.job import Request
    from callweave.side_jobs.describe import plan_description

    with tempfile.TemporaryDirectory(prefix="callweave-") as scratch:
        request = Request(
            inputs, out or f"file:{scratch}", settings, attributes=attributes, overwrite=overwrite
        )
        launch(request, Choice(engine, master, remote), plan_description, is_kept=out is not None)
