"""What classic Spark and Spark Connect share: Spark's own settings and readers."""

import codecs
import re
from collections.abc import Mapping, Sequence
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.decoding import is_wide
from callweave.engines import parquet_types
from callweave.engines.base import Engine
from callweave.engines.portable.text import quoted
from callweave.errors import InputError
from callweave.storage.parquet import arrow_schema, open_parquet
from callweave.storage.paths import File, is_hidden, literal

# Results depend on these, so they hold during a run whatever the session says.
REQUIRED_SETTINGS = {
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    "spark.sql.legacy.parquet.nanosAsLong": "true",  # pandas writes nanosecond times
    "spark.sql.legacy.javaCharsets": "true",  # East Asian code pages
    "spark.sql.legacy.codingErrorAction": "true",  # a stray byte spoils its row, not the run
    "spark.sql.timestampType": "TIMESTAMP_LTZ",
    "spark.sql.parquet.inferTimestampNTZ.enabled": "true",
    "spark.sql.sources.partitionOverwriteMode": "static",  # a stage replaces its tables whole
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",  # as the embedded engine writes
}
FILE = "_metadata.file_path"
NAMED_IN_ERROR = re.compile(r"while reading file (\S+)\. |(\S+) is not a Parquet file")
UNKNOWN_TYPE = re.compile("UNSUPPORTED_TIME_TYPE|Illegal Parquet type")
FROM_A_DECOMPRESSOR = "org.apache.hadoop.io.compress"
# Where Java's name for an encoding is not Python's, or means another.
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
    def read_lines(
        self, files: Sequence[File], encoding: str, line_end: str, *, whole: bool
    ) -> DataFrame:
        # The text reader hands over the bytes as they are, whatever it is told of their encoding.
        reader, text = self.spark.read.option("wholetext", whole), F.col("value")
        if encoding != "utf-8":
            text = self._decoded(text.cast("binary"), encoding)
        if is_wide(encoding):
            reader = reader.options(encoding=JAVA_CHARSETS[encoding], lineSep=line_end)
            text = F.btrim(text, F.lit("\r\ufeff"))
        lines = reader.format("text").load(self._patterns(files))
        return lines.select(F.col(FILE).alias("file"), text.alias("raw"))

    def read_columns(
        self,
        files: Sequence[File],
        container: str,
        names: Mapping[str, str],
        *,
        numbered: bool = False,
    ) -> DataFrame:
        columns = {role: quoted(name) for role, name in names.items()}
        if container == "orc":
            zoneless = self._zoneless_orc_columns(files[0])
            columns |= {
                r: _on_the_sessions_clock(columns[r]) for r in names if names[r] in zoneless
            }
        reader = self.spark.read.format(container)
        if container == "parquet" and (odd := self._schema_with_odd_types(files[0])):
            wanted = dict.fromkeys(names.values())
            reader = reader.schema(parquet_types.spark_schema([odd.field(n) for n in wanted]))
            columns = {
                r: parquet_types.as_read(columns[r], odd.field(names[r]).type) for r in names
            }
        try:
            with self.naming_damaged_files():
                table = reader.load(self._patterns(files))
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
        named = (column.alias(role) for role, column in columns.items())
        return table.select(F.col(FILE).alias("file"), *named)

    def check_inputs(self, files: Sequence[File]) -> None:
        for file in files:
            name = file.path.rpartition("/")[2]
            if is_hidden(name) or (file.path.startswith("file:") and ":" in name):
                raise InputError(
                    f"{file.name}: Spark cannot read a name with a colon, or a leading _ or dot. "
                    "Rename the file, or use --engine embedded."
                )

    def _run_settings(self, time_zone: str) -> dict[str, str]:
        return super()._run_settings(time_zone) | REQUIRED_SETTINGS

    def _patterns(self, files: Sequence[File]) -> list[str]:
        return [literal(self._address(file.path)) for file in files]

    def _decoded(self, data: Column, encoding: str) -> Column:
        """Decode a code page of single bytes by Python's table, which any Spark allows."""
        decode = codecs.getincrementaldecoder(encoding)("replace").decode
        table = {chr(byte): decode(bytes([byte])) for byte in range(256)}
        if all(len(meant) == 1 for meant in table.values()):
            changed = {latin: meant for latin, meant in table.items() if latin != meant}
            text = F.decode(data, "ISO-8859-1")
            return F.translate(text, "".join(changed), "".join(changed.values()))
        charset = JAVA_CHARSETS.get(encoding, encoding)
        try:
            self.spark.range(1).select(F.decode(F.lit(b"0000"), charset)).collect()
        except Exception:
            raise InputError(
                f"This Spark cannot read the encoding {encoding}. "
                "Save the files as UTF-8, or use --engine embedded."
            ) from None
        return F.decode(data, charset)

    def _schema_with_odd_types(self, file: File) -> pa.Schema | None:
        """The file's schema, if Spark would refuse to infer it."""
        with self.files.open(file) as stream:
            opened = open_parquet(stream)
            is_odd = any(column.logical_type.type in parquet_types.ODD for column in opened.schema)
            return arrow_schema(opened) if is_odd else None

    def _zoneless_orc_columns(self, file: File) -> list[str]:
        from pyarrow.orc import ORCFile

        with self.files.open(file) as stream:
            return [field.name for field in ORCFile(stream).schema if field.type == "timestamp[ns]"]

    def _damaged_file(self, message: str, files: Sequence[File]) -> str | None:
        if "native zStandard library not available" in message:
            raise InputError(
                f"Spark {self.spark.version} unpacks .zst only with Hadoop's native library, which "
                "is missing. Use Spark 4.1 or later, or --engine embedded, or unpack the files."
            ) from None
        if named := NAMED_IN_ERROR.search(message):
            return unquote(named[1] or named[2])
        # Spark 3.5 does not say which file a decompressor failed on, so search by halves.
        suspects = [file for file in files if file.compression and FROM_A_DECOMPRESSOR in message]
        while len(suspects) > 1:
            first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
            suspects = second if self._is_readable(first) else first
        return suspects[0].path if suspects and not self._is_readable(suspects) else None

    def _is_readable(self, files: Sequence[File]) -> bool:
        try:
            self.spark.read.text(self._patterns(files)).count()
        except Exception:
            return False
        return True


def _on_the_sessions_clock(time: Column) -> Column:
    """ORC's reader takes a time without a zone to be in the zone of the executor's Java."""
    javas_zone = F.reflect(F.lit("java.time.ZoneId"), F.lit("systemDefault"))
    return F.to_utc_timestamp(F.from_utc_timestamp(time, javas_zone), F.current_timezone())
