"""Read a DataFrame, or a table of Spark's catalog, as a call log."""

import hashlib
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.base import Engine
from callweave.engines.portable.catalogs import partition_columns
from callweave.engines.portable.text import quoted
from callweave.errors import InputError
from callweave.ingest.amounts import seconds_of
from callweave.ingest.detect import limits
from callweave.ingest.detect.layout import Layout, Shape
from callweave.ingest.detect.period import DATE_KEYS, DATE_VALUE, PART_KEYS, Period
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.sources import TABLE_PREFIX
from callweave.ingest.values import plain_text
from callweave.storage.paths import File


def catalog_table(engine: Engine, name: str, period: Period | None = None) -> DataFrame:
    """The table `table:db.calls`, less the partitions that lie outside the period."""
    identifier = name.removeprefix(TABLE_PREFIX)
    engine.check_catalog(identifier)
    try:
        table = engine.spark.table(identifier)
        _ = table.schema  # a Connect server looks for the table only now
        if not (period and period.is_bounded and period.prunes):
            return table
        partitions = partition_columns(engine.spark, identifier)
    except AnalysisException as error:
        cause = str(error).splitlines()[0].split(". ")[0]
        raise InputError(
            f"{name}: {cause}. Check the name, and that Spark is set up with that catalog."
        ) from None
    key = _partition_date({c.lower(): quoted(c) for c in table.columns if c in partitions})
    first, last = (F.left(F.lit(day), F.length(key)) for day in period.days)
    return table.where(key.between(first, last))


def within_period(table: DataFrame, layout: Layout, period: Period) -> DataFrame:
    """Filter by a typed start. Spark hands that to the table, which skips files by it."""
    if not (period.is_bounded and period.prunes and layout.has("start")):
        return table
    name = layout.shape.columns[dict(layout.roles)["start"]]
    stored = table.schema[name].dataType
    is_typed = isinstance(stored, T.TimestampType | T.TimestampNTZType | T.DateType)
    if not is_typed or layout.has("sent") or layout.has("delivered"):
        return table
    # A time without a zone is compared on the log's clock, which may repeat an hour.
    slack = 0 if isinstance(stored, T.TimestampType) and not layout.has("time") else 86400
    first, after = period.seconds[0] - slack, period.seconds[1] + 1 + slack
    if period.since:
        table = table.where(quoted(name) >= F.timestamp_seconds(F.lit(first)).cast(stored))
    if period.before:
        table = table.where(quoted(name) < F.timestamp_seconds(F.lit(after)).cast(stored))
    return table


def table_sample(name: str, table: DataFrame) -> Sample:
    def as_text(column: str) -> Column:
        value, stored = quoted(column), table.schema[column].dataType
        if isinstance(stored, T.DayTimeIntervalType):
            value = seconds_of(value)
        return (
            plain_text(value, stored) if isinstance(stored, T.DecimalType) else value.cast("string")
        )

    def read_columns(names: list[str]) -> pa.Table:
        texts = table.select(*(as_text(name).alias(name) for name in names))
        return pa.Table.from_pylist([row.asDict() for row in texts.take(limits.SAMPLE_ROWS)])

    types = tuple(field.dataType.simpleString() for field in table.schema)
    shape = Shape("dataframe", tuple(table.columns), types)
    return Sample(File(name, 0, 0), shape, read_columns=read_columns)


def digest(name: str, records: DataFrame, layout: Layout) -> dict[str, Any]:
    """A table has no size or date, so its rows, in any order, identify it."""
    # A column with a second role is hashed once, as runs from before those roles did.
    named = {at for role, at in layout.roles if role != "call_id"}
    roles = tuple((role, at) for role, at in layout.roles if role != "call_id" or at not in named)
    texts = (F.coalesce(F.col(role).cast("string"), F.lit("")) for role, _ in roles)
    checksum = F.sum(F.xxhash64(*texts).cast("decimal(38, 0)"))
    rows, total = records.agg(F.count("*"), checksum).collect()[0]
    described = f"{total} {roles} {layout.format} {layout.seconds_per_unit}"
    return {"path": name, "rows": rows, "digest": hashlib.sha256(described.encode()).hexdigest()}


def _partition_date(columns: dict[str, Column]) -> Column:
    """As `detect.period.partition_date` reads a path."""
    texts = {name: F.coalesce(column.cast("string"), F.lit("")) for name, column in columns.items()}
    dates = [
        F.when(text.rlike(DATE_VALUE), F.replace(text, F.lit("-"), F.lit("")))
        for name, text in texts.items()
        if name in DATE_KEYS
    ]

    def completed(digits: Column, part: tuple[str, int, str]) -> Column:
        text, known, pattern = texts[part[0]], *part[1:]
        fits = (F.length(digits) == known) & text.rlike(f"^{pattern}$")
        return F.when(fits, F.concat(digits, F.lpad(text, 2 if known else 4, "0"))).otherwise(
            digits
        )

    start = F.greatest(*dates, F.lit(""), F.lit(""))
    return reduce(completed, (part for part in PART_KEYS if part[0] in texts), start)
