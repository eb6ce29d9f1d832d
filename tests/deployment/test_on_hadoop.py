"""On real HDFS and YARN, a table of calls is refreshed and published as the manual describes."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import callweave
from callweave.generators.country import generate_country
from tests.deployment.hadoop import cluster
from tests.support.commands import exit_status
from tests.support.submitting import SPARK_HOME, SUBMIT

pytestmark = pytest.mark.hadoop
MONTHS = ("2026-01", "2026-02")
# For each table format: the table of calls, the schema to publish in, and Spark's deploy mode.
SETUPS = {
    "delta": ("hdfs:///lake/calls", "communities", "client"),
    "iceberg": ("table:ice.telecom.calls", "ice.communities", "cluster"),
}


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """Start Hadoop with the same calls in a Delta and an Iceberg table, and delete one number.

    The remaining calls are also refreshed locally, for comparison.
    """
    folder, rng = tmp_path_factory.mktemp("hadoop"), np.random.default_rng(5)
    log = generate_country(1500, rng).calls(rng)
    days = rng.integers(0, 59, len(log)) * 86400 + rng.integers(0, 86400, len(log))
    starts = pa.array(np.datetime64("2026-01-01T00:00:00") + days).cast(pa.timestamp("us", "UTC"))
    log = log.set_column(log.column_names.index("start"), "start", starts)
    erased = log["caller"][0].as_py()
    pq.write_table(log, folder / "all.parquet")
    is_kept = (pa.compute.field("caller") != erased) & (pa.compute.field("callee") != erased)
    pq.write_table(log.filter(is_kept), folder / "kept.parquet")
    for month in MONTHS:
        flags = "--root", folder / "local", "--period", month
        assert exit_status("refresh", folder / "kept.parquet", *flags) == 0
    assert exit_status("bundle", "--out", folder / "bundle", "--delta", "--iceberg") == 0
    dropped_prefixes = ("PYSPARK", "PYTHON", "SPARK_CONNECT")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(dropped_prefixes)}
    environment |= {
        "SPARK_HOME": str(SPARK_HOME),
        "CALLWEAVE_PYTHON": os.path.realpath(sys.executable),
    }
    with cluster(folder / "cluster", environment) as hadoop:
        site = {
            "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
            "spark.sql.catalog.ice.type": "hadoop",
            "spark.sql.catalog.ice.warehouse": f"{hadoop.hdfs}/iceberg",
            "spark.sql.warehouse.dir": f"{hadoop.hdfs}/warehouse",
            "spark.yarn.jars": f"local:{SPARK_HOME}/jars/*",
            "spark.yarn.maxAppAttempts": 1,
            "spark.executor.instances": 1,
            "spark.executor.cores": 2,
            "spark.sql.shuffle.partitions": 2,
            "spark.databricks.delta.snapshotPartitions": 1,
            "spark.ui.enabled": "false",
        }
        with (folder / "bundle" / "spark.conf").open("a") as file:
            file.writelines(f"{key} {value}\n" for key, value in site.items())

        def call(*command):
            options = {"cwd": folder / "bundle", "env": hadoop.environment, "text": True}
            done = subprocess.run(list(map(str, command)), capture_output=True, **options)
            assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
            return done.stdout

        def sql(text):
            shell = SPARK_HOME / "bin" / "spark-sql", "--properties-file", "spark.conf"
            lines = call(*shell, "--master", "local[2]", "-e", text).splitlines()
            return [line.split("\t") for line in lines if "\t" in line]

        source = f"AS SELECT * FROM parquet.`file:{folder}/all.parquet`"
        erase = f"WHERE caller = '{erased}' OR callee = '{erased}'"
        sql(
            f"""CREATE TABLE calls USING delta LOCATION 'hdfs:///lake/calls'
                TBLPROPERTIES (delta.enableDeletionVectors = true) {source};
            CREATE TABLE ice.telecom.calls USING iceberg PARTITIONED BY (months(start))
                TBLPROPERTIES ('write.delete.mode' = 'merge-on-read') {source};
            DELETE FROM calls {erase}; DELETE FROM ice.telecom.calls {erase}"""
        )
        yield SimpleNamespace(folder=folder, call=call, sql=sql)


@pytest.mark.parametrize("name", SETUPS)
def test_two_months_are_refreshed_published_and_queried(lake, name):
    (calls, schema, mode), root = SETUPS[name], f"hdfs:///runs/{name}"
    submit = *SUBMIT, "spark.conf", "--master", "yarn", "--deploy-mode", mode, "job.py"
    for month in MONTHS:
        lake.call(*submit, "refresh", calls, "--root", root, "--period", month, "--publish", schema)
    local = {
        month: callweave.open_run(lake.folder / "local" / f"period={month}") for month in MONTHS
    }
    published = lake.sql(
        f"""SELECT period, id, coalesce(community, -1) FROM {schema}.assignments
        JOIN {schema}.runs USING (period)"""
    )
    assert sorted(published) == sorted(
        [month, row["id"], str(-1 if row["community"] is None else row["community"])]
        for month, run in local.items()
        for row in run["assignments"].to_pylist()
    )

    command, number = (sys.executable, "-m", "callweave"), published[0][1]
    first = f"period={published[0][0]}"
    here = lake.call(*command, "lookup", lake.folder / "local" / first, number)
    assert lake.call(*command, "lookup", f"{root}/{first}", number) == here
    lake.call(*command, "export", root, "--table", "edges", "--out", f"{root}/edges.csv")
    lake.call(*command, "report", root.removeprefix("hdfs://"))
    [[_, lines]] = lake.sql(f"SELECT 'lines', count(*) FROM text.`{root}/edges.csv`")
    assert int(lines) == len(local[MONTHS[-1]]["edges"]) + 1
