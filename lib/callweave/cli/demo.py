"""`callweave demo`: the main job on a small generated call log."""

from pathlib import Path

from callweave.cli import options
from callweave.cli.files import whole_file
from callweave.cli.run import run

SUBSCRIBERS = 10_000


def demo(
    out: options.Out = "callweave-demo",
    engine: options.Engine = "auto",
) -> None:
    """Generate a small country's calls, and run the main job on them."""
    from callweave.storage.paths import on_this_machine

    folder = on_this_machine(out, "The demo's --out").absolute()
    calls, subscribers = _write_inputs(folder.with_name(f"{folder.name}-input"))
    run([str(calls)], out, attributes=str(subscribers), engine=engine)
    print(f"The generated calls and their planted settlements are in {calls.parent}")


def _write_inputs(folder: Path) -> tuple[Path, Path]:
    """Files that are there already are kept, so a second demo finds its run finished."""
    import numpy as np
    from pyarrow.csv import write_csv

    from callweave.generators.country import generate_country

    rng = np.random.default_rng(1)
    country = generate_country(SUBSCRIBERS, rng)
    calls, subscribers = folder / "calls.csv", folder / "subscribers.csv"
    for path, table in ((calls, country.calls(rng)), (subscribers, country.subscribers())):
        if not path.exists():
            with whole_file(str(path)) as file:
                write_csv(table, file)
    return calls, subscribers
