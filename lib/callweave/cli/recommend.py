"""`callweave recommend`: recommend items to users from their ratings."""

from typing import Annotated

from typer import Argument

from callweave.cli import options


def recommend(
    inputs: Annotated[
        list[str],
        Argument(
            metavar="RATINGS",
            help="Files with columns for the user, the item and, optionally, the rating.",
        ),
    ],
    out: options.Out,
    top: options.Top = None,
    test: options.Test = None,
    overwrite: options.Overwrite = False,
    engine: options.Engine = "auto",
    master: options.Master = None,
    remote: options.Remote = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Recommend to each user the unseen items that they are likely to rate highest.

    The lists are written as the table `recommendations`. If the input has no ratings, they hold the
    items that each user is most likely to take.
    """
    settings = options.settings_from_flags(
        config, assignments, period=None, flags={"ratings.top": top}
    )
    from callweave.cli.launch import launch
    from callweave.engines.choice import Choice
    from callweave.pipeline.job import Request
    from callweave.side_jobs.recommend import plan_recommendation

    request = Request(inputs, out, settings, overwrite=overwrite, test=test or ())
    launch(request, Choice(engine, master, remote), plan_recommendation)
