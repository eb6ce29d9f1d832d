"""Run only the job's first stage, so that ingest can be timed alone."""

import sys

from callweave.engines.choice import Choice, on_engine
from callweave.pipeline.job import Request, execute
from callweave.settings.tree import Settings


def stop_before_the_second(_title, number, _total):
    if number == 2:
        sys.exit()


if __name__ == "__main__":
    calls, out = sys.argv[1:]
    request = Request(calls, out, Settings())
    on_engine(Choice(), Settings(), lambda engine: execute(engine, request, stop_before_the_second))
