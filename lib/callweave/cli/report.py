"""`callweave report`: a run's page, made again without Spark."""

from pathlib import Path
from typing import Annotated

from typer import Option

from callweave.cli import options
from callweave.cli.files import whole_file
from callweave.errors import InputError


def report(
    folder: options.Folder,
    out: Annotated[
        str | None, Option(metavar="FILE", help="The page to write. Default: DIR/report.html.")
    ] = None,
    assignments: options.Assignments = None,
) -> None:
    """Rebuild a run's report. With --set report.ids=true, it shows subscribers' ids."""
    from callweave.report import render
    from callweave.results.run import open_run
    from callweave.storage.run_format import REPORT

    if out and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the report is a web page. Give --out a name ending in .html.")
    run = open_run(folder)
    show_ids = options.settings_of(run.manifest, assignments).report.ids
    page = render(run.manifest, run.read, show_ids=show_ids)
    with whole_file(path := out or f"{run.folder}/{REPORT}") as file:
        file.write(page.encode())
    print(f"The report is {path}" + (", with subscribers' ids." if show_ids else ""))
