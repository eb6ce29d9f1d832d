"""A finished run of a small generated country, which the pipeline's tests share."""

from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import callweave
from callweave.generators.country import generate_country

EXTRA_CALLS = [
    *[("pair 1", "pair 2"), ("pair 2", "pair 1")],
    *[("fan", "pair 1")],
    *[("lost 1", "lost 2")],
]


@pytest.fixture(scope="session")
def country(tmp_path_factory):
    """One finished run of a small country, which tests only read."""
    folder = tmp_path_factory.mktemp("country")
    rng = np.random.default_rng(3)
    land = generate_country(2000, rng)
    extra = [{"caller": a, "callee": b, "duration": 5} for a, b in EXTRA_CALLS]
    calls = land.calls(rng)
    calls = pa.concat_tables([calls, pa.Table.from_pylist(extra, calls.schema)])
    pyarrow.csv.write_csv(calls, folder / "calls.csv")
    with (folder / "calls.csv").open("a") as log:
        log.write("cut short\ncut short\na,a,,5,\n")
    pq.write_table(land.subscribers(), folder / "subscribers.parquet")
    options = {"attributes": folder / "subscribers.parquet"}
    manifest = callweave.run(folder / "calls.csv", folder / "run", **options)
    return SimpleNamespace(
        land=land,
        calls=calls,
        log=folder / "calls.csv",
        out=folder / "run",
        manifest=manifest,
        options=options,
    )
