"""A small call log for the tests of table formats and storage, and its sums by DuckDB."""

from datetime import UTC, datetime, timedelta

import duckdb
import numpy as np
import pyarrow as pa

from callweave.ingest.log import open_inputs
from callweave.settings.inputs import period_bounds
from callweave.settings.loading import load_settings

ERASED = "34600000007"
FEBRUARY = period_bounds("2026-02")


def calls(count=600):
    """Return calls from 20 January to 10 March, with one on each side of both month boundaries."""
    rng = np.random.default_rng(7)
    first, ends = datetime(2026, 1, 20, tzinfo=UTC), rng.integers(0, 30, (2, count))
    starts = [first + timedelta(seconds=int(s)) for s in rng.choice(50 * 86400, count - 4, False)]
    starts += [
        datetime(2026, m, 1, tzinfo=UTC) - timedelta(seconds=s) for m in (2, 3) for s in (0, 1)
    ]
    return pa.table(
        {
            "caller": [str(34600000000 + n) for n in ends[0]],
            "callee": [
                str(34600000000 + n) for n in (ends[0] + np.take([-2, -1, 1, 2], ends[1] % 4)) % 30
            ],
            "start": pa.array(sorted(starts), pa.timestamp("us", "UTC")),
            "duration": rng.integers(1, 600, count),
        }
    )


def expected(log, where="true"):
    """Map each (caller, callee) to its number of calls and total seconds, as DuckDB sums them."""
    with duckdb.connect() as database:
        in_utc = log["start"].cast(pa.timestamp("us"))
        database.register("log", log.drop_columns("start").append_column("start", in_utc))
        sums = f"SELECT caller, callee, count(*), sum(duration) FROM log WHERE {where} GROUP BY ALL"
        return {(a, b): (n, seconds) for a, b, n, seconds in database.sql(sums).fetchall()}


def in_february(log):
    return expected(log, "start >= '2026-02-01' AND start < '2026-03-01'")


def summed(log):
    """Map each (caller, callee) to its accepted calls and total seconds in a `CallLog`."""
    found = {}
    for row in log.reading().rows.collect():
        if row.outcome == "accepted":
            count, seconds = found.get((row.caller, row.callee), (0, 0))
            found[row.caller, row.callee] = (count + 1, seconds + row.duration)
    return found


def opened(engine, *inputs, **settings):
    """Open these inputs as a `CallLog`, with the given settings."""
    return open_inputs(engine, list(map(str, inputs)), load_settings(None, settings))
