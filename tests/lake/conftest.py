import pyspark
import pytest

from callweave import InputError
from callweave.engines.classic import jars, table_formats

FORMATS = ("delta", "iceberg")


@pytest.fixture(scope="session")
def lake_jars():
    """The settings that give Spark both formats, from the jars that `bundle` would add."""
    try:
        artifacts = table_formats.artifacts(FORMATS)
    except InputError:
        pytest.skip(f"Delta and Iceberg are not both built for pyspark {pyspark.__version__}")
    paths = ",".join(str(jars.local_jar(artifact)) for artifact in artifacts)
    return table_formats.spark_settings(FORMATS) | {
        "spark.jars": paths,
        "spark.databricks.delta.snapshotPartitions": 1,
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
    }
