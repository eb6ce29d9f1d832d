"""Split the rows of files and tables into records, with a column for each purpose.

A purpose is what a column means, such as `caller` or `duration`. Besides those columns, whose
values are not yet parsed, a record has its `file`, its number of fields as `width` and, if it was
text, the row as it was written as `raw`.

Text is read as lines and split here. Spark's CSV reader is not used, because its count of
malformed rows depends on the columns selected, and it cannot keep the row as it was written.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.base import Engine
from callweave.engines.portable.frames import union_all
from callweave.engines.portable.patterns import (
    extract_all,
    extract_group,
    matches,
    replace_patterns,
)
from callweave.engines.portable.text import column_named
from callweave.errors import InputError
from callweave.ingest.containers import limits
from callweave.ingest.containers.lines import BLANKS, COMMENT, FILLER, cell_pattern, record_pattern
from callweave.ingest.containers.sample import GML_EDGE, GML_NESTED_BLOCK, GML_VALUES, Sample
from callweave.ingest.containers.shape import WHITESPACE, Shape
from callweave.ingest.deleted_rows import live_rows
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.sources import Source
from callweave.storage.paths import File

Constants = tuple[tuple[str, str | None], ...]  # (purpose, value) pairs that hold for a whole file
# Matches a JSON key with its colon, and then its value if that is a number.
JSON_NUMBER = r'([{,]\s*"[^"\\]*+(?:\\.[^"\\]*+)*+"\s*:\s*)(-?\d[\d.eE+-]*|NaN|-?Infinity)'
LAST_KEY = "_callweave_whole"  # appended to each JSON object, to detect lines that are cut short
# These rewrites turn half an escaped UTF-16 surrogate pair, as in a text message that was cut
# short, into the replacement character.
HALF_SURROGATES = [
    (r"(?i)(\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w)|(\\u)d[89a-f]\w\w", "$1$2\uffff"),
    (r"\\u" + "\uffff", "\ufffd"),
    ("\uffff", ""),
]


def read_records(engine: Engine, source: Source) -> DataFrame:
    """Read files that share a layout into unparsed records.

    A purpose may also come from a partition folder such as `direction=in/`. Files that differ in
    such a value are scanned separately, and the value is added as a constant column.

    Args:
        source: The files and their layout.

    Returns:
        A DataFrame with `file`, `width` (the number of fields), a column for each purpose and,
        except for Parquet and ORC, the row's text as `raw`.

    Raises:
        InputError: The partition folders that have a purpose have too many distinct values.
    """
    layout, groups = source.layout, defaultdict(list)
    for file in source.files:
        groups[_partition_purposes(file, layout)].append(file)
    if len(groups) > limits.PARTITION_SCANS:
        names = {layout.shape.columns[at] for _, at in layout.purposes if at >= layout.shape.width}
        raise InputError(
            f"{source.files[0].name}: {' and '.join(sorted(names))} exists only as a partition, "
            f"with {len(groups):,} values, and the limit is {limits.PARTITION_SCANS:,}. Narrow "
            "--period, or register the folder in Spark's catalog and name it as table:DB.NAME."
        )
    return union_all(
        [
            _with_constants(_read_file_records(engine, _only(source, files)), constants)
            for constants, files in groups.items()
        ]
    )


def _only(source: Source, files: list[File]) -> Source:
    below = tuple(f"{file.path}/" for file in files)
    converted = (s for s in source.converted if f"{s.file.path}/".startswith(below))
    return replace(source, files=tuple(files), converted=tuple(converted))


def _converted_lines(engine: Engine, samples: Sequence[Sample]) -> DataFrame:
    """Send the engine the lines that the driver has read, with the `file` of each."""
    lines = [
        f"{number} " + line.replace("\r", " ").replace("\n", " ")
        for number, sample in enumerate(samples)
        for line in sample.lines
    ]
    parts = F.split("raw", " ", 2)
    paths = F.array(*(_as_uri(s.file.path) for s in samples))
    file = F.get(paths, parts[0].cast("int"))
    return engine.lines_table(lines).select(file.alias("file"), parts[1].alias("raw"))


def _partition_purposes(file: File, layout: Layout) -> Constants:
    """Return the values that a file's partition folders supply, such as `("direction", "in")`.

    Each is paired with its purpose (what it means). In the layout, partition columns are numbered
    after the file's own.
    """
    columns, width = layout.shape.columns, layout.shape.width
    return tuple(
        (purpose, file.partition[columns[at]]) for purpose, at in layout.purposes if at >= width
    )


def _purposes_in_file(layout: Layout) -> dict[str, int]:
    """Map each purpose, such as `caller`, to its column's index, leaving out partition folders."""
    return {purpose: at for purpose, at in layout.purposes if at < layout.shape.width}


def _with_constants(records: DataFrame, constants: Constants) -> DataFrame:
    """Add each `(name, value)` that holds for a whole file as a constant text column."""
    return records.select("*", *(F.lit(text).cast("string").alias(r) for r, text in constants))


def _read_file_records(engine: Engine, source: Source) -> DataFrame:
    """Read files of one layout into records, with a column for each purpose, such as `caller`.

    Purposes that come from partition folders are left for `read_records` to add.
    """
    layout, shape = source.layout, source.layout.shape
    if shape.container in ("parquet", "orc"):
        stored_names = shape.stored_names or shape.columns
        names = {purpose: stored_names[at] for purpose, at in _purposes_in_file(layout).items()}
        columns = live_rows(engine, source.files, shape.container, names)
        return columns.withColumn("width", F.lit(shape.width))
    if source.converted:
        return _split_records(_converted_lines(engine, source.converted), layout)
    # Where a record may span lines, each file is read as one text and split by a pattern.
    as_one_text = shape.is_multiline or shape.container == "gml"
    lines = engine.read_lines(source.files, shape.encoding, shape.line_end, whole=as_one_text)
    if shape.is_multiline:
        records = extract_all(F.btrim("raw", F.lit("\ufeff")), record_pattern(shape.separator))
        lines = lines.select("file", F.explode(records).alias("raw"))
    return _split_records(lines, layout)


def sample_records(engine: Engine, sample: Sample, layout: Layout) -> DataFrame:
    """Read the first rows of one file into records, for `callweave inspect` to show.

    Args:
        sample: The beginning of the file.

    Returns:
        A DataFrame with the same columns as `read_records` gives.
    """
    if layout.shape.container in ("parquet", "orc"):
        return read_records(engine, Source(layout, (sample.file,))).limit(limits.SAMPLE_ROWS)
    texts = [sample.text] if layout.shape.container == "gml" else sample.lines[: limits.SAMPLE_ROWS]
    records = _split_records(_with_file(engine.texts_table(texts), sample), layout)
    return _with_constants(records, _partition_purposes(sample.file, layout))


def table_records(name: str, table: DataFrame, layout: Layout) -> DataFrame:
    """Turn a catalog table or DataFrame into records, by renaming its columns to their purposes.

    A purpose is what a column means, such as `caller`. Tables and files can then be parsed alike.

    Args:
        name: The table's name, which stands in the column `file`.

    Returns:
        A DataFrame with `file`, `width` (the number of columns) and a column for each purpose.
    """
    columns = layout.shape.columns
    return table.select(
        _as_uri(name).alias("file"),
        F.lit(len(columns)).alias("width"),
        *(column_named(columns[at]).alias(purpose) for purpose, at in layout.purposes),
    )


def split_cells(line: Column, separator: str, has_quote: Column) -> Column:
    """Split a line of delimited text into an array of cells, which keep their quotes.

    Args:
        line: The text of a row.
        separator: The delimiter, or `WHITESPACE` for any run of spaces and tabs.
        has_quote: Whether the line holds a double quote. Only such lines need the slower pattern
            that passes over separators inside quotes.
    """
    if separator == WHITESPACE:
        return F.split(F.btrim(line, F.lit(BLANKS)), r"[ \t]+")
    with_quotes = extract_all(F.concat(line, F.lit(separator)), cell_pattern(separator))
    plain = F.split(line, separator.replace("|", r"\|"))
    return F.when(has_quote, with_quotes).otherwise(plain)


def unquoted(cell: Column) -> Column:
    """Trim a CSV cell and, if it is quoted, remove the quotes and undouble those inside it."""
    text = F.trim(cell)
    between = text.substr(F.lit(2), F.greatest(F.length(text) - 2, F.lit(0)))
    inside = F.replace(between, F.lit('""'), F.lit('"'))
    return F.when(text.startswith('"') & text.endswith('"'), inside).otherwise(text)


def _as_uri(path: str) -> Column:
    """Return a path as a literal for the column `file`, escaping `%` as it is escaped in a URI."""
    return F.lit(path.replace("%", "%25"))


def _with_file(lines: DataFrame, sample: Sample) -> DataFrame:
    """Add the column `file` to lines that the driver has read from the sample's file."""
    return lines.select(_as_uri(sample.file.path).alias("file"), "raw")


def _split_records(lines: DataFrame, layout: Layout) -> DataFrame:
    """Split the `raw` text of GML, JSON Lines or delimited files into a column for each purpose.

    Lines that hold no data, such as comments and headers, are dropped.
    """
    shape = layout.shape
    if shape.container == "gml":
        return _gml_records(lines)
    rows = lines.where(_is_data(F.col("raw"), shape, layout.kind == "edges"))
    split = _json_cells if shape.container == "json" else _delimited_cells
    return split(rows, shape, _purposes_in_file(layout))


def _is_data(line: Column, shape: Shape, is_edge_list: bool) -> Column:
    """Test whether a line holds data, and is not blank cells, a comment, a title or a header."""
    # The preamble is the titles and header above the data, with or without a byte-order mark.
    preamble_lines = sorted({mark + text for text in shape.preamble for mark in ("", "\ufeff")})
    comment = r"^\s*[%#]" if is_edge_list else COMMENT
    starts_with_digit = (line >= "0") & (line < ":")  # lets most rows skip the slower tests
    is_filler = (F.btrim(line, F.lit(FILLER)) == "") | matches(line, comment)
    is_row = F.when(starts_with_digit | line.startswith("+"), True).otherwise(~is_filler)
    return is_row & ~line.isin(preamble_lines) if preamble_lines else is_row


def _delimited_cells(rows: DataFrame, shape: Shape, purposes: Mapping[str, int]) -> DataFrame:
    """Split delimited lines into `file`, `raw`, `width` and a column for each of the `purposes`.

    `purposes` maps each, such as `caller`, to the index of its field. `width` counts the fields.
    """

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
        *(cell(index).alias(purpose) for purpose, index in purposes.items()),
    )


def _json_cells(rows: DataFrame, shape: Shape, purposes: Mapping[str, int]) -> DataFrame:
    """Parse JSON Lines into `file`, `raw`, `width` and a text column for each of the `purposes`.

    Each line is first rewritten so that every engine's parser reads it alike. Numbers are quoted,
    so that they keep their digits. A last key is added, which a parser reaches only if the line is
    one whole object. A broken line gets the `width` 0, for which it is later rejected. So does a
    line beyond the limits, which is not parsed.
    """
    paths = {purpose: shape.paths[index] for purpose, index in purposes.items()}
    schema = _json_schema([*paths.values(), (LAST_KEY,)])
    rewrites = [(JSON_NUMBER, '$1"$2"'), (r"\}[ ,]*$", f',"{LAST_KEY}":""}}')]
    brackets = F.length("raw") - F.length(F.translate("raw", "{[", ""))
    is_short = F.octet_length("raw") <= limits.JSON_BRACKETS  # lets most lines skip the count
    is_too_nested = F.when(is_short, False).otherwise(brackets > limits.JSON_BRACKETS)
    is_too_long = F.octet_length("raw") > limits.LINE_BYTES
    rows = rows.withColumn("json", F.when(is_too_long | is_too_nested, "-").otherwise(F.col("raw")))
    raw = F.col("json")
    text = F.when(raw.contains("\\u"), replace_patterns(raw, HALF_SURROGATES)).otherwise(raw)
    line = replace_patterns(F.btrim(text, F.lit(BLANKS)), rewrites)
    cells = F.from_json(line, schema, {"allowSingleQuotes": "false"})
    is_whole = F.col("cells")[LAST_KEY].isNotNull()
    return rows.withColumn("cells", cells).select(
        "file",
        "raw",
        F.when(is_whole, shape.width).otherwise(0).alias("width"),
        *(
            reduce(lambda v, key: v[key], path, F.col("cells")).alias(r)
            for r, path in paths.items()
        ),
    )


def _json_schema(paths: Sequence[tuple[str, ...]]) -> Any:
    """Return the nested type that has text at the end of each path of keys."""
    if not all(paths):
        return T.StringType()
    keys = dict.fromkeys(path[0] for path in paths)
    inner = {key: _json_schema([path[1:] for path in paths if path[0] == key]) for key in keys}
    return T.StructType([T.StructField(key, kind) for key, kind in inner.items()])


def _gml_records(documents: DataFrame) -> DataFrame:
    """Turn each `edge [...]` block of GML documents into a record of caller, callee and weight."""
    edge_blocks = extract_all(F.col("raw"), GML_EDGE)
    blocks = documents.select("file", F.explode(edge_blocks).alias("raw")).where(F.col("raw") != "")
    without_nested = replace_patterns(F.col("raw"), [(GML_NESTED_BLOCK, "")])
    purpose_patterns = zip(("caller", "callee", "weight"), GML_VALUES, strict=True)
    return blocks.select(
        "file",
        "raw",
        F.lit(len(GML_VALUES)).alias("width"),
        *(
            F.btrim(extract_group(without_nested, pattern), F.lit('"')).alias(purpose)
            for purpose, pattern in purpose_patterns
        ),
    )
