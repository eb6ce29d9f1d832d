"""`callweave compare`: try several methods and weightings on one graph."""

from typing import Annotated

from typer import Option

from callweave.cli import options

METHODS = "spectral, paper, laplacian, sdp, divide_merge, fiedler, cliques, spoken, autopart"


def compare(
    inputs: options.Inputs,
    out: options.Out,
    methods: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help=f"The methods to try, separated by commas. Choose from {METHODS}. "
            "Default: spectral,paper,divide_merge.",
        ),
    ] = None,
    weights: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="The weightings of ties to try with each method, such as calls,jaccard. "
            "Default: the setting ties.weight.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="SECTION.KEY=LIST",
            help="Try each of these values of a setting, as in spectral.branching=4,8. "
            "May be repeated.",
        ),
    ] = None,
    clusters: options.Clusters = None,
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
    """Run several methods and weightings on one graph, and compare their quality and time.

    Every method is tried with every weighting and every combination of the --vary values. The
    results are printed, plotted in the report, and written as the table `trials`.
    """
    flags = options.reading_flags(input_format, time_zone) | {
        "compare.methods": methods,
        "compare.weights": weights,
        "compare.vary": vary or None,
        "clusters": clusters,
    }
    settings = options.settings_from_flags(config, assignments, period, flags)

    from callweave.cli.launch import launch
    from callweave.engines.choice import Choice
    from callweave.pipeline.job import Request
    from callweave.side_jobs.compare import plan_comparison

    launch(
        Request(inputs, out, settings, attributes=attributes, overwrite=overwrite),
        Choice(engine, master, remote),
        plan_comparison,
    )
