"""The `callweave` command line: one module for each command, and `main`, which runs them.

A command turns its flags into settings, calls `pipeline`, `side_jobs` or `results`, and prints the
outcome. No computation belongs here. Start with `run`; `options` has the shared flags.

A command's docstring is its `--help`. Commands import Spark, NumPy and the like only when they
run, so that `--help` is quick.
"""

import io
import logging
import sys
from collections.abc import Callable
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from callweave import __version__
from callweave.cli import (
    bundle,
    churn,
    compare,
    compile,
    demo,
    describe,
    erase,
    explore,
    export,
    generate,
    init,
    inspect,
    lookup,
    path,
    predict_links,
    recommend,
    refresh,
    report,
    run,
    verify,
)
from callweave.errors import ConvergenceError, DiskFullError, EngineLostError, InputError

# The line `\b` keeps Click from rewrapping the paragraph that follows it.
HELP = """Turn call logs into communities of subscribers.

\b
callweave run calls.csv --out DIR    find the communities in a call log
callweave demo                       try it on generated calls
callweave COMMAND --help             show a command's flags
"""

COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "The main job": (run.run, refresh.refresh, inspect.inspect, init.init, churn.churn, demo.demo),
    "Looking at results": (report.report, explore.explore, lookup.lookup, path.path, export.export),
    "Operations": (verify.verify, erase.erase, bundle.bundle, compile.compile),
    "Research tools": (
        describe.describe,
        compare.compare,
        generate.generate,
        predict_links.predict_links,
        recommend.recommend,
    ),
}


class _GroupedCommands(TyperGroup):
    """Lists the commands under their headings, which Typer does only in Rich's boxes."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, commands in COMMANDS.items():
            names = [command.__name__.replace("_", "-") for command in commands]
            with formatter.section(heading):
                formatter.write_dl([(n.ljust(width), self.commands[n].short_help) for n in names])


app = typer.Typer(
    cls=_GroupedCommands,
    add_completion=False,
    context_settings={"max_content_width": 100},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in chain(*COMMANDS.values()):
    # Without an explicit short help, the list of commands would cut this line short.
    first_line = (command.__doc__ or "").partition("\n")[0]
    app.command(short_help=first_line)(command)


def _show_version(is_asked: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if is_asked:
        print(f"callweave {__version__}")
        raise typer.Exit


@app.callback(help=HELP)
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Declare the flags that come before any command."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and turn callweave's own errors into a message and an exit status.

    The status is 0 on success, 2 for a fault in the user's input or settings, and 1 otherwise.

    Args:
        arguments: The command and its flags. By default, those of this process.
    """
    for stream in (sys.stdout, sys.stderr):  # a name in a file may not fit the terminal's encoding
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logging.disable()  # pyspark and py4j log their exceptions, which can quote the user's rows
    try:
        app(arguments, prog_name="callweave")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except (ConvergenceError, DiskFullError, EngineLostError) as error:
        sys.exit(str(error))
    finally:
        logging.disable(logging.NOTSET)
