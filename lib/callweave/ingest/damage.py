"""Name the file behind a failed read. Executors find one cut short only when they reach its end."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from callweave.errors import InputError
from callweave.storage.paths import File, literal, shown

FAILURES = (Py4JJavaError, PySparkException)
NAMED = re.compile(r"while reading file (\S+)\. |(\S+) is not a Parquet file")
FROM_A_DECOMPRESSOR = "org.apache.hadoop.io.compress"


@contextmanager
def naming_damaged_files(spark: SparkSession, files: Sequence[File] = ()) -> Iterator[None]:
    """Spark 3.5 does not say which file a decompressor failed on, so `files` are searched."""
    try:
        yield
    except FAILURES as error:
        if named := NAMED.search(str(error)):
            path = unquote(named[1] or named[2])
        elif FROM_A_DECOMPRESSOR in str(error):
            path = _first_unreadable(spark, [file.path for file in files if file.compression])
        else:
            raise
        if not path:
            raise
        raise InputError(
            f"{shown(path)}: the file is damaged, cut short or gone. Restore it, or leave it out."
        ) from None


def _first_unreadable(spark: SparkSession, paths: list[str]) -> str:
    def is_readable(some: list[str]) -> bool:
        try:
            spark.read.text(list(map(literal, some))).count()
        except FAILURES:
            return False
        return True

    while len(paths) > 1:
        first, second = paths[: len(paths) // 2], paths[len(paths) // 2 :]
        paths = second if is_readable(first) else first
    return paths[0] if paths and not is_readable(paths) else ""
