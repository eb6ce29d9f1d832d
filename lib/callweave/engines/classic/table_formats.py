"""The jars and settings that give Spark the table formats Delta Lake and Apache Iceberg."""

from collections.abc import Sequence

import pyspark

from callweave.engines.classic.maven import Artifact
from callweave.errors import InputError

DELTA, DELTA_FOR_SPARK_3, UNITY, ICEBERG = "4.4.1", "3.3.3", "0.6.0", "1.12.0"
# The libraries that Delta 4 needs and Spark does not ship.
DELTA_DEPENDENCIES = [
    *(
        Artifact("io.delta", f"delta-{name}", DELTA)
        for name in ("storage", "kernel-api", "kernel-defaults", "kernel-unitycatalog")
    ),
    *(Artifact("io.unitycatalog", f"unitycatalog-{name}", UNITY) for name in ("client", "hadoop")),
]
# The jars of each table format, for each minor version of Spark.
BUILDS = {
    "delta": {
        "3.5": [
            Artifact("io.delta", name, DELTA_FOR_SPARK_3)
            for name in ("delta-spark_2.12", "delta-storage")
        ],
        **{
            spark: [Artifact("io.delta", f"delta-spark_{spark}_2.13", DELTA), *DELTA_DEPENDENCIES]
            for spark in ("4.0", "4.1", "4.2")
        },
    },
    "iceberg": {
        spark: [Artifact("org.apache.iceberg", f"iceberg-spark-runtime-{spark}_{scala}", ICEBERG)]
        for spark, scala in (("3.5", "2.12"), ("4.0", "2.13"), ("4.1", "2.13"))
    },
}
EXTENSIONS = {
    "delta": "io.delta.sql.DeltaSparkSessionExtension",
    "iceberg": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
}
DELTA_CATALOG = "org.apache.spark.sql.delta.catalog.DeltaCatalog"


def artifacts(formats: Sequence[str], spark_version: str = pyspark.__version__) -> list[Artifact]:
    """Return the jars that a version of Spark needs for table formats ("delta", "iceberg").

    Raises:
        InputError: No build of one of the formats is known for that version.
    """
    minor = ".".join(spark_version.split(".")[:2])
    for name in formats:
        if minor not in BUILDS[name]:
            raise InputError(
                f"No build of {name.title()} is known for pyspark {spark_version}, only for "
                f"{', '.join(BUILDS[name])}. Install callweave with: pip install '.[lake]'"
            )
    return [artifact for name in formats for artifact in BUILDS[name][minor]]


def spark_settings(formats: Sequence[str]) -> dict[str, str]:
    """Return the Spark settings that enable these table formats ("delta", "iceberg").

    No Iceberg catalog is configured, since each site names its own.
    """
    settings = {"spark.sql.extensions": ",".join(EXTENSIONS[name] for name in formats)}
    if "delta" in formats:
        settings["spark.sql.catalog.spark_catalog"] = DELTA_CATALOG
    return settings if formats else {}
