"""The SQL settings and file readers that classic Spark and Spark Connect share."""

import codecs
import re
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.decoding import is_wide_encoding
from callweave.engines import parquet_types
from callweave.engines.base import Engine
from callweave.engines.portable.text import column_named
from callweave.errors import InputError
from callweave.storage.long_lines import TooLongError, blocks_of, too_long_error, within_limits
from callweave.storage.parquet import arrow_schema, open_parquet
from callweave.storage.paths import File, escape_glob, is_hidden

# Results depend on these settings, so a run overrides the session's own values.
REQUIRED_SETTINGS = {
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    "spark.sql.legacy.parquet.nanosAsLong": "true",  # pandas writes nanosecond times
    "spark.sql.legacy.javaCharsets": "true",  # allows East Asian code pages
    "spark.sql.legacy.codingErrorAction": "true",  # a stray byte spoils its row, not the run
    "spark.sql.timestampType": "TIMESTAMP_LTZ",
    "spark.sql.parquet.inferTimestampNTZ.enabled": "true",
    "spark.sql.sources.partitionOverwriteMode": "static",  # a stage replaces its tables whole
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",  # as the embedded engine writes
    "spark.sql.maxConcurrentOutputFileWriters": "8",  # a partitioned write then needs no sort
}
# How much compressed text the driver tries out, and what opening a file is counted as.
MAX_BYTES_TRIED, BYTES_PER_OPENING = 2**25, 2**19
FILE_PATH_COLUMN = "_metadata.file_path"
# The next three recognise Spark's error messages.
PATH_IN_ERROR = re.compile(r"while reading file (\S+)\. |(\S+) is not a Parquet file")
UNKNOWN_TYPE = re.compile("UNSUPPORTED_TIME_TYPE|Illegal Parquet type")
DECOMPRESSOR_PACKAGE = "org.apache.hadoop.io.compress"
# Java's names for the encodings whose Python name Java does not know, or takes for another one.
JAVA_CHARSETS = {
    "cp932": "windows-31j",
    "cp949": "ms949",
    "cp950": "ms950",
    "utf-16-be": "UTF-16BE",
    "utf-16-le": "UTF-16LE",
    "utf-32-be": "UTF-32BE",
    "utf-32-le": "UTF-32LE",
}


class SparkEngine(Engine):
    """The base of the classic and Connect engines, which read input with Spark's own readers."""

    def share(self, rows: DataFrame, keys: Sequence[str], *, may_store: bool) -> list[DataFrame]:
        """Shuffle the rows by the keys. Spark reuses a shuffle that two branches have in common.

        The filter is always true. It names every column and is not deterministic, so the optimiser
        can push neither a branch's columns nor its filters through it, and the shuffles stay equal.
        """
        barrier = (F.spark_partition_id() >= 0) | (F.hash(*rows.columns) == 0)
        return [self._shuffled(rows, keys).where(barrier)]

    def _shuffled(self, rows: DataFrame, keys: Sequence[str]) -> DataFrame:
        return rows.repartition(*keys)

    def read_lines(
        self, files: Sequence[File], encoding: str, line_end: str, *, whole: bool
    ) -> DataFrame:
        """Read text files with Spark's text reader, and decode them with SQL expressions."""
        self._refuse_overlong_text(files, whole=whole)
        # Spark's text reader does not decode the bytes, whatever encoding it is given.
        reader, text = self.spark.read.option("wholetext", whole), F.col("value")
        if encoding != "utf-8":
            text = self._decode(text.cast("binary"), encoding)
        if is_wide_encoding(encoding):  # UTF-16 or UTF-32, where a line end takes several bytes
            reader = reader.options(encoding=JAVA_CHARSETS[encoding], lineSep=line_end)
            text = F.btrim(text, F.lit("\r\ufeff"))  # a leftover CR, or the byte order mark
        lines = reader.format("text").load(self._escaped_paths(files))
        return lines.select(F.col(FILE_PATH_COLUMN).alias("file"), text.alias("raw"))

    def read_columns(
        self,
        files: Sequence[File],
        container: str,
        names: Mapping[str, str],
        *,
        numbered: bool = False,
    ) -> DataFrame:
        """Read Parquet or ORC columns with Spark's readers, as `Engine.read_columns` describes.

        Two kinds of column need help: ORC timestamps without a zone, and Parquet types that Spark
        does not know, such as UUID. The files share a schema, so only the first is examined.
        """
        columns = {alias: column_named(name) for alias, name in names.items()}
        if container == "orc":
            zoneless = self._zoneless_orc_columns(files[0])
            columns |= {
                alias: _in_session_time_zone(columns[alias])
                for alias in names
                if names[alias] in zoneless
            }
        reader = self.spark.read.format(container)
        if container == "parquet" and (schema := self._schema_if_unsupported(files[0])):
            wanted = dict.fromkeys(names.values())  # without repeats, in order
            reader = reader.schema(parquet_types.spark_schema([schema.field(n) for n in wanted]))
            columns = {
                alias: parquet_types.format_raw_value(
                    columns[alias], schema.field(names[alias]).type
                )
                for alias in names
            }
        try:
            with self.naming_damaged_files():
                table = reader.load(self._escaped_paths(files))
                _ = table.schema  # a Connect server opens the files only now
        except AnalysisException as error:
            if not (isinstance(error, ParseException) or UNKNOWN_TYPE.search(str(error))):
                raise
            raise InputError(
                f"{files[0].name}: Spark {self.spark.version} does not know the type of one of its "
                "columns, such as ORC's time with a zone. Save that column as text, or use "
                "--engine embedded."
            ) from None
        if numbered:
            columns["position"] = F.col("_metadata.row_index")
        renamed = (column.alias(alias) for alias, column in columns.items())
        return table.select(F.col(FILE_PATH_COLUMN).alias("file"), *renamed)

    def check_inputs(self, files: Sequence[File]) -> None:
        """Refuse a file name that begins with `_` or a dot, or a local one that holds a colon."""
        for file in files:
            name = file.path.rpartition("/")[2]
            if is_hidden(name) or (file.path.startswith("file:") and ":" in name):
                raise InputError(
                    f"{file.name}: Spark cannot read a name with a colon, or a leading _ or dot. "
                    "Rename the file, or use --engine embedded."
                )

    def _run_settings(self, time_zone: str) -> dict[str, str]:
        return super()._run_settings(time_zone) | REQUIRED_SETTINGS

    def _refuse_overlong_text(self, files: Sequence[File], *, whole: bool) -> None:
        """Unpack the smallest compressed files on the driver, and refuse a text beyond the limits.

        Spark's reader has no limit of its own but an executor's memory. A file that unpacks to one
        huge line is small, since it compresses so well.
        """
        packed = sorted((file for file in files if file.compression), key=lambda file: file.size)
        totals = accumulate(file.size + BYTES_PER_OPENING for file in packed)
        for file, total in zip(packed, totals, strict=True):
            if total > MAX_BYTES_TRIED:
                return
            # Other damage is reported when Spark reaches it.
            with suppress(OSError, pa.ArrowException), self.files.open_for_scan(file) as stream:
                blocks = blocks_of(pa.CompressedInputStream(stream, file.compression))
                try:
                    deque(within_limits(blocks, whole=whole), maxlen=0)
                except TooLongError:
                    raise too_long_error(file.name) from None

    def _escaped_paths(self, files: Sequence[File]) -> list[str]:
        """Return the files' paths, escaped because Spark's readers treat every path as a glob."""
        return [escape_glob(self._engine_path(file.path)) for file in files]

    def _decode(self, data: Column, encoding: str) -> Column:
        """Decode a binary column to text.

        A single-byte code page is decoded as Latin-1 and then translated with Python's table, which
        works on any Spark. Other encodings need Java's charset, which a platform may forbid.

        Raises:
            InputError: This Spark cannot decode the encoding.
        """
        decode = codecs.getincrementaldecoder(encoding)("replace").decode
        table = {chr(byte): decode(bytes([byte])) for byte in range(256)}
        # In a single-byte code page, every byte decodes to one character by itself.
        if all(len(character) == 1 for character in table.values()):
            changed = {latin: character for latin, character in table.items() if latin != character}
            text = F.decode(data, "ISO-8859-1")
            return F.translate(text, "".join(changed), "".join(changed.values()))
        charset = JAVA_CHARSETS.get(encoding, encoding)
        try:  # a trial query, so that a forbidden charset fails here with a clear message
            self.spark.range(1).select(F.decode(F.lit(b"0000"), charset)).collect()
        except Exception:
            raise InputError(
                f"This Spark cannot read the encoding {encoding}. "
                "Save the files as UTF-8, or use --engine embedded."
            ) from None
        return F.decode(data, charset)

    def _schema_if_unsupported(self, file: File) -> pa.Schema | None:
        with self.files.open(file) as stream:
            opened = open_parquet(stream)
            is_unsupported = any(
                column.logical_type.type in parquet_types.UNSUPPORTED_TYPES
                for column in opened.schema
            )
            return arrow_schema(opened) if is_unsupported else None

    def _zoneless_orc_columns(self, file: File) -> list[str]:
        from pyarrow.orc import ORCFile

        with self.files.open(file) as stream:
            return [field.name for field in ORCFile(stream).schema if field.type == "timestamp[ns]"]

    def _find_damaged_file(self, message: str, files: Sequence[File]) -> str | None:
        """Return the path of the file that Spark failed to read, or None if no read failed.

        The path comes from the error's message or, failing that, from rereading the compressed
        files.

        Raises:
            InputError: The cause is not damage, but that this Spark cannot decompress `.zst`.
        """
        if "native zStandard library not available" in message:
            raise InputError(
                f"Spark {self.spark.version} unpacks .zst only with Hadoop's native library, which "
                "is missing. Use Spark 4.1 or later, or --engine embedded, or unpack the files."
            ) from None
        if path_match := PATH_IN_ERROR.search(message):
            return unquote(path_match[1] or path_match[2])
        # Spark 3.5 does not say which file a decompressor failed on, so bisect the files.
        suspects = [file for file in files if file.compression and DECOMPRESSOR_PACKAGE in message]
        while len(suspects) > 1:
            first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
            suspects = second if self._is_readable(first) else first
        return suspects[0].path if suspects and not self._is_readable(suspects) else None

    def _is_readable(self, files: Sequence[File]) -> bool:
        """Return whether Spark can read all these text files to their ends."""
        try:
            self.spark.read.text(self._escaped_paths(files)).count()
        except Exception:
            return False
        return True


def _in_session_time_zone(time: Column) -> Column:
    """Reinterpret a zoneless ORC timestamp as a wall-clock time in the session's time zone.

    Spark's ORC reader assumes the time zone of the executor's JVM instead, so the result would
    depend on the machine.
    """
    jvm_zone = F.reflect(F.lit("java.time.ZoneId"), F.lit("systemDefault"))
    return F.to_utc_timestamp(F.from_utc_timestamp(time, jvm_zone), F.current_timezone())
