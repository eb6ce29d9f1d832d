"""The command line. Commands import Spark only when they run, so that `--help` is quick."""

import io
import logging
import sys
from typing import Annotated

import typer

from callweave import __version__
from callweave.cli import (
    bundle,
    compare,
    compile,
    demo,
    describe,
    export,
    generate,
    inspect,
    lookup,
    predict_links,
    recommend,
    refresh,
    report,
    run,
)
from callweave.errors import ConvergenceError, DiskFullError, EngineLostError, InputError

app = typer.Typer(
    add_completion=False,
    context_settings={"max_content_width": 100},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(run.run, refresh.refresh, inspect.inspect, demo.demo),
    *(report.report, lookup.lookup, export.export, bundle.bundle, compile.compile),
    *(describe.describe, compare.compare, generate.generate),
    *(predict_links.predict_links, recommend.recommend),
):
    app.command(short_help=command.__doc__)(command)  # wrapped in the list, not cut short


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"callweave {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Turn call logs into communities of subscribers.

    \b
    callweave run calls.csv --out DIR    the main job
    callweave demo                       the same, on generated calls
    """


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for the user's input or settings, and 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):  # a name in a file may not fit the terminal's encoding
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logging.disable()  # pyspark and py4j log each exception that they raise, rows and all
    try:
        app(arguments, prog_name="callweave")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except (ConvergenceError, DiskFullError, EngineLostError) as error:
        sys.exit(str(error))
    finally:
        logging.disable(logging.NOTSET)
