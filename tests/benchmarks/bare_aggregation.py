"""The least that any job must do: read a log, group it by pair, and write the result."""

import sys

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

if __name__ == "__main__":
    spark = SparkSession.builder.config("spark.sql.shuffle.partitions", "8").getOrCreate()
    ends = F.least("caller", "callee").alias("src"), F.greatest("caller", "callee").alias("dst")
    totals = F.count("*").alias("calls"), F.sum("duration").alias("s"), F.sum("cost").alias("c")
    spark.read.parquet(sys.argv[1]).groupBy(*ends).agg(*totals).write.parquet(sys.argv[2])
