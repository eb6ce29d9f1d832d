"""Name the tables of Spark's catalogs in SQL, and ask about them."""

import re
from itertools import dropwhile, takewhile

from pyspark.sql import SparkSession

from callweave.errors import InputError

NAME_PART = r"`(?:[^`]|``)+`|[^.`]+"


def name_parts(identifier: str) -> list[str]:
    """Split a name such as `lake.telecom.calls`, in which a part may stand in backticks."""
    parts = re.findall(NAME_PART, identifier)
    if not parts or ".".join(parts) != identifier:
        raise InputError(f"{identifier} is not a name in a catalog. Write it as CATALOG.SCHEMA.")
    return [part[1:-1].replace("``", "`") if part[0] == "`" else part for part in parts]


def sql_name(*parts: str) -> str:
    """Quoted, so that a name cannot be taken for SQL.

    >>> sql_name("lake", "my calls")
    '`lake`.`my calls`'
    """
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def sql_text(text: str) -> str:
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def partition_columns(spark: SparkSession, identifier: str) -> list[str]:
    """The names of a table's partition columns, and its transforms such as `months(start)`.

    `Catalog.listColumns` fails on a table that has a transform.
    """
    rows = spark.sql(f"DESCRIBE TABLE {sql_name(*name_parts(identifier))}").collect()
    section = list(dropwhile(lambda row: not row[0].startswith("# Partition"), rows))[1:]
    listed = takewhile(lambda row: row[0], section)
    return [row[1] if re.fullmatch(r"Part \d+", row[0]) else row[0] for row in listed]
