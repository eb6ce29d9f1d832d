"""Cut a source into records: `file`, `raw`, `width`, and a column for each role it has.

Text is read as lines and split here. Spark's CSV reader counts malformed rows differently with
the columns selected, and cannot keep the row as it was written.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.base import Engine
from callweave.engines.portable.frames import stacked
from callweave.engines.portable.patterns import all_extracted, extracted, matches, rewritten
from callweave.engines.portable.text import quoted
from callweave.errors import InputError
from callweave.ingest.deleted_rows import live_rows
from callweave.ingest.detect import limits
from callweave.ingest.detect.layout import WHITESPACE, Layout, Shape
from callweave.ingest.detect.lines import BLANKS, COMMENT, FILLER, cell_pattern, record_pattern
from callweave.ingest.detect.sample import GML_EDGE, GML_NESTED_BLOCK, GML_VALUES, Sample
from callweave.ingest.detect.sources import Source
from callweave.storage.paths import File

Constants = tuple[tuple[str, str | None], ...]  # roles with one value for a whole file
JSON_NUMBER = r'([{,]\s*"[^"\\]*+(?:\\.[^"\\]*+)*+"\s*:\s*)(-?\d[\d.eE+-]*|NaN|-?Infinity)'
LAST_KEY = "_callweave_whole"
# Half a surrogate pair, as in a message that was cut short, becomes the replacement character.
HALF_SURROGATES = [
    (r"(?i)(\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w)|(\\u)d[89a-f]\w\w", "$1$2\uffff"),
    (r"\\u" + "\uffff", "\ufffd"),
    ("\uffff", ""),
]


def read_records(engine: Engine, source: Source) -> DataFrame:
    """Files that differ in a partition column that has a role are scanned apart."""
    layout, groups = source.layout, defaultdict(list)
    for file in source.files:
        groups[_partition_roles(file, layout)].append(file)
    if len(groups) > limits.PARTITION_SCANS:
        names = {layout.shape.columns[at] for _, at in layout.roles if at >= layout.shape.width}
        raise InputError(
            f"{source.files[0].name}: {' and '.join(sorted(names))} exists only as a partition, "
            f"with {len(groups):,} values, and the limit is {limits.PARTITION_SCANS:,}. Narrow "
            "--period, or register the folder in Spark's catalog and name it as table:DB.NAME."
        )
    return stacked(
        [
            _with_constants(_own_records(engine, replace(source, files=tuple(files))), constants)
            for constants, files in groups.items()
        ]
    )


def _partition_roles(file: File, layout: Layout) -> Constants:
    columns, width = layout.shape.columns, layout.shape.width
    return tuple((role, file.partition[columns[at]]) for role, at in layout.roles if at >= width)


def _own_roles(layout: Layout) -> dict[str, int]:
    return {role: at for role, at in layout.roles if at < layout.shape.width}


def _with_constants(records: DataFrame, constants: Constants) -> DataFrame:
    return records.select("*", *(F.lit(text).cast("string").alias(r) for r, text in constants))


def _own_records(engine: Engine, source: Source) -> DataFrame:
    layout, shape = source.layout, source.layout.shape
    if shape.container in ("parquet", "orc"):
        stored = shape.stored_names or shape.columns
        names = {role: stored[at] for role, at in _own_roles(layout).items()}
        columns = live_rows(engine, source.files, shape.container, names)
        return columns.withColumn("width", F.lit(shape.width))
    if source.sheet:
        return _cut(_with_file(engine.lines_table(source.sheet.lines), source.sheet), layout)
    is_whole = shape.is_multiline or shape.container == "gml"
    lines = engine.read_lines(source.files, shape.encoding, shape.line_end, whole=is_whole)
    if shape.is_multiline:
        records = all_extracted(F.btrim("raw", F.lit("\ufeff")), record_pattern(shape.separator))
        lines = lines.select("file", F.explode(records).alias("raw"))
    return _cut(lines, layout)


def sample_records(engine: Engine, sample: Sample, layout: Layout) -> DataFrame:
    """As `read_records`, for the first rows of one file."""
    if layout.shape.container in ("parquet", "orc"):
        return read_records(engine, Source(layout, (sample.file,))).limit(limits.SAMPLE_ROWS)
    texts = [sample.text] if layout.shape.container == "gml" else sample.lines[: limits.SAMPLE_ROWS]
    records = _cut(_with_file(engine.texts_table(texts), sample), layout)
    return _with_constants(records, _partition_roles(sample.file, layout))


def table_records(name: str, table: DataFrame, layout: Layout) -> DataFrame:
    columns = layout.shape.columns
    return table.select(
        _as_uri(name).alias("file"),
        F.lit(len(columns)).alias("width"),
        *(quoted(columns[at]).alias(role) for role, at in layout.roles),
    )


def split_cells(line: Column, separator: str, has_quote: Column) -> Column:
    if separator == WHITESPACE:
        return F.split(F.btrim(line, F.lit(BLANKS)), r"[ \t]+")
    with_quotes = all_extracted(F.concat(line, F.lit(separator)), cell_pattern(separator))
    plain = F.split(line, separator.replace("|", r"\|"))
    return F.when(has_quote, with_quotes).otherwise(plain)


def unquoted(cell: Column) -> Column:
    text = F.trim(cell)
    between = text.substr(F.lit(2), F.greatest(F.length(text) - 2, F.lit(0)))
    inside = F.replace(between, F.lit('""'), F.lit('"'))
    return F.when(text.startswith('"') & text.endswith('"'), inside).otherwise(text)


def _as_uri(path: str) -> Column:
    return F.lit(path.replace("%", "%25"))


def _with_file(lines: DataFrame, sample: Sample) -> DataFrame:
    return lines.select(_as_uri(sample.file.path).alias("file"), "raw")


def _cut(lines: DataFrame, layout: Layout) -> DataFrame:
    shape = layout.shape
    if shape.container == "gml":
        return _gml_records(lines)
    rows = lines.where(_is_data(F.col("raw"), shape, layout.kind == "edges"))
    cut = _json_cells if shape.container == "json" else _delimited_cells
    return cut(rows, shape, _own_roles(layout))


def _is_data(line: Column, shape: Shape, is_edge_list: bool) -> Column:
    """Not blank, not a row of empty cells, and not a comment, title or header."""
    repeated = sorted({mark + text for text in shape.preamble for mark in ("", "\ufeff")})
    comment = r"^\s*[%#]" if is_edge_list else COMMENT
    starts_with_digit = (line >= "0") & (line < ":")  # spares most rows the dearer tests
    is_filler = (F.btrim(line, F.lit(FILLER)) == "") | matches(line, comment)
    is_row = F.when(starts_with_digit | line.startswith("+"), True).otherwise(~is_filler)
    return is_row & ~line.isin(repeated) if repeated else is_row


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
    """Read JSON Lines, in a way that leaves the engines' parsers nothing to differ on.

    Numbers are quoted first, so that they keep their digits. A last key is added, which a parser
    reaches only if the line is one whole object.
    """
    names = {role: shape.columns[index] for role, index in roles.items()}
    keys = [*dict.fromkeys(names.values()), LAST_KEY]
    schema = T.StructType([T.StructField(key, T.StringType()) for key in keys])
    rewrites = [(JSON_NUMBER, '$1"$2"'), (r"\}[ ,]*$", f',"{LAST_KEY}":""}}')]
    raw = F.col("raw")
    text = F.when(raw.contains("\\u"), rewritten(raw, HALF_SURROGATES)).otherwise(raw)
    line = rewritten(F.btrim(text, F.lit(BLANKS)), rewrites)
    cells = F.from_json(line, schema, {"allowSingleQuotes": "false"})
    is_whole = F.col("cells")[LAST_KEY].isNotNull()
    return rows.withColumn("cells", cells).select(
        "file",
        "raw",
        F.when(is_whole, shape.width).otherwise(0).alias("width"),
        *(F.col("cells")[name].alias(role) for role, name in names.items()),
    )


def _gml_records(documents: DataFrame) -> DataFrame:
    found = all_extracted(F.col("raw"), GML_EDGE)
    blocks = documents.select("file", F.explode(found).alias("raw")).where(F.col("raw") != "")
    own = rewritten(F.col("raw"), [(GML_NESTED_BLOCK, "")])
    values = zip(("caller", "callee", "weight"), GML_VALUES, strict=True)
    return blocks.select(
        "file",
        "raw",
        F.lit(len(GML_VALUES)).alias("width"),
        *(F.btrim(extracted(own, pattern), F.lit('"')).alias(role) for role, pattern in values),
    )
