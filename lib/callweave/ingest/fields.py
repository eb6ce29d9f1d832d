"""Cut a source into records: `file`, `raw`, `width`, and a column for each role it has.

Text is read as lines and split here. Spark's CSV reader counts malformed rows differently with
the columns selected, and cannot keep the row as it was written.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.errors import InputError
from callweave.ingest.damage import naming_damaged_files
from callweave.ingest.detect.layout import WHITESPACE, Shape
from callweave.ingest.detect.lines import BLANKS, COMMENT, FILLER, cell_pattern, record_pattern
from callweave.ingest.detect.sample import GML_EDGE, GML_NESTED_BLOCK, GML_VALUES
from callweave.ingest.detect.sources import Source
from callweave.storage.paths import literal

FILE = "_metadata.file_path"
LINES_PER_BUNDLE = 2000
# Where Java's name for an encoding is not Python's, or means another.
JAVA_CHARSETS = {
    "cp874": "windows-874",
    "cp932": "windows-31j",
    "cp949": "ms949",
    "cp950": "ms950",
    "mac-roman": "MacRoman",
    "utf-16-be": "UTF-16BE",
    "utf-16-le": "UTF-16LE",
    "utf-32-be": "UTF-32BE",
    "utf-32-le": "UTF-32LE",
}


def read_records(spark: SparkSession, source: Source) -> DataFrame:
    shape, roles = source.layout.shape, dict(source.layout.roles)
    paths = [literal(file.path) for file in source.files]
    if shape.container in ("parquet", "orc"):
        return table_records(_table(spark, source, paths), shape, roles, F.col(FILE))
    if source.sheet:
        lines = text_table(spark, source.sheet.lines).select(
            F.lit(source.files[0].path.replace("%", "%25")).alias("file"), "raw"
        )
    else:
        lines = _lines(spark, paths, shape)
    if shape.container == "gml":
        return _gml_records(lines)
    rows = lines.where(_is_data(F.col("raw"), shape, source.layout.kind == "edges"))
    cut = _json_cells if shape.container == "json" else _delimited_cells
    return cut(rows, shape, roles)


def table_records(
    table: DataFrame, shape: Shape, roles: Mapping[str, int], file: Column
) -> DataFrame:
    used = {role: quoted(shape.columns[index]) for role, index in roles.items()}
    return table.select(
        file.alias("file"),
        F.lit(len(shape.columns)).alias("width"),
        *(column.alias(role) for role, column in used.items()),
    )


def text_table(spark: SparkSession, lines: Sequence[str]) -> DataFrame:
    """The driver's lines as the column `raw`. They show in no plan, and need no Python worker."""
    jvm: Any = spark._jvm
    starts = range(0, len(lines), LINES_PER_BUNDLE)
    bundles = ["\n".join(lines[start : start + LINES_PER_BUNDLE]) for start in starts]
    held = spark._jsparkSession.createDataset(bundles, jvm.org.apache.spark.sql.Encoders.STRING())
    return DataFrame(held.toDF(), spark).select(F.explode(F.split("value", "\n")).alias("raw"))


def quoted(name: str) -> Column:
    """The column with exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def split_cells(line: Column, separator: str, has_quote: Column) -> Column:
    if separator == WHITESPACE:
        return F.split(F.btrim(line, F.lit(BLANKS)), r"[ \t]+")
    cell = F.lit(cell_pattern(separator))
    with_quotes = F.regexp_extract_all(F.concat(F.lit(separator), line), cell, 1)
    plain = F.split(line, separator.replace("|", r"\|"))
    return F.when(has_quote, with_quotes).otherwise(plain)


def unquoted(cell: Column) -> Column:
    text = F.trim(cell)
    inside = F.replace(text.substr(F.lit(2), F.length(text) - 2), F.lit('""'), F.lit('"'))
    return F.when(text.startswith('"') & text.endswith('"'), inside).otherwise(text)


def _table(spark: SparkSession, source: Source, paths: list[str]) -> DataFrame:
    container, place = source.layout.shape.container, source.files[0].name
    try:
        with naming_damaged_files(spark):
            return spark.read.format(container).load(paths)
    except ParseException:
        raise InputError(
            f"{place}: Spark {spark.version} does not know the type of one of its columns, such as "
            "ORC's time with a zone. Use Spark 4, or save the file as Parquet."
        ) from None


def _lines(spark: SparkSession, paths: list[str], shape: Shape) -> DataFrame:
    """`file` and `raw`, decoded. The text reader itself hands over bytes as they are."""
    is_whole = shape.is_multiline or shape.container == "gml"
    reader, text = spark.read.option("wholetext", is_whole), F.col("value")
    if shape.encoding != "utf-8":
        charset = _java_charset(spark, shape.encoding)
        text = F.decode(text.cast("binary"), charset)
        if shape.encoding.startswith("utf"):  # its line ends are wider than a byte
            reader = reader.options(encoding=charset, lineSep=shape.line_end)
            text = F.btrim(text, F.lit("\r\ufeff"))
    if shape.is_multiline:
        pattern = F.lit(record_pattern(shape.separator))
        text = F.explode(F.regexp_extract_all(F.btrim(text, F.lit("\ufeff")), pattern, 0))
    return reader.format("text").load(paths).select(F.col(FILE).alias("file"), text.alias("raw"))


def _java_charset(spark: SparkSession, encoding: str) -> str:
    name = JAVA_CHARSETS.get(encoding, encoding)
    if not spark._jvm.java.nio.charset.Charset.isSupported(name):  # type: ignore[union-attr]
        raise InputError(f"Java cannot read the encoding {encoding}. Save the files as UTF-8.")
    return name


def _is_data(line: Column, shape: Shape, is_edge_list: bool) -> Column:
    """Not blank, not a row of empty cells, and not a comment, title or header."""
    repeated = sorted({mark + text for text in shape.preamble for mark in ("", "\ufeff")})
    comment = r"^\s*[%#]" if is_edge_list else COMMENT
    starts_with_digit = (line >= "0") & (line < ":")  # spares most rows the dearer tests
    is_filler = (F.btrim(line, F.lit(FILLER)) == "") | line.rlike(comment)
    return (starts_with_digit | line.startswith("+") | ~is_filler) & ~line.isin(repeated)


def _delimited_cells(rows: DataFrame, shape: Shape, roles: Mapping[str, int]) -> DataFrame:
    def cell(index: int) -> Column:
        text = F.get("cells", index)
        return F.when(F.col("has_quote"), unquoted(text)).otherwise(text)

    line = F.col("raw")
    cells = rows.withColumn("has_quote", line.contains('"'))
    cells = cells.withColumn("cells", split_cells(line, shape.separator, F.col("has_quote")))
    return cells.select(
        "file",
        "raw",
        F.size("cells").alias("width"),
        *(cell(index).alias(role) for role, index in roles.items()),
    )


def _json_cells(rows: DataFrame, shape: Shape, roles: Mapping[str, int]) -> DataFrame:
    """Every value is read as text, so long numbers keep their digits."""
    names = {role: shape.columns[index] for role, index in roles.items()}
    keys = [*dict.fromkeys(names.values()), "_damaged"]
    schema = T.StructType([T.StructField(key, T.StringType()) for key in keys])
    cells = F.from_json(
        F.btrim("raw", F.lit(BLANKS)), schema, {"columnNameOfCorruptRecord": keys[-1]}
    )
    is_whole = F.col("cells")[keys[-1]].isNull() & F.col("raw").contains("{")
    return rows.withColumn("cells", cells).select(
        "file",
        "raw",
        F.when(is_whole, len(shape.columns)).otherwise(0).alias("width"),
        *(F.col("cells")[name].alias(role) for role, name in names.items()),
    )


def _gml_records(documents: DataFrame) -> DataFrame:
    found = F.regexp_extract_all("raw", F.lit(GML_EDGE), 1)
    blocks = documents.select("file", F.explode(found).alias("raw")).where(F.col("raw") != "")
    own = F.regexp_replace("raw", GML_NESTED_BLOCK, "")
    values = zip(("caller", "callee", "weight"), GML_VALUES, strict=True)
    return blocks.select(
        "file",
        "raw",
        F.lit(len(GML_VALUES)).alias("width"),
        *(F.regexp_extract(own, pattern, 1).alias(role) for role, pattern in values),
    )
