"""Turn Arrow tables into DataFrames by way of Parquet, as Spark 3.5 cannot do it directly."""

import tempfile
import uuid

import pyarrow.parquet as pq

_folder = tempfile.TemporaryDirectory()


def frame(spark, table):
    pq.write_table(table, path := f"{_folder.name}/{uuid.uuid4()}.parquet")
    return spark.read.parquet(path)
