"""A script for spark-submit that makes tables with deleted rows, using the real connectors.

Beside each Delta or Iceberg table, it saves the rows that the format's own reader gives.
"""

import sys

from pyspark.sql import SparkSession

ERASED = "34600000007"
ERASE = f"DELETE FROM {{0}} WHERE caller = '{ERASED}' OR callee = '{ERASED}'"
CORRECT = "UPDATE {0} SET duration = duration + 1000 WHERE duration % 7 = 0"
RENAME = ["ALTER TABLE {0} RENAME COLUMN a TO caller", "ALTER TABLE {0} RENAME COLUMN b TO callee"]
ON_READ = {f"write.{verb}.mode": "merge-on-read" for verb in ("delete", "update")}
# The format, the partitioning, the properties, and whether the parties' columns are renamed.
TABLES = {
    "vectors": (
        "delta",
        "site",
        {
            "delta.enableDeletionVectors": "true",
            "delta.columnMapping.mode": "name",
            "delta.checkpointPolicy": "v2",
            "delta.checkpointInterval": "3",
        },
        True,
    ),
    "positions": ("iceberg", "site, months(start)", ON_READ | {"format-version": "2"}, True),
    "puffin": ("iceberg", "days(start)", ON_READ | {"format-version": "3"}, False),
    "equality": ("iceberg", "", {"format-version": "2"}, False),
}


def delete_by_equality(spark, name):
    """Delete a caller's rows with an equality delete file, then add a row that must survive it.

    Flink writes such files. Spark's SQL does not, so this uses Iceberg's Java API.
    """
    iceberg = spark._jvm.org.apache.iceberg
    table = iceberg.spark.Spark3Util.loadIcebergTable(spark._jsparkSession, name)
    schema, ids = table.schema().select(["caller"]), spark._sc._gateway.new_array(spark._jvm.int, 1)
    ids[0] = table.schema().findField("caller").fieldId()
    file = table.io().newOutputFile(f"{table.location()}/data/erased.parquet")
    builder = iceberg.data.GenericFileWriterFactory.Builder(table)
    factory = builder.equalityFieldIds(ids).equalityDeleteRowSchema(schema).build()
    plain = iceberg.encryption.EncryptedFiles.plainAsEncryptedOutput(file)
    writer = factory.newEqualityDeleteWriter(plain, table.spec(), None)
    writer.write(iceberg.data.GenericRecord.create(schema).copy({"caller": ERASED}))
    writer.close()
    table.newRowDelta().addDeletes(writer.toDeleteFile()).commit()
    spark.catalog.refreshTable(name)
    spark.sql(f"INSERT INTO {name} VALUES ('{ERASED}', '34600000001', current_timestamp(), 5, 'x')")


def main(folder):
    """Write each of `TABLES` from the folder's `calls.parquet`, and delete and update some rows."""
    spark = SparkSession.builder.getOrCreate()
    spark.read.parquet(f"{folder}/calls.parquet").createTempView("log")
    for short, (kind, partitions, properties, renames) in TABLES.items():
        name = f"ice.db.{short}" if kind == "iceberg" else f"delta.`{folder}/db/{short}`"
        spark.sql(
            f"CREATE TABLE {name} USING {kind} "
            + (f"PARTITIONED BY ({partitions}) " if partitions else "")
            + f"TBLPROPERTIES ({', '.join(f'{k!r} = {v!r}' for k, v in properties.items())}) AS "
            + ("SELECT caller a, callee b, " if renames else "SELECT caller, callee, ")
            + "start, duration, if(duration % 2 = 0, 'a b:c', '100%+') site FROM log"
        )
        changes = [] if short == "equality" else [*RENAME * renames, ERASE, CORRECT]
        for statement in changes:
            spark.sql(statement.format(name))
        if short == "equality":
            delete_by_equality(spark, name)
        spark.table(name).write.parquet(f"{folder}/read/{short}")


if __name__ == "__main__":
    main(sys.argv[1])
