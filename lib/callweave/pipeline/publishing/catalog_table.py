"""A table of the catalog that is partitioned by period, in Hive, Delta or Iceberg."""

import re
import uuid
import zlib

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.catalogs import sql_name, sql_text
from callweave.engines.portable.text import quoted
from callweave.errors import InputError, explained

PERIOD = "period"
MARK = "callweave.published"  # the property of a table that callweave made
VERSIONS = "_periods"  # in a Hive table's folder; hidden, so that it is taken for no partition


class CatalogTable:
    def __init__(self, engine: Engine, parts: tuple[str, ...], kind: str, *, exists: bool) -> None:
        """`kind` is the format for a new table. One that exists keeps its own."""
        self._engine, self._sql = engine, engine.spark.sql
        self._name, self._shown = sql_name(*parts), ".".join(parts)
        self._kind, self.exists = kind, exists
        if exists:
            properties = dict(map(tuple, self._sql(f"SHOW TBLPROPERTIES {self._name}").collect()))
            if MARK not in properties:
                raise InputError(
                    f"{self._shown} exists and was not made by callweave, so it will not be "
                    "written to. Give --publish a schema of its own."
                )
            self._kind = properties[MARK]

    def read(self) -> DataFrame:
        self._engine.spark.catalog.refreshTable(self._name)
        return self._engine.spark.table(self._name)

    def replace(self, period: str, rows: DataFrame) -> None:
        """Readers see the period's old rows or its new ones, and never some of each."""
        rows = self._in_own_columns(_plainly_named(rows))
        if self._kind == "hive":
            self._replace_partition(period, rows)
        else:
            rows = rows.withColumn(PERIOD, F.lit(period)).select(*self.read().columns)
            rows.writeTo(self._name).overwrite(F.col(PERIOD) == period)

    def remove(self, period: str) -> None:
        if not self.exists:
            return
        if self._kind != "hive":
            self._sql(f"DELETE FROM {self._name} WHERE {PERIOD} = {sql_text(period)}")
            return
        self._sql(f"ALTER TABLE {self._name} DROP IF EXISTS {_partition(period)}")
        self._delete_versions(period)

    def _in_own_columns(self, rows: DataFrame) -> DataFrame:
        """Create the table, or add the columns that it lacks. Those that `rows` lack are null."""
        wanted = {field.name: field.dataType.simpleString() for field in rows.schema}
        if not self.exists:
            self._create(wanted)
        types = {name: kind for name, kind in self.read().dtypes if name != PERIOD}
        for name in wanted.keys() & types.keys():
            if wanted[name] != types[name]:
                raise InputError(
                    f"{self._shown}: the column {name} is {types[name]}, and this run's is "
                    f"{wanted[name]}. Drop the table, or publish to another schema."
                )
        if added := {name: kind for name, kind in wanted.items() if name not in types}:
            self._sql(f"ALTER TABLE {self._name} ADD COLUMNS ({_declared(added)})")
        absent = {name: F.lit(None).cast(types[name]) for name in types.keys() - wanted.keys()}
        return rows.select(*(absent.get(n, F.col(n)).alias(n) for n in types | added))

    def _create(self, columns: dict[str, str]) -> None:
        has_metastore = self._engine.spark.conf.get("spark.sql.catalogImplementation") == "hive"
        stored = f"USING {self._kind}"
        if self._kind == "hive":
            stored = "STORED AS PARQUET" if has_metastore else "USING PARQUET"
        self._sql(
            f"CREATE TABLE {self._name} ({_declared(columns | {PERIOD: 'string'})}) {stored} "
            f"PARTITIONED BY ({PERIOD}) TBLPROPERTIES ('{MARK}' = '{self._kind}')"
        )
        self.exists = True

    def _replace_partition(self, period: str, rows: DataFrame) -> None:
        """A change of location is atomic. INSERT OVERWRITE would delete first, and then write."""
        version = uuid.uuid4().hex
        folder = f"{self._versions(period)}/{version}"
        rows.write.parquet(folder)
        table, partition, location = self._name, _partition(period), f"LOCATION {sql_text(folder)}"
        self._sql(f"ALTER TABLE {table} ADD IF NOT EXISTS {partition} {location}")
        self._sql(f"ALTER TABLE {table} {partition} SET {location}")
        self._engine.spark.catalog.refreshTable(table)
        self._delete_versions(period, but=version)

    def _versions(self, period: str) -> str:
        described = self._sql(f"DESCRIBE TABLE EXTENDED {self._name}").collect()
        location = next(row[1] for row in reversed(described) if row[0] == "Location")
        return f"{location.rstrip('/')}/{VERSIONS}/{period}"

    def _delete_versions(self, period: str, but: str | None = None) -> None:
        files, folder = self._engine.files, self._versions(period)
        with explained(folder, "Its old files must go, so run where that folder can be reached."):
            for version in files.names(folder):
                if version != but:
                    files.delete(f"{folder}/{version}")


def _plainly_named(rows: DataFrame) -> DataFrame:
    """A column such as `purity_Post Code` has an attribute's name, which catalogs may refuse.

    Where letters are lost, or two names would coincide, a hash keeps each the same in every month.
    """
    plain = [re.sub(r"[^a-z0-9_]", "_", column.lower()) for column in rows.columns]

    def unique(column: str, name: str) -> Column:
        is_clear = column == name or (column.isascii() and plain.count(name) == 1)
        return quoted(column).alias(
            name if is_clear else f"{name}_{zlib.crc32(column.encode()):08x}"
        )

    return rows.select(*map(unique, rows.columns, plain))


def _declared(columns: dict[str, str]) -> str:
    return ", ".join(f"{sql_name(name)} {kind}" for name, kind in columns.items())


def _partition(period: str) -> str:
    return f"PARTITION ({PERIOD} = {sql_text(period)})"
