"""Find or download the jars that match this Spark, and load GraphFrames into a running session."""

import os
import re
from importlib.metadata import version
from pathlib import Path

import pyspark
from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from callweave.engines.classic.maven import Artifact, central_or_mirror
from callweave.errors import InputError

ENTRY_CLASS = "org.graphframes.GraphFramePythonAPI"
# The Maven group and name of each library that S3A needs. The keys are the names under which
# Hadoop's POM gives their versions.
S3_LIBRARIES = {
    "aws-java-sdk": ("com.amazonaws", "aws-java-sdk-bundle"),
    "aws-java-sdk-v2": ("software.amazon.awssdk", "bundle"),
    "amazon-s3-analyticsaccelerator-s3": (
        "software.amazon.s3.analyticsaccelerator",
        "analyticsaccelerator-s3",
    ),
}


def load_graphframes(spark: SparkSession) -> None:
    """Add the GraphFrames jars to a running session, unless they are on its class path already.

    They are taken from the local cache, or else downloaded.
    """
    if _has_graphframes(spark):
        return
    scala = spark._jvm.scala.util.Properties.versionNumberString()  # type: ignore[union-attr]
    loader = spark._jsparkSession.sessionState().resourceLoader()
    for artifact in graphframes_artifacts(spark.version, scala):
        loader.addJar(local_jar(artifact).as_uri())


def graphframes_artifacts(spark_version: str, scala_version: str) -> list[Artifact]:
    """Return the two GraphFrames jars for a version of Spark and of Scala.

    They are built for each major version of Spark and minor version of Scala, and their own version
    must be that of the installed graphframes-py.
    """
    build = f"spark{spark_version.split('.')[0]}_{'.'.join(scala_version.split('.')[:2])}"
    return [
        Artifact("io.graphframes", f"{name}-{build}", version("graphframes-py"))
        for name in ("graphframes", "graphframes-graphx")
    ]


def for_installed_spark(*, with_s3: bool) -> list[Artifact]:
    """Return the GraphFrames jars, and optionally those of S3A, that match the installed Spark.

    The versions of Scala and Hadoop are read from the names of Spark's own jars, so no session is
    needed.
    """
    home = Path(os.environ.get("SPARK_HOME") or Path(pyspark.__file__).parent)

    def version_of(name: str) -> str:
        return next(home.glob(f"jars/{name}-*.jar")).stem.removeprefix(f"{name}-")

    wanted = graphframes_artifacts(pyspark.__version__, version_of("scala-library"))
    return wanted + (_s3_artifacts(version_of("hadoop-client-api")) if with_s3 else [])


def _s3_artifacts(hadoop: str) -> list[Artifact]:
    """Return hadoop-aws, and the AWS libraries that this version of Hadoop was built against."""
    pom = local_jar(Artifact("org.apache.hadoop", "hadoop-project", hadoop, "pom"))
    versions = dict(re.findall(r"<([\w-]+)\.version>([^<]+)<", pom.read_text("utf-8")))
    # A Hadoop that uses version 2 of the SDK still lists version 1.
    if "aws-java-sdk-v2" in versions:
        del versions["aws-java-sdk"]
    libraries = [
        Artifact(*S3_LIBRARIES[name], versions[name]) for name in S3_LIBRARIES if name in versions
    ]
    return [Artifact("org.apache.hadoop", "hadoop-aws", hadoop), *libraries]


def local_jar(artifact: Artifact) -> Path:
    """Return the path of an artifact on this machine, downloading it into the cache if necessary.

    callweave's own cache is searched first, and then Maven's local repository.

    Raises:
        InputError: The download failed.
    """
    cached = _cache_folder() / artifact.filename
    for path in (cached, Path.home() / ".m2" / "repository" / artifact.path):
        if path.is_file():
            return path
    repository = central_or_mirror()
    try:
        repository.download(artifact, cached)
    except OSError as error:
        raise InputError(
            f"Could not fetch {artifact.filename} from {repository.host} ({error}). "
            f"Copy it to {cached.parent}, pass it to spark-submit with --jars, or name a mirror "
            "in ~/.m2/settings.xml. To do without GraphFrames: --set components.engine=driver. "
            "Spark 3.5 is known to work with graphframes-py 0.11."
        ) from None
    return cached


def _cache_folder() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root, "callweave", "jars").absolute()


def _has_graphframes(spark: SparkSession) -> bool:
    """Return whether the session's JVM can already load GraphFrames."""
    thread = spark._jvm.Thread.currentThread()  # type: ignore[union-attr]
    try:
        thread.getContextClassLoader().loadClass(ENTRY_CLASS)
    except Py4JJavaError:
        return False
    return True
