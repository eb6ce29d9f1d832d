"""A platform's own SQL settings change no table, and are as they were afterwards."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import callweave
from tests.support.lake_calls import FEBRUARY, calls
from tests.support.runs import contents

PLATFORMS = {
    "strict": {
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.ansi.enabled": "true",
        "spark.sql.caseSensitive": "true",
        "spark.sql.session.timeZone": "America/Sao_Paulo",
        "spark.sql.sources.partitionOverwriteMode": "dynamic",
        "spark.sql.timestampType": "TIMESTAMP_NTZ",
        "spark.sql.parquet.inferTimestampNTZ.enabled": "false",
    },
    "lenient": {"spark.sql.ansi.enabled": "false", "spark.sql.session.timeZone": "Asia/Tokyo"},
}


@pytest.mark.parametrize("name", ["strict", pytest.param("lenient", marks=pytest.mark.thorough)])
def test_platform_settings_change_no_table_and_are_restored(classic_session, tmp_path, name):
    log = calls().rename_columns(["Caller", "CALLEE", "Start", "Duration"])
    log = log.set_column(2, "Start", log["Start"].cast(pa.timestamp("us")))
    pq.write_table(log, path := tmp_path / "calls.parquet")
    settings = FEBRUARY | {"period.time_zone": "Pacific/Auckland"}
    callweave.run(path, tmp_path / "plain", settings=settings, engine="embedded")
    platform = classic_session.newSession()
    for key, value in PLATFORMS[name].items():
        platform.conf.set(key, value)
    callweave.run(path, tmp_path / name, settings=settings, spark=platform)
    assert contents(tmp_path / name) == contents(tmp_path / "plain")
    assert {key: platform.conf.get(key) for key in PLATFORMS[name]} == PLATFORMS[name]
