"""`callweave generate`: write a synthetic graph or call log, with its ground truth."""

from functools import partial
from typing import Annotated

from typer import Argument, Option

from callweave.cli import options

MODELS = "bter, chung-lu, barabasi-albert, copying, kleinberg, hard, caves, spokes or calls"


def generate(
    model: Annotated[str, Argument(metavar="MODEL", help=f"The model to draw from: {MODELS}.")],
    out: options.Out,
    like: Annotated[
        str | None,
        Option(
            metavar="GRAPH",
            help="A call log or edge list whose degrees the graph should imitate. "
            "Only for the models bter and chung-lu.",
        ),
    ] = None,
    scale: Annotated[
        float | None,
        Option(
            metavar="X",
            help="With --like, generate X times as many nodes as that graph has. Default: 1.",
        ),
    ] = None,
    nodes: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The number of nodes, without --like. Default: 10,000, or 1,000 for caves.",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        Option(
            metavar="N", help="The random seed. The same seed gives the same graph. Default: 0."
        ),
    ] = None,
    input_format: options.Format = None,
    overwrite: options.Overwrite = False,
    engine: options.Engine = "auto",
    master: options.Master = None,
    remote: options.Remote = None,
    config: options.Config = None,
    assignments: options.Assignments = None,
) -> None:
    """Generate a synthetic graph or call log, with the structure that was planted in it.

    The run folder gets the tables `edges` and `truth`, and `calls` for the model of that name. A
    model's other parameters are the settings under `generate`, as in --set generate.degree=20.
    """
    flags = {
        "generate.scale": scale,
        "generate.nodes": nodes,
        "seed": seed,
        "input.format": input_format,
    }
    settings = options.settings_from_flags(config, assignments, period=None, flags=flags)

    from callweave.cli.launch import launch
    from callweave.engines.choice import Choice
    from callweave.generators.models import checked_model
    from callweave.pipeline.job import Request
    from callweave.side_jobs.generate import plan_generation

    model = checked_model(model, settings.generate, imitates=like is not None)
    request = Request([like] if like else [], out, settings, overwrite=overwrite)
    launch(request, Choice(engine, master, remote), partial(plan_generation, model))
