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
from callweave.engines.portable.text import column_named
from callweave.errors import InputError
from callweave.ingest.amounts import interval_seconds
from callweave.ingest.containers import limits
from callweave.ingest.containers.sample import Sample
from callweave.ingest.containers.shape import Shape
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.sources import TABLE_PREFIX
from callweave.ingest.period import DATE_KEYS, DATE_VALUE, PART_KEYS, Period
from callweave.ingest.values import plain_text
from callweave.storage.paths import File


def catalog_table(engine: Engine, name: str, period: Period | None = None) -> DataFrame:
    """Open a table of Spark's catalog, without the partitions that lie outside the period.

    Args:
        name: The input as the user wrote it, such as `table:db.calls`.
        period: The run's period. If it is None, unbounded or does not prune, nothing is left out.

    Returns:
        The table, with all its columns.

    Raises:
        InputError: The catalog has no such table.
    """
    identifier = name.removeprefix(TABLE_PREFIX)
    engine.check_catalog(identifier)
    try:
        table = engine.spark.table(identifier)
        _ = table.schema  # a Connect server does not look for the table until it is used
        if not (period and period.is_bounded and period.prunes):
            return table
        partitions = partition_columns(engine.spark, identifier)
    except AnalysisException as error:
        cause = str(error).splitlines()[0].split(". ")[0]
        raise InputError(
            f"{name}: {cause}. Check the name, and that Spark is set up with that catalog."
        ) from None
    partition_date = _partition_date(
        {c.lower(): column_named(c) for c in table.columns if c in partitions}
    )
    # Cut the period's first and last day to the partition's precision: year, month or day. An empty
    # date then equals both bounds, so its rows are kept.
    first, last = (F.left(F.lit(day), F.length(partition_date)) for day in period.days)
    return table.where(partition_date.between(first, last))


def filter_to_period(table: DataFrame, layout: Layout, period: Period) -> DataFrame:
    """Filter a table by its start column, so that Spark can skip the files outside the period.

    This is only an optimisation, and rows near the period's bounds may remain. It applies only
    where the start is a timestamp or date and no other column holds the times of messages.

    Args:
        table: The call log, with its own column names.

    Returns:
        The filtered table, or the table itself if the filter does not apply.
    """
    if not (period.is_bounded and period.prunes and layout.has("start")):
        return table
    name = layout.shape.columns[dict(layout.purposes)["start"]]
    stored = table.schema[name].dataType
    is_typed = isinstance(stored, T.TimestampType | T.TimestampNTZType | T.DateType)
    if not is_typed or layout.has("sent") or layout.has("delivered"):
        return table
    # A time without a zone is compared in the log's local time, which may repeat an hour. So the
    # filter allows a day's slack, as it does where the time of day is in another column.
    slack_seconds = 0 if isinstance(stored, T.TimestampType) and not layout.has("time") else 86400
    first, after = period.seconds[0] - slack_seconds, period.seconds[1] + 1 + slack_seconds
    if period.since:
        table = table.where(column_named(name) >= F.timestamp_seconds(F.lit(first)).cast(stored))
    if period.before:
        table = table.where(column_named(name) < F.timestamp_seconds(F.lit(after)).cast(stored))
    return table


def table_sample(name: str, table: DataFrame) -> Sample:
    """Return a `Sample` of a table, from which its layout can be detected as a file's is.

    Args:
        name: What messages call the table.
        table: The table. Its first rows are fetched, as text, only for the columns asked for.
    """

    def as_text(column: str) -> Column:
        value, stored = column_named(column), table.schema[column].dataType
        if isinstance(stored, T.DayTimeIntervalType):
            value = interval_seconds(value)
        return (
            plain_text(value, stored) if isinstance(stored, T.DecimalType) else value.cast("string")
        )

    def read_columns(names: list[str]) -> pa.Table:
        texts = table.select(*(as_text(name).alias(name) for name in names))
        return pa.Table.from_pylist([row.asDict() for row in texts.take(limits.SAMPLE_ROWS)])

    types = tuple(field.dataType.simpleString() for field in table.schema)
    shape = Shape(container="dataframe", columns=tuple(table.columns), types=types)
    return Sample(File(name, size=0, modified=0), shape, read_columns=read_columns)


def table_fingerprint(name: str, records: DataFrame, layout: Layout) -> dict[str, Any]:
    """Return the manifest's entry for an input table, with a hash that changes when its rows do.

    A table has no size or modification time by which a resumed run could notice a change. So its
    rows are scanned and hashed, in a way that does not depend on their order.

    Args:
        records: The table's rows, with a column for each purpose (caller, duration and so on).
        layout: How the table is read, which is hashed too.

    Returns:
        The name as `path`, the number of `rows`, and the `digest`.
    """
    # A column that has the purpose `call_id` besides another is hashed only once. The digest then
    # matches that of runs written by releases without that purpose.
    other_purpose_columns = {at for purpose, at in layout.purposes if purpose != "call_id"}
    purposes = tuple(
        (purpose, at)
        for purpose, at in layout.purposes
        if purpose != "call_id" or at not in other_purpose_columns
    )
    texts = (F.coalesce(F.col(purpose).cast("string"), F.lit("")) for purpose, _ in purposes)
    checksum = F.sum(F.xxhash64(*texts).cast("decimal(38, 0)"))
    rows, total = records.agg(F.count("*"), checksum).collect()[0]
    described = f"{total} {purposes} {layout.format} {layout.seconds_per_unit}"
    return {"path": name, "rows": rows, "digest": hashlib.sha256(described.encode()).hexdigest()}


def _partition_date(columns: dict[str, Column]) -> Column:
    """Return the year, month or day that a row's partition columns name, such as `202602`.

    It is empty if they name none. This is the counterpart for catalog tables of
    `partition_date`. `columns` maps lower-case names to the partition columns.
    """
    texts = {name: F.coalesce(column.cast("string"), F.lit("")) for name, column in columns.items()}
    dates = [
        F.when(text.rlike(DATE_VALUE), F.replace(text, F.lit("-"), F.lit("")))
        for name, text in texts.items()
        if name in DATE_KEYS
    ]

    def append_part(digits: Column, part: tuple[str, int, str]) -> Column:
        """Append the year, month or day in `part` to the digits, if it comes next."""
        text, digits_before, pattern = texts[part[0]], *part[1:]
        fits = (F.length(digits) == digits_before) & text.rlike(f"^{pattern}$")
        return F.when(
            fits, F.concat(digits, F.lpad(text, 2 if digits_before else 4, "0"))
        ).otherwise(digits)

    # Begin with the latest whole date, if any. `greatest` needs at least two arguments.
    whole_date = F.greatest(*dates, F.lit(""), F.lit(""))
    return reduce(append_part, (part for part in PART_KEYS if part[0] in texts), whole_date)
