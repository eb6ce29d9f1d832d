"""Open a file of any kind far enough to see its first rows."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from callweave.decoding import decode_text, detect_encoding, is_wide_encoding
from callweave.errors import InputError, explain_os_errors
from callweave.ingest.containers import archive, graph_files, limits
from callweave.ingest.containers.lines import BLANKS, FILLER, is_comment, split_line
from callweave.ingest.containers.shape import Container, Shape
from callweave.ingest.containers.workbook import WORKBOOK_MAGIC, sheets_of
from callweave.storage.files import Files
from callweave.storage.lake.snapshot import stored_names
from callweave.storage.parquet import arrow_schema, open_parquet
from callweave.storage.paths import File

# The remedy that every message about a damaged file gives.
DAMAGE_REMEDY = "Restore it, or leave it out."
# Captures a GML `edge [...]` block. Quoted strings match uncaptured, so their contents are skipped.
GML_EDGE = r'"[^"]*+"|(\bedge\s*\[(?:"[^"]*+"|[^\[\]"]++|\[[^\]]*+\])*+\])'
# What to remove from an edge's block to leave its own keys: its opening, and the blocks within it.
GML_NESTED_BLOCK = r"^edge\s*\[|\b\w+\s*\[[^\[\]]*\]"
GML_VALUES = [rf'\b{key}\s+("[^"]*|[^\s\]]+)' for key in ("source", "target", "(?:weight|value)")]
# The first bytes of each kind of compressed file, and the ending that its name needs.
COMPRESSION_MAGIC = {b"\x1f\x8b": ".gz", b"BZh9": ".bz2", b"\x28\xb5\x2f\xfd": ".zst"}


@dataclass(frozen=True)
class Sample:
    """The first rows of one file, sheet or table, from which its layout is detected.

    Attributes:
        shape: What is known so far of how the rows are stored. Detection fills in the rest.
        lines: The first non-blank lines of a text file, or all of them if it `is_converted`.
        text: The sampled text unsplit, for GML and for records that span lines.
        read_columns: For a typed table, a function that reads the first rows of the named columns.
        sheet: The sheet's name, if the file is a workbook.
        is_converted: Whether the driver has read the whole file, since the engines cannot.
        partition_values: For each partition column that may be used, its distinct values
            throughout the log.
    """

    file: File
    shape: Shape
    lines: Sequence[str] = ()
    text: str = ""
    read_columns: Callable[[list[str]], pa.Table] | None = field(default=None, repr=False)
    sheet: str = ""
    is_converted: bool = False
    partition_values: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def place(self) -> str:
        """The name of the file, and of the sheet if any, with which messages begin."""
        return f"{self.file.name}, sheet {self.sheet}" if self.sheet else self.file.name

    @property
    def first_line(self) -> str:
        """The first line that is not a title, a header or a comment."""
        return self._rows[0][0]

    def column(self, at: int) -> list[str]:
        """Return the text of column `at` in each sampled row that has a valid number of fields.

        Empty values are kept, so the lists of different columns line up. The apostrophes by which
        spreadsheets mark a number as text are removed.
        """
        if at < self.shape.width:
            return self._columns[at]
        return [self.file.partition[self.shape.columns[at]] or ""] * len(self._columns[0])

    def values(self, at: int) -> list[str]:
        """Return the non-empty sampled values of column `at`.

        For a partition column, which is constant within a file, return its values across the log.
        """
        if at < self.shape.width:
            return list(filter(None, self._columns[at]))
        return list(self.partition_values[self.shape.columns[at]])

    def with_partition_columns(self) -> "Sample":
        """Return the sample with its partition columns appended to the file's own columns.

        Call this once the file's own columns are named. Names that it already has are skipped.
        """
        shape = self.shape
        own_names = {name.lower() for name in self.shape.columns}
        added = tuple(name for name in self.partition_values if name.lower() not in own_names)
        if not added:
            return self
        # Text files have no types, and keep none.
        types = shape.types and shape.types + ("string",) * len(added)
        wider = replace(shape, columns=shape.columns + added, types=types, partitions=len(added))
        return replace(self, shape=wider)

    @cached_property
    def _columns(self) -> list[list[str]]:
        """The sampled text of each of the file's own columns. Nested columns are left blank."""
        names = self.shape.stored_names or self.shape.columns[: self.shape.width]
        if self.read_columns:
            typed_names = zip(names, self.shape.types, strict=False)
            # Arrow writes nested types with angle brackets, as in `list<item: string>`.
            flat = (name for name, kind in typed_names if "<" not in kind)
            rows = _plain_rows(self.read_columns(sorted(set(flat))))
            return [[_text(row.get(name)).strip("'") for row in rows] for name in names]
        widths = (len(names), *self.shape.other_widths)
        # Pad the rows, since a valid one may have fewer fields than there are columns.
        padded_rows = [cells + [""] * len(names) for _, cells in self._rows if len(cells) in widths]
        return [
            [cells[at].strip(BLANKS).strip("'") for cells in padded_rows]
            for at in range(len(names))
        ]

    @cached_property
    def _rows(self) -> list[tuple[str, list[str]]]:
        """Each sampled record of a text file or sheet, as its text and its fields."""
        return list(self._split_records())

    def _split_records(self) -> Iterator[tuple[str, list[str]]]:
        """Yield the text and the fields of each sampled GML edge, JSON line or delimited row."""
        if self.shape.container == "gml":
            for block in list(filter(None, re.findall(GML_EDGE, self.text)))[: limits.SAMPLE_ROWS]:
                edge_fields = re.sub(GML_NESTED_BLOCK, "", block)
                # Take the source, target and weight, each as "" if the edge has none.
                yield (
                    block,
                    [
                        [*re.findall(pattern, edge_fields), ""][0].lstrip('"')
                        for pattern in GML_VALUES
                    ],
                )
            return
        for line in self.lines[: limits.SAMPLE_ROWS]:
            if self.shape.container == "json":
                values = _json_object(line)
                yield line, [_text(values.get(path)) for path in self.shape.paths if values]
            elif line not in self.shape.preamble and not is_comment(line):
                yield line, split_line(line, self.shape.separator)


def samples_of(files: Files, file: File, legacy_encoding: str | None) -> list[Sample]:
    """Read the start of a file, and recognise its container from the contents.

    Args:
        legacy_encoding: The code page of text that is not Unicode, or None for the default.

    Returns:
        One sample for a file, one for each sheet or member of an archive, or none if it is empty.

    Raises:
        InputError: The file is damaged, too large, or of a kind that cannot be read.
    """
    claims_format = file.compression or Path(file.path).suffix in (".parquet", ".orc", ".xlsx")
    if not file.size and claims_format:
        raise InputError(
            f"{file.name}: the file has no bytes, so it was cut short. {DAMAGE_REMEDY}"
        )
    with explain_os_errors(file.name, DAMAGE_REMEDY):
        head = files.head(file, limits.SAMPLE_BYTES) if file.size else b""
    # A text file may begin with the same letters, as a header such as ORC_ID does.
    if head.startswith((b"PAR1", b"ORC")) and not _is_text(head[:1000].decode("latin-1")):
        return [_table_sample(files, file, "parquet" if head.startswith(b"PAR1") else "orc")]
    if head.startswith(WORKBOOK_MAGIC):
        what, remedy = "a workbook or a zip archive", "Unpack it, or save it as CSV."
        limits.check_size(file, file.size, limits.WORKBOOK_BYTES, what, remedy)
        with explain_os_errors(file.name, DAMAGE_REMEDY), files.open(file) as stream:
            return _packed_samples(file, stream.read(file.size), legacy_encoding)
    if file.compression in ("gzip", "zstd"):
        what, remedy = "a compressed file, which cannot be split,", "Unpack it, or cut it in parts."
        limits.check_size(file, file.size, limits.UNSPLITTABLE_BYTES, what, remedy)
    encoding = detect_encoding(head, legacy_encoding)
    if graph_files.parser_for(decode_text(head, encoding)):
        with explain_os_errors(file.name, DAMAGE_REMEDY):
            whole = (
                files.head(file, limits.DOCUMENT_BYTES + 1)
                if head[limits.SAMPLE_BYTES - 1 :]
                else head
            )
        limits.check_size(
            file, len(whole), limits.DOCUMENT_BYTES, "a graph file", "Save it as CSV."
        )
        return _with_rows([_whole_text_sample(file, whole, encoding)])
    return _with_rows([_text_sample(file, head, encoding)])


def _with_rows(samples: Iterable[Sample]) -> list[Sample]:
    return [sample for sample in samples if not all(map(is_comment, sample.lines))]


def _packed_samples(file: File, content: bytes, legacy_encoding: str | None) -> list[Sample]:
    """Return a sample with all the lines of each sheet of a workbook, or member of an archive."""
    if not archive.is_archive(file, content):
        shape, sheets = Shape("workbook", separator=","), sheets_of(file, content)
        return _with_rows(
            Sample(file, shape, rows, sheet=n, is_converted=True) for n, rows in sheets
        )
    samples = []
    for member, data in archive.members_of(file, content):
        if data.startswith((b"PAR1", *WORKBOOK_MAGIC, *COMPRESSION_MAGIC)):
            raise InputError(f"{member.name}: only text is read from a zip archive. Unpack it.")
        encoding = detect_encoding(data[: limits.SAMPLE_BYTES], legacy_encoding)
        samples.append(_whole_text_sample(member, data, encoding))
    return _with_rows(samples)


def _whole_text_sample(file: File, data: bytes, encoding: str) -> Sample:
    text = decode_text(data, encoding)
    if parser := graph_files.parser_for(text):
        lines = graph_files.as_lines(file.name, text, parser)
        return Sample(file, Shape("text", separator=","), lines, is_converted=True)
    sample = _text_sample(file, data[: limits.SAMPLE_BYTES], encoding)
    lines = [text] if sample.shape.container == "gml" else _lines_of(text)
    return replace(sample, lines=lines, text=text, is_converted=True)


def _lines_of(text: str) -> list[str]:
    return [line for line in re.split(r"\r\n|\r|\n", text) if line.strip(FILLER)]


def _text_sample(file: File, head: bytes, encoding: str) -> Sample:
    """Decode a file's first bytes into a sample of GML, JSON Lines or delimited text.

    A last line that the sample cuts short is dropped.

    Raises:
        InputError: The bytes are compressed, binary or one JSON document, or a line or a GML file
            is too long.
    """
    for magic, ending in COMPRESSION_MAGIC.items():
        if head.startswith(magic):
            raise InputError(
                f"{file.name}: the file is compressed, and it is unpacked only if it is "
                f"compressed once and its name ends in {ending}. Rename it, or unpack it."
            )
    text = decode_text(head, encoding)
    if not _is_text(text):
        raise InputError(
            f"{file.name}: the file is damaged, or is not text, Parquet, ORC or a workbook. "
            f"{DAMAGE_REMEDY}"
        )
    if re.match(r'\s*(\[\s*\{|\{\s*\n|\{\s*"[^"]*"\s*:\s*\[\s*\{)', text):
        raise InputError(
            f"{file.name}: the file is one JSON document. Save it as JSON Lines, one call a line."
        )
    if re.match(r"\s*(<\?xml|<!DOCTYPE|<html|<[\w:]+(\s[^<>]*)?>\s*<\w)", text):
        raise InputError(
            f"{file.name}: the file is XML, of which only GraphML is read. Save it as CSV, with a "
            "row for each call."
        )
    # A full sample probably ends in the middle of a line.
    if len(head) == limits.SAMPLE_BYTES and not _is_gml(text):
        last_line_end = max(text.rfind("\n"), text.rfind("\r"), 0)
        if len(text) - last_line_end > len(text) / 2:
            raise InputError(
                f"{file.name}: a line is longer than {limits.LINE_BYTES // 1024} KiB. "
                "Give a file with one record a line."
            )
        text = text[:last_line_end]
    lines = _lines_of(text)
    # Only the reader of UTF-16 and UTF-32 must be told if lines end in a bare carriage return.
    line_end = "\r" if is_wide_encoding(encoding) and "\r" in text and "\n" not in text else "\n"
    shape = partial(Shape, encoding=encoding, line_end=line_end)
    if _is_gml(text):
        remedy = "Save its edges as an edge list."
        limits.check_size(file, file.size, limits.DOCUMENT_BYTES, "a GML file", remedy)
        return Sample(file, shape("gml", ("source", "target", "weight")), lines, text)
    if any(map(_json_object, lines[:2])):
        paths = sorted(
            {path for line in lines[: limits.SAMPLE_ROWS] for path in _json_object(line)}
        )
        # A key that is an object in some rows and null in others is no column of its own.
        parents = {path[:depth] for path in paths for depth in range(len(path))}
        paths = [path for path in paths if path not in parents][: limits.COLUMNS]
        return Sample(file, shape("json", tuple(map(".".join, paths)), paths=tuple(paths)), lines)
    return Sample(file, shape("text"), lines, text)


def _table_sample(files: Files, file: File, container: Container) -> Sample:
    """Sample a Parquet or ORC file, reading its schema at once and its rows only on demand.

    The file is read with pyarrow, because asking Spark would start a job for every file.
    """

    @contextmanager
    def opened() -> Iterator[Any]:
        """Open the file with pyarrow, and report a failure to read it as an `InputError`."""
        from pyarrow import orc

        try:
            with files.open(file) as stream:
                if container == "orc":
                    yield orc.ORCFile(stream)
                else:
                    yield open_parquet(stream)
        except (OSError, pa.ArrowException):
            raise InputError(
                f"{file.name}: the file is damaged or cut short. {DAMAGE_REMEDY}"
            ) from None

    def read_columns(names: list[str]) -> pa.Table:
        """Read the first rows of these columns."""
        with opened() as reader:
            if container == "orc":
                batch = reader.read_stripe(0, names) if reader.nstripes else None
            else:
                batch = next(reader.iter_batches(limits.SAMPLE_ROWS, columns=names), None)
        return pa.table(batch or {}).slice(0, limits.SAMPLE_ROWS)

    with opened() as reader:
        schema = reader.schema if container == "orc" else arrow_schema(reader)
    type_names = ["uuid" if kind == pa.uuid() else str(kind) for kind in schema.types]
    shape = Shape(container, columns=tuple(schema.names), types=tuple(type_names))
    # A Delta or Iceberg table may call its columns by other names than its files do.
    if file.entry:
        names = stored_names(file.entry.columns, schema)
        if not names:
            raise InputError(
                f"{file.name}: the file has none of its table's columns. {DAMAGE_REMEDY}"
            )
        types = tuple(type_names[schema.names.index(name)] for name in names.values())
        shape = Shape(container, tuple(names), types, stored_names=tuple(names.values()))
    return Sample(file, shape, read_columns=read_columns)


def _plain_rows(table: pa.Table) -> list[dict[str, Any]]:
    """Convert an Arrow table to a dict for each row, with times as text and durations as integers.

    Python's own `datetime` and `timedelta` cannot hold every value that Arrow can.
    """

    def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_duration(column.type):
            return column.cast(pa.int64())
        return column.cast(pa.string()) if pa.types.is_temporal(column.type) else column

    return pa.table(list(map(plain, table.columns)), table.column_names).to_pylist()


def _text(value: Any) -> str:
    """Format a value from a typed table or JSON as trimmed text, and null as an empty string.

    Whole numbers lose their `.0`. A float too large to be exact is written with an exponent.
    """
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}" if abs(value) < 2**53 else f"{value:E}"
    if isinstance(value, Decimal) and value == value.to_integral_value():
        return f"{value:.0f}"
    if isinstance(value, bytes):
        return decode_text(value, "utf-8")
    return "" if value is None else str(value).strip(BLANKS)


def _json_object(line: str) -> dict[tuple[str, ...], Any]:
    """Parse a line as a JSON object, and return its values by the keys that lead to them.

    Integers are kept as text. The result is empty for any other line, or one beyond the limits.
    """

    def flattened(value: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
        if not isinstance(value, dict) or len(path) == limits.JSON_DEPTH:
            yield path, value
            return
        for key, inner in value.items():
            yield from flattened(inner, (*path, key))

    if (
        not line.lstrip().startswith("{")
        or line.count("{") + line.count("[") > limits.JSON_BRACKETS
    ):
        return {}
    try:
        return dict(flattened(json.loads(line, parse_int=str), ()))
    except (ValueError, RecursionError):
        return {}


def _is_text(text: str) -> bool:
    """Tell whether decoded bytes are text, in which at most 1% are unusual control characters.

    NULs are allowed, because some exports pad with them, unless the file holds nothing readable.
    """
    is_padding = text and not text.strip("\0\ufffd")
    return not is_padding and len(re.findall("[\x01-\x08\x0e-\x19]", text)) <= len(text) / 100


def _is_gml(text: str) -> bool:
    return re.search(r"(?m)^\s*graph\s*\[", text[:4096]) is not None
