"""Classic Spark, in which a JVM runs beside the Python driver.

This is the only package that may use the SparkContext or the JVM. It starts sessions, reaches files
through Hadoop, fetches jars, and builds the bundle for a cluster. What classic Spark shares with
Spark Connect is in `engines.spark`. Start with `engine`.
"""
