"""Parse and quote the names of catalog tables for SQL, and look up their partitioning."""

import re
from itertools import dropwhile, takewhile

from pyspark.sql import SparkSession

from callweave.errors import InputError

NAME_PART = r"`(?:[^`]|``)+`|[^.`]+"


def name_parts(identifier: str) -> list[str]:
    """Split a name such as `lake.telecom.calls` at its dots. A part may be quoted in backticks.

    Raises:
        InputError: The name is malformed, as with an empty part or an unclosed backtick.
    """
    parts = re.findall(NAME_PART, identifier)
    if not parts or ".".join(parts) != identifier:
        raise InputError(f"{identifier} is not a name in a catalog. Write it as CATALOG.SCHEMA.")
    return [part[1:-1].replace("``", "`") if part[0] == "`" else part for part in parts]


def sql_name(*parts: str) -> str:
    """Join the parts of a name with dots, quoting each so that it cannot be taken for SQL.

    >>> sql_name("lake", "my calls")
    '`lake`.`my calls`'
    """
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def sql_text(text: str) -> str:
    """Return the text as a quoted and escaped Spark SQL string literal."""
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def partition_columns(spark: SparkSession, identifier: str) -> list[str]:
    """Return a catalog table's partition columns and transforms, such as `months(start)`.

    They are parsed from DESCRIBE TABLE, because `Catalog.listColumns` fails on a table that has a
    transform.
    """
    rows = spark.sql(f"DESCRIBE TABLE {sql_name(*name_parts(identifier))}").collect()
    # The section runs from its "# Partition..." title to the next blank row.
    section = list(dropwhile(lambda row: not row[0].startswith("# Partition"), rows))[1:]
    partition_rows = takewhile(lambda row: row[0], section)
    # A row is either ("Part 0", a transform) or (a column's name, its type).
    return [row[1] if re.fullmatch(r"Part \d+", row[0]) else row[0] for row in partition_rows]
