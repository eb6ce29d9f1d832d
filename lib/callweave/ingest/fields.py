"""Cut a source into records: `file`, `raw`, `is_whole`, and a column for each role it has.

Text is read as lines and split here. Spark's CSV reader counts malformed rows differently with
the columns selected, and cannot keep the row as it was written.
"""

import re

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from callweave.ingest.layout import WHITESPACE, Layout, Source
from callweave.storage.files import literal

FILE = "_metadata.file_path"
BLANKS = " \t\u00a0\ufeff"


def read_records(spark: SparkSession, source: Source) -> DataFrame:
    paths = [literal(file.path) for file in source.files]
    if source.layout.container == "parquet":
        return table_records(spark.read.parquet(*paths), source.layout, F.col(FILE))
    if source.layout.container == "gml":
        return _gml_records(spark.read.text(paths, wholetext=True))
    return _text_records(spark.read.text(paths), source.layout)


def table_records(table: DataFrame, layout: Layout, file: Column) -> DataFrame:
    used = {role: quoted(layout.columns[index]) for role, index in layout.roles}
    return table.select(
        file.alias("file"),
        F.to_json(F.struct(*used.values())).alias("raw"),
        F.lit(True).alias("is_whole"),
        *(column.alias(role) for role, column in used.items()),
    )


def quoted(name: str) -> Column:
    """The column with exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def split_cells(line: Column, separator: str) -> Column:
    if separator == WHITESPACE:
        return F.split(F.btrim(line, F.lit(BLANKS)), r"[ \t]+")
    mark = re.escape(separator) if separator == "|" else separator
    cell = rf'{mark}( *+"[^"]*+(?:""[^"]*+)*+" *+(?={mark}|$)|[^{mark}]*+)'
    with_quotes = F.regexp_extract_all(F.concat(F.lit(separator), line), F.lit(cell), 1)
    return F.when(line.contains('"'), with_quotes).otherwise(F.split(line, mark))


def unquoted(cell: Column) -> Column:
    text = F.trim(cell)
    inside = F.replace(text.substr(F.lit(2), F.length(text) - 2), F.lit('""'), F.lit('"'))
    return F.when(text.startswith('"') & text.endswith('"'), inside).otherwise(text)


def is_data(line: Column, preamble: frozenset[str]) -> Column:
    """Not blank, not a row of empty cells, and not a title or header."""
    is_blank = F.btrim(line, F.lit(BLANKS + ',;|"')) == ""
    repeated = sorted({mark + text for text in preamble for mark in ("", "\ufeff")})
    return ~is_blank & ~line.isin(repeated)


def _text_records(lines: DataFrame, layout: Layout) -> DataFrame:
    raw = F.col("raw")
    rows = lines.select(F.col(FILE).alias("file"), F.col("value").alias("raw"))
    rows = rows.where(is_data(raw, layout.preamble) & ~_is_comment(raw, layout))
    cells = rows.withColumn("cells", split_cells(raw, layout.separator))
    return cells.select(
        "file",
        "raw",
        (F.size("cells") == len(layout.columns)).alias("is_whole"),
        *(unquoted(F.get("cells", index)).alias(role) for role, index in layout.roles),
    )


def _is_comment(line: Column, layout: Layout) -> Column:
    text = F.ltrim(line)
    is_marked = text.startswith("#") | text.startswith("%")
    if layout.kind == "edges":
        return is_marked
    # A dialled string can start with #, so a marked line with a row's shape is a row.
    is_shaped = F.size(split_cells(line, layout.separator)) == len(layout.columns)
    return is_marked & (text.startswith("# ") | ~is_shaped)


def _gml_records(documents: DataFrame) -> DataFrame:
    def value_of(key: str) -> Column:
        own = F.regexp_replace("raw", r"(?<!^)\b\w+\s*\[[^\[\]]*\]", "")  # not a nested block's
        return unquoted(F.regexp_extract(own, rf'\b{key}\s+("[^"]*"|[^\s\]]+)', 1))

    edge = r'"[^"]*+"|(\bedge\s*\[(?:"[^"]*+"|[^\[\]"]++|\[[^\]]*+\])*+\])'
    blocks = documents.select(
        F.col(FILE).alias("file"),
        F.explode(F.regexp_extract_all("value", F.lit(edge), 1)).alias("raw"),
    )
    return blocks.where(F.col("raw") != "").select(
        "file",
        "raw",
        F.lit(True).alias("is_whole"),
        value_of("source").alias("caller"),
        value_of("target").alias("callee"),
        value_of("(?:weight|value)").alias("weight"),
    )
