from collections import Counter
from types import SimpleNamespace

import pytest

from callweave.ingest.log import open_files
from callweave.settings.loading import load_settings
from callweave.spark.session import run_conf


@pytest.fixture
def read(spark, tmp_path):
    """Save each text or bytes as a file, and read the folder."""

    def read_files(*contents, suffix=".csv", **settings):
        for number, content in enumerate(contents):
            data = content.encode() if isinstance(content, str) else content
            (tmp_path / f"log [{number}]{suffix}").write_bytes(data)
        with run_conf(spark):
            log = open_files(spark, [str(tmp_path)], load_settings(None, settings))
            rows = log.rows.collect()
        accepted = [row for row in rows if row.outcome == "accepted"]
        return SimpleNamespace(
            log=log,
            rows=rows,
            outcomes=Counter(row.outcome for row in rows),
            calls=Counter((row.caller, row.callee, row.duration) for row in accepted),
            edges=Counter((row.caller, row.callee, row.weight) for row in accepted),
        )

    return read_files
