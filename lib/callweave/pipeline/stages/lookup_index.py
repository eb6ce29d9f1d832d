"""The stage that copies what `lookup` shows into one table, sorted by id.

The run's tables are in no order, so finding one subscriber in them means reading them whole. In
this table, the statistics of the row groups lead to that subscriber's rows.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import stacked
from callweave.engines.portable.patterns import matches, rewritten
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.storage.run_format import LOOKUP_INDEX, MEMBERSHIPS, PUNCTUATED_NUMBER

FEWEST_TIES = 100_000  # a smaller run's tables are about as large as a few row groups
ROWS_PER_GROUP = 2**15


@stage("index", "Indexing for lookups", reads=[*MEMBERSHIPS, "ties"], writes=[LOOKUP_INDEX])
def lookup_index(run: Context) -> Findings:
    if run.metric("ties") < FEWEST_TIES:
        return Findings()
    ties = run.work.read("ties")
    parts = [_prefixed(name, run.work.read(name)) for name in MEMBERSHIPS if run.work.has(name)]
    for own, other in (("src", "dst"), ("dst", "src")):
        ends = F.col(own).alias("id"), F.col(other).alias("other")
        parts.append(_prefixed("ties", ties.select(*ends, "weight", "calls", "jaccard")))
    bare = rewritten(F.col("id"), [(r"[^\d+]", "")])
    key = F.when(matches(F.col("id"), PUNCTUATED_NUMBER), bare).otherwise(F.col("id"))
    rows = stacked(parts, missing_are_null=True).withColumn("key", key)
    run.work.write_sorted(LOOKUP_INDEX, rows, "key", ROWS_PER_GROUP)
    return Findings(metrics={"lookup_index": True})


def _prefixed(table: str, rows: DataFrame) -> DataFrame:
    others = (F.col(name).alias(f"{table}__{name}") for name in rows.columns if name != "id")
    return rows.select("id", F.lit(table).alias("table"), *others)
