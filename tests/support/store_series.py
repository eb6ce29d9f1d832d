"""Store a small series of this version in tests/fixtures, for later versions to open.

Run it once for each release: `python -m tests.support.store_series`.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from callweave import __version__
from callweave.generators.country import generate_country
from callweave.storage.run_format import FORMAT_VERSION, MANIFEST, REPORT
from tests.support.stored import STORED


def write_series(folder):
    """Refresh two months of a generated country, with every input that adds a column."""
    rng = np.random.default_rng(0)
    country = generate_country(1200, rng)
    lines = country.subscribers()
    own = lines.select(["id"]).slice(0, 600)
    tables = {"attributes": lines, "subscribers": own, "marked": own.slice(0, 30)}
    flags = []
    for name, table in tables.items():
        pq.write_table(table, folder / f"{name}.parquet")
        flags += [f"--{name}", f"{name}.parquet"]
    for period in ("2026-01", "2026-02"):
        pq.write_table(country.calls(rng, period), folder / f"{period}.parquet")
        command = ["refresh", f"{period}.parquet", "--root", "series", "--period", period, *flags]
        subprocess.run([sys.executable, "-m", "callweave", *command], cwd=folder, check=True)
        country = country.a_month_later(rng)
    return folder / "series"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        series = write_series(Path(scratch))
        for manifest in series.rglob(MANIFEST):  # keep this machine's paths out of the project
            manifest.write_text(manifest.read_text().replace(scratch, "/data"))
        fixture = STORED / f"format-{FORMAT_VERSION}-by-{__version__}"
        shutil.copytree(series, fixture, ignore=shutil.ignore_patterns(REPORT))
