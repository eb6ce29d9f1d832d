"""The stage that copies what `lookup` shows into two tables, sorted by a hash of the id.

The run's tables are in no order, so finding one subscriber in them means reading them whole. In
these, the statistics of the row groups lead to that subscriber's rows.
Integers sort faster than ids.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import stacked
from callweave.engines.portable.patterns import matches, rewritten
from callweave.graph.nodes import both_ways
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.storage.run_format import (
    LOOKUP_INDEX,
    MEMBERS_INDEX,
    MEMBERSHIPS,
    PUNCTUATED_NUMBER,
    TIES_INDEX,
)

FEWEST_TIES = 100_000  # a smaller run's tables are about as large as a few row groups


@stage("index", "Indexing for lookups", reads=[*MEMBERSHIPS, "ties"], writes=[LOOKUP_INDEX])
def lookup_index(run: Context) -> Findings:
    if run.metric("ties") < FEWEST_TIES:
        return Findings()
    parts = [_prefixed(name, run.work.read(name)) for name in MEMBERSHIPS if run.work.has(name)]
    arcs = both_ways(run.work.read("ties"), "src", "dst", "weight", "calls", "jaccard")
    for name, rows in (
        (MEMBERS_INDEX, stacked(parts, missing_are_null=True)),
        (TIES_INDEX, arcs.withColumnRenamed("this", "id")),
    ):
        run.work.write_sorted(name, rows.withColumn("key", _key()), "key")
    return Findings(metrics={"lookup_index": True})


def _key() -> Column:
    bare = rewritten(F.col("id"), [(r"[^\d+]", "")])
    key = F.when(matches(F.col("id"), PUNCTUATED_NUMBER), bare).otherwise(F.col("id"))
    return F.crc32(key.cast("binary"))


def _prefixed(table: str, rows: DataFrame) -> DataFrame:
    others = (F.col(name).alias(f"{table}__{name}") for name in rows.columns if name != "id")
    return rows.select("id", F.lit(table).alias("table"), *others)
