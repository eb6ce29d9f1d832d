"""A Spark job that only reads a log, sums it by pair and writes it: the baseline for timings."""

import sys

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

if __name__ == "__main__":
    log, out = sys.argv[1:]
    spark = SparkSession.builder.config("spark.sql.shuffle.partitions", "8").getOrCreate()
    schema = "caller string, callee string, start timestamp, duration int, cost double"
    is_text = log.endswith(".csv")
    calls = spark.read.csv(log, schema, header=True) if is_text else spark.read.parquet(log)
    ends = F.least("caller", "callee").alias("src"), F.greatest("caller", "callee").alias("dst")
    sums = (F.sum(name).alias(name) for name in ("duration", "cost") if name in calls.columns)
    calls.groupBy(*ends).agg(F.count("*").alias("calls"), *sums).write.parquet(out)
