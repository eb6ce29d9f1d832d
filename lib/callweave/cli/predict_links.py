"""`callweave predict-links`: predict who will call whom."""

from functools import partial
from typing import Annotated

from typer import Option

from callweave.cli import options

MEASURES = (
    "combined (the default), common_neighbours, jaccard, cosine, adamic_adar, preferential, katz, "
    "pagerank, simrank, xjaccard"
)


def predict_links(
    inputs: options.Inputs,
    out: options.Out,
    top: options.Top = None,
    measures: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help=f"The measures that score pairs, separated by commas: {MEASURES}. "
            "The first one makes the predictions. A test evaluates them all.",
        ),
    ] = None,
    test: options.Test = None,
    test_period: Annotated[
        str | None,
        Option(
            metavar="SPAN",
            help="Evaluate the predictions on this later period, written like --period.",
        ),
    ] = None,
    input_format: options.Format = None,
    period: options.Period = None,
    time_zone: options.TimeZone = None,
    overwrite: options.Overwrite = False,
    engine: options.Engine = "auto",
    master: options.Master = None,
    remote: options.Remote = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Predict the new contacts that each subscriber is most likely to have next.

    The predictions are written as the table `candidates`. With --test or --test-period, they are
    also evaluated against later calls.
    """
    flags = {"links.top": top, "links.measures": measures}
    flags |= options.reading_flags(input_format, time_zone)
    settings = options.settings_from_flags(config, assignments, period, flags)
    from callweave.cli.launch import launch
    from callweave.engines.choice import Choice
    from callweave.pipeline.job import Planner, Request
    from callweave.side_jobs.evaluate_links import (
        plan_tested_prediction,
        training_and_test_settings,
    )
    from callweave.side_jobs.predict_links import plan_prediction

    planner: Planner = plan_prediction
    if test or test_period:
        settings, test_settings = training_and_test_settings(settings, test_period)
        planner = partial(plan_tested_prediction, test_settings)
    launch(
        Request(inputs, out, settings, overwrite=overwrite, test=test or ()),
        Choice(engine, master, remote),
        planner,
    )
