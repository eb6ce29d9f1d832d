"""The stage that builds the index for `lookup`: two tables that are sorted by a hash of the id.

The run's tables are in no order, so finding one subscriber in them means reading them whole. In the
sorted copies, Parquet's statistics of the row groups lead straight to that subscriber's rows. They
are sorted by a hash because integers sort faster than text.
"""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import union_all
from callweave.engines.portable.patterns import matches, replace_patterns
from callweave.graph.nodes import both_ways
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages.context import Context
from callweave.storage.run_format import (
    LOOKUP_INDEX,
    MEMBERS_INDEX,
    MEMBERSHIP_TABLES,
    PUNCTUATED_NUMBER,
    TIES_INDEX,
)

# A run with fewer ties gets no index, since its tables are only about as large as a few row groups.
MIN_TIES_TO_INDEX = 100_000


@stage("index", "Indexing for lookups", reads=[*MEMBERSHIP_TABLES, "ties"], writes=[LOOKUP_INDEX])
def lookup_index(run: Context) -> Findings:
    """Write the memberships and the ties of a large run sorted by a hash of the id, for lookups."""
    if run.metric("ties") < MIN_TIES_TO_INDEX:
        return Findings()
    parts = [
        _with_prefixed_columns(name, run.work.read(name))
        for name in MEMBERSHIP_TABLES
        if run.work.has(name)
    ]
    arcs = both_ways(run.work.read("ties"), "src", "dst", "weight", "calls", "jaccard")
    for name, rows in (
        (MEMBERS_INDEX, union_all(parts, missing_are_null=True)),
        (TIES_INDEX, arcs.withColumnRenamed("this", "id")),
    ):
        run.work.write_sorted(name, rows.withColumn("key", _index_key()), "key")
    return Findings(metrics={"lookup_index": True})


def _index_key() -> Column:
    """Return the lookup index's sort key: the CRC-32 of `id`, less a phone number's punctuation."""
    bare = replace_patterns(F.col("id"), [(r"[^\d+]", "")])
    key = F.when(matches(F.col("id"), PUNCTUATED_NUMBER), bare).otherwise(F.col("id"))
    return F.crc32(key.cast("binary"))


def _with_prefixed_columns(table: str, rows: DataFrame) -> DataFrame:
    """Prefix every column but `id` with the table's name, and add that name as the column `table`.

    Several tables can then be stacked into one index without their columns clashing.
    """
    others = (F.col(name).alias(f"{table}__{name}") for name in rows.columns if name != "id")
    return rows.select("id", F.lit(table).alias("table"), *others)
