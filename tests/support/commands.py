"""Run the command line inside the test process, on the engine that the tests share."""

import pytest

from callweave import open_run
from callweave.cli import main
from tests.support.surface import check_tables


def exit_status(*arguments):
    """Run `callweave` with these arguments, and return its exit status."""
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def finished(out, *arguments):
    """Run a command that must succeed, check its tables' columns, and return the run."""
    assert exit_status(*arguments, "--out", out) == 0
    check_tables(run := open_run(out))
    return run


def written(path, rows, header=None):
    """Write rows as a CSV file without any quoting, and return its path."""
    lines = [header] * bool(header) + [",".join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path


def refresh(lake, root, period, *flags):
    """Run `callweave refresh` for one month, and return its exit status."""
    return exit_status("refresh", lake, "--root", root, "--period", period, *flags)
