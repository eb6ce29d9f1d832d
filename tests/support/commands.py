"""The command line, in this process and in the session that the tests share."""

import pytest

from callweave import open_run
from callweave.cli import main
from tests.support.surface import check_tables


def exit_status(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def finished(out, *arguments):
    assert exit_status(*arguments, "--out", out) == 0
    check_tables(run := open_run(out))
    return run


def written(path, rows, header=None):
    """A CSV of plain values."""
    lines = [header] * bool(header) + [",".join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path
