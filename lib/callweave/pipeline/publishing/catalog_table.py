"""A table of the catalog that is partitioned by period, in Hive, Delta or Iceberg."""

import re
import uuid
import zlib
from itertools import dropwhile

from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.catalogs import sql_name, sql_text
from callweave.engines.portable.text import column_named
from callweave.errors import InputError, explain_os_errors

PERIOD = "period"
# The table property that marks a table as created by callweave. Its value is the table's format.
OWNER_PROPERTY = "callweave.published"
# The subfolder of a Hive table that holds each period's files. The underscore hides it, so that it
# is not mistaken for a partition.
VERSIONS = "_periods"
UNREACHABLE_REMEDY = "Its old files must go, so run where that folder can be reached."


class CatalogTable:
    """A published table in Hive, Delta or Iceberg format, written one period at a time."""

    def __init__(self, engine: Engine, parts: tuple[str, ...], kind: str, *, exists: bool) -> None:
        """Refer to a table, and check that callweave created it if it already exists.

        Args:
            parts: The table's qualified name, split at its dots.
            kind: The format to create it in: `hive`, `delta` or `iceberg`. An existing table
                keeps its own.

        Raises:
            InputError: The table exists, and callweave did not create it.
        """
        self._engine, self._sql = engine, engine.spark.sql
        self._name, self._shown = sql_name(*parts), ".".join(parts)
        self.kind, self.exists = kind, exists
        if exists:
            properties = dict(map(tuple, self._sql(f"SHOW TBLPROPERTIES {self._name}").collect()))
            if OWNER_PROPERTY not in properties:
                raise InputError(
                    f"{self._shown} exists and was not made by callweave, so it will not be "
                    "written to. Give --publish a schema of its own."
                )
            self.kind = properties[OWNER_PROPERTY]

    def read(self) -> DataFrame:
        """Return the rows of all periods, after refreshing Spark's cached view of the table."""
        self._refresh()
        return self._engine.spark.table(self._name)

    def create(self, columns: dict[str, str]) -> None:
        """Create the table, partitioned by period and marked as created by callweave."""
        stored = f"USING {self.kind}"
        if self.kind == "hive":
            has_metastore = self._engine.spark.conf.get("spark.sql.catalogImplementation") == "hive"
            stored = "STORED AS PARQUET" if has_metastore else "USING PARQUET"
        definitions = _column_definitions(columns | {PERIOD: "string"})
        self._sql(
            f"CREATE TABLE {self._name} ({definitions}) {stored} "
            f"PARTITIONED BY ({PERIOD}) TBLPROPERTIES ('{OWNER_PROPERTY}' = '{self.kind}')"
        )
        self.exists = True

    def replace(self, period: str, rows: DataFrame) -> None:
        """Replace one period's rows, creating the table or adding columns as needed.

        The change is atomic: readers see the old rows or the new ones, and never some of each.
        """
        rows = self._align_columns(_with_safe_column_names(rows))
        if self.kind == "hive":
            self._replace_partition(period, rows)
        else:
            rows = rows.withColumn(PERIOD, F.lit(period)).select(*self.read().columns)
            rows.writeTo(self._name).overwrite(F.col(PERIOD) == period)

    def remove(self, period: str) -> None:
        """Delete one period's rows, if the table exists."""
        if not self.exists:
            return
        if self.kind != "hive":
            self._sql(f"DELETE FROM {self._name} WHERE {PERIOD} = {sql_text(period)}")
            return
        self._sql(f"ALTER TABLE {self._name} DROP IF EXISTS {_partition_clause(period)}")
        self._delete_versions(period)

    def delete_replaced_files(self) -> None:
        """Delete the files that a killed write has left in a Hive table, beside those in use."""
        if self.kind != "hive":
            return
        in_use = {row[0] for row in self._sql(f"SHOW PARTITIONS {self._name}").collect()}
        files, folder = self._engine.files, self._versions_folder("").rstrip("/")
        with explain_os_errors(folder, UNREACHABLE_REMEDY):
            for period in files.names(folder):
                if f"{PERIOD}={period}" not in in_use:
                    self._delete_versions(period)
                elif len(files.names(f"{folder}/{period}")) > 1:
                    location = self._location(_partition_clause(period))
                    self._delete_versions(period, keep=location.rpartition("/")[2])

    def _refresh(self) -> None:
        """Drop Spark's cached list of the table's files. Serverless platforms keep none."""
        try:
            self._engine.spark.catalog.refreshTable(self._name)
        except PySparkException as error:
            if "NOT_SUPPORTED_WITH_" not in str(error):
                raise

    def _align_columns(self, rows: DataFrame) -> DataFrame:
        """Give the table and the rows the same columns, and return the rows.

        The table is created, or gains the columns that it lacks. Columns that the rows lack are
        filled with nulls. A column whose types differ raises InputError.
        """
        row_types = {field.name: field.dataType.simpleString() for field in rows.schema}
        if not self.exists:
            self.create(row_types)
        table_types = {name: kind for name, kind in self.read().dtypes if name != PERIOD}
        for name in row_types.keys() & table_types.keys():
            if row_types[name] != table_types[name]:
                raise InputError(
                    f"{self._shown}: the column {name} is {table_types[name]}, and this run's is "
                    f"{row_types[name]}. Drop the table, or publish to another schema."
                )
        if added := {name: kind for name, kind in row_types.items() if name not in table_types}:
            self._sql(f"ALTER TABLE {self._name} ADD COLUMNS ({_column_definitions(added)})")
        absent = {
            name: F.lit(None).cast(table_types[name])
            for name in table_types.keys() - row_types.keys()
        }
        return rows.select(*(absent.get(n, F.col(n)).alias(n) for n in table_types | added))

    def _replace_partition(self, period: str, rows: DataFrame) -> None:
        """Write a Hive period to a fresh folder, and point its partition at that folder.

        A change of location is atomic, whereas INSERT OVERWRITE would delete first and then write.
        """
        version = uuid.uuid4().hex
        folder = f"{self._versions_folder(period)}/{version}"
        rows.write.parquet(folder)
        table = self._name
        partition = _partition_clause(period)
        location = f"LOCATION {sql_text(folder)}"
        # The first statement serves a period that is absent, and the second one that exists.
        self._sql(f"ALTER TABLE {table} ADD IF NOT EXISTS {partition} {location}")
        self._sql(f"ALTER TABLE {table} {partition} SET {location}")
        self._refresh()
        self._delete_versions(period, keep=version)

    def _versions_folder(self, period: str) -> str:
        """Return the folder of a Hive table that has a subfolder for each write of the period."""
        return f"{self._location()}/{VERSIONS}/{period}"

    def _location(self, partition: str = "") -> str:
        """Return the folder of the table, or of the partition that a clause names."""
        described = self._sql(f"DESCRIBE TABLE EXTENDED {self._name} {partition}").collect()
        details = dropwhile(lambda row: not row[0].startswith("# Detailed"), described)
        return next(row[1] for row in details if row[0] == "Location").rstrip("/")

    def _delete_versions(self, period: str, keep: str | None = None) -> None:
        """Delete the files of every write of a Hive table's period, except the one named `keep`."""
        files, folder = self._engine.files, self._versions_folder(period)
        with explain_os_errors(folder, UNREACHABLE_REMEDY):
            for version in files.names(folder):
                if version != keep:
                    files.delete(f"{folder}/{version}")


def _with_safe_column_names(rows: DataFrame) -> DataFrame:
    """Rename the columns to lower-case letters, digits and underscores, which catalogs accept.

    A column such as `purity_Post Code` contains the name of one of the user's attributes. Where
    non-ASCII letters are lost, or two names would coincide, a hash of the original name is
    appended. That keeps the names distinct, and the same in every month.
    """
    plain = [re.sub(r"[^a-z0-9_]", "_", column.lower()) for column in rows.columns]

    def unique(column: str, name: str) -> Column:
        """Alias the column as `name`, with a hash appended if that name alone is ambiguous."""
        is_clear = column == name or (column.isascii() and plain.count(name) == 1)
        return column_named(column).alias(
            name if is_clear else f"{name}_{zlib.crc32(column.encode()):08x}"
        )

    return rows.select(*map(unique, rows.columns, plain))


def _column_definitions(columns: dict[str, str]) -> str:
    """Return the SQL list of column names and types, for CREATE TABLE or ADD COLUMNS."""
    return ", ".join(f"{sql_name(name)} {kind}" for name, kind in columns.items())


def _partition_clause(period: str) -> str:
    return f"PARTITION ({PERIOD} = {sql_text(period)})"
