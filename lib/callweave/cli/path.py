"""`callweave path`: print how two numbers are connected."""

from typing import Annotated

from typer import Argument

from callweave.cli import options
from callweave.cli.display import escape_unprintable


def path(
    folder: options.Folder,
    a: Annotated[str, Argument(metavar="A", help="A phone number, in any usual spelling, or id.")],
    b: Annotated[str, Argument(metavar="B", help="Another.")],
    assignments: options.Assignments = None,
) -> None:
    """Show how two numbers are connected.

    The path prefers pairs with many calls, and goes through a service number only if there is no
    other way. The calls of each step are counted as the number above it made and received them.
    """
    from callweave.results.ids import stored_id
    from callweave.results.network import Network
    from callweave.results.paths import path_between, steps_along
    from callweave.results.series import open_tidied
    from callweave.results.wording import path_summary, step_summary

    run = open_tidied(folder)
    settings = options.settings_from_manifest(run.manifest, assignments)
    first = stored_id(run, a, settings, "The first number")
    last = stored_id(run, b, settings, "The second number")
    ids = path_between(network := Network.of(run), first, last)
    reasons = dict(zip(*run.read("excluded", ["id", "reason"]).to_pydict().values(), strict=True))
    print(path_summary(ids, reasons))
    if ids:
        for id, step in zip(ids, [*steps_along(network, ids), None], strict=True):
            print(
                escape_unprintable(id) + (f"  (excluded: {reasons[id]})" if id in reasons else "")
            )
            if step:
                print(f"  | {step_summary(step)}")
