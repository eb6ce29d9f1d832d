"""Choose how to reach a run folder or an output file, without starting an engine."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from callweave.engines.machine import is_submitted
from callweave.storage.arrow_files import S3_SCHEMES, ArrowFiles
from callweave.storage.files import Files
from callweave.storage.paths import scheme_of

# Where Spark looks for Hadoop's settings, highest priority first. Each entry is an environment
# variable that names a folder, and a subfolder of it.
HADOOP_SETTINGS = (
    ("SPARK_CONF_DIR", ""),
    ("SPARK_HOME", "conf"),
    ("HADOOP_CONF_DIR", ""),
    ("YARN_CONF_DIR", ""),
)
OBJECT_STORES = (*S3_SCHEMES, "gs", "abfs", "abfss")  # pyarrow reaches these without Java


def files_at(path: str) -> Files:
    """Return the file access that suits a path: pyarrow's where possible, and otherwise Hadoop's.

    pyarrow is preferred because it needs no Java. It serves local paths, and object stores with
    two exceptions, which go to Hadoop: a scheme that Hadoop has settings for, and any scheme but
    `s3` while Spark's JVM is running.
    """
    scheme = scheme_of(path)
    if scheme == "file":
        return ArrowFiles()
    has_hadoop_settings = any(name.startswith(f"fs.{scheme}.") for name in hadoop_settings())
    if scheme in OBJECT_STORES and not (
        has_hadoop_settings or (scheme != "s3" and _has_java_running())
    ):
        return ArrowFiles()
    from callweave.engines.classic.hadoop_files import files_without_session

    return files_without_session()


def on_default_file_system(path: str) -> str:
    """Put a bare absolute path on Hadoop's default file system, unless it exists on this machine.

    On a cluster's edge node, `run --out /lake/run` writes to HDFS, so commands that read
    `/lake/run` must look there too. Any other path is returned unchanged.
    """
    default = default_file_system()
    is_elsewhere = scheme_of(default) != "file" and path.startswith("/") and not Path(path).exists()
    return default.rstrip("/") + path if is_elsewhere else path


def default_file_system() -> str:
    """Return the URI of Hadoop's default file system, or `file:/` if none is configured."""
    settings = hadoop_settings()
    return settings.get("fs.defaultFS") or settings.get("fs.default.name") or "file:/"


def hadoop_settings() -> dict[str, str]:
    """Read Hadoop's settings from `core-site.xml` and `spark-defaults.conf`, without Java.

    Of the second file, only the `spark.hadoop.` lines count. Unreadable files are ignored.
    """
    settings: dict[str, str] = {}
    folders = [Path(os.environ[name], sub) for name, sub in HADOOP_SETTINGS if os.environ.get(name)]
    for folder in reversed(folders):  # the highest priority is read last, and overwrites the rest
        with suppress(OSError, ElementTree.ParseError):
            for setting in ElementTree.parse(folder / "core-site.xml").iterfind("property"):
                settings[setting.findtext("name", "").strip()] = setting.findtext(
                    "value", ""
                ).strip()
        with suppress(OSError):
            lines = (folder / "spark-defaults.conf").read_text(errors="replace")
            settings |= dict(re.findall(r"(?m)^\s*spark\.hadoop\.([^\s=]+)[ \t=]+(\S+)", lines))
    return settings


def _has_java_running() -> bool:
    context_class = getattr(sys.modules.get("pyspark"), "SparkContext", None)
    return is_submitted() or bool(context_class and context_class._active_spark_context)
