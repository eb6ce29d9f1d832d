"""Open a file of any kind far enough to see its first rows."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from callweave.decoding import decoded, encoding_of, is_wide
from callweave.errors import InputError, explained
from callweave.ingest.detect import limits
from callweave.ingest.detect.layout import Container, Shape
from callweave.ingest.detect.lines import BLANKS, FILLER, is_comment, split_line
from callweave.ingest.detect.workbook import WORKBOOK_MARKS, sheets_of
from callweave.storage.files import Files
from callweave.storage.lake.snapshot import stored_names
from callweave.storage.parquet import arrow_schema, open_parquet
from callweave.storage.paths import File

DAMAGED = "Restore it, or leave it out."
GML_EDGE = r'"[^"]*+"|(\bedge\s*\[(?:"[^"]*+"|[^\[\]"]++|\[[^\]]*+\])*+\])'
GML_NESTED_BLOCK = r"^edge\s*\[|\b\w+\s*\[[^\[\]]*\]"  # and the edge's own opening
GML_VALUES = [rf'\b{key}\s+("[^"]*|[^\s\]]+)' for key in ("source", "target", "(?:weight|value)")]
COMPRESSED = {b"\x1f\x8b": ".gz", b"BZh9": ".bz2", b"\x28\xb5\x2f\xfd": ".zst"}


@dataclass(frozen=True)
class Sample:
    file: File
    shape: Shape
    lines: Sequence[str] = ()  # the first of a text file; all of a sheet's
    text: str = ""
    read_columns: Callable[[list[str]], pa.Table] | None = field(default=None, repr=False)
    sheet: str = ""
    # For each partition column that may be used, its values throughout the log.
    partition_values: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def place(self) -> str:
        return f"{self.file.name}, sheet {self.sheet}" if self.sheet else self.file.name

    @property
    def first_line(self) -> str:
        """The first line that is no title, header or comment."""
        return self._rows[0][0]

    def column(self, at: int) -> list[str]:
        """A column's text in each whole row, without the apostrophes that guard it."""
        if at < self.shape.width:
            return self._columns[at]
        return [self.file.partition[self.shape.columns[at]] or ""] * len(self._columns[0])

    def values(self, at: int) -> list[str]:
        """Those that are not empty. For a partition column, those of all the log's files."""
        if at < self.shape.width:
            return list(filter(None, self._columns[at]))
        return list(self.partition_values[self.shape.columns[at]])

    def with_partition_columns(self) -> "Sample":
        """Append them, once the file's own columns are known."""
        shape, own = self.shape, {name.lower() for name in self.shape.columns}
        added = tuple(name for name in self.partition_values if name.lower() not in own)
        if not added:
            return self
        types = shape.types and shape.types + ("string",) * len(added)
        wider = replace(shape, columns=shape.columns + added, types=types, partitions=len(added))
        return replace(self, shape=wider)

    @cached_property
    def _columns(self) -> list[list[str]]:
        names = self.shape.stored_names or self.shape.columns[: self.shape.width]
        if self.read_columns:
            kinds = zip(names, self.shape.types, strict=False)
            flat = (name for name, kind in kinds if "<" not in kind)
            rows = _plain_rows(self.read_columns(sorted(set(flat))))
            return [[_text(row.get(name)).strip("'") for row in rows] for name in names]
        widths = (len(names), *self.shape.other_widths)
        whole = [cells + [""] * len(names) for _, cells in self._rows if len(cells) in widths]
        return [[cells[at].strip(BLANKS).strip("'") for cells in whole] for at in range(len(names))]

    @cached_property
    def _rows(self) -> list[tuple[str, list[str]]]:
        return list(self._cells())

    def _cells(self) -> Iterator[tuple[str, list[str]]]:
        if self.shape.container == "gml":
            for block in list(filter(None, re.findall(GML_EDGE, self.text)))[: limits.SAMPLE_ROWS]:
                own = re.sub(GML_NESTED_BLOCK, "", block)
                yield block, [[*re.findall(value, own), ""][0].lstrip('"') for value in GML_VALUES]
            return
        for line in self.lines[: limits.SAMPLE_ROWS]:
            if self.shape.container == "json":
                values = _json_object(line)
                names = self.shape.columns[: self.shape.width] if values else ()
                yield line, [_text(values.get(name)) for name in names]
            elif line not in self.shape.preamble and not is_comment(line):
                yield line, split_line(line, self.shape.separator)


def samples_of(files: Files, file: File, legacy_encoding: str | None) -> list[Sample]:
    """One for a file, one for each sheet of a workbook, and none if there is nothing in it."""
    claims_format = file.compression or Path(file.path).suffix in (".parquet", ".orc", ".xlsx")
    if not file.size and claims_format:
        raise InputError(f"{file.name}: the file has no bytes, so it was cut short. {DAMAGED}")
    with explained(file.name, DAMAGED):
        head = files.head(file, limits.SAMPLE_BYTES) if file.size else b""
    if head.startswith((b"PAR1", b"ORC")) and not _is_text(head[:1000].decode("latin-1")):
        return [_table_sample(files, file, "parquet" if head.startswith(b"PAR1") else "orc")]
    if head.startswith(WORKBOOK_MARKS):
        shape = Shape("workbook", separator=",")
        sheets = (Sample(file, shape, lines, sheet=name) for name, lines in sheets_of(files, file))
        return [sheet for sheet in sheets if not all(map(is_comment, sheet.lines))]
    if file.compression in ("gzip", "zstd"):
        what, remedy = "a compressed file, which cannot be split,", "Unpack it, or cut it in parts."
        limits.check_size(file, file.size, limits.UNSPLITTABLE_BYTES, what, remedy)
    sample = _text_sample(file, head, encoding_of(head, legacy_encoding))
    return [sample] if not all(map(is_comment, sample.lines)) else []


def _text_sample(file: File, head: bytes, encoding: str) -> Sample:
    for mark, ending in COMPRESSED.items():
        if head.startswith(mark):
            raise InputError(
                f"{file.name}: the file is compressed, and it is unpacked only if it is "
                f"compressed once and its name ends in {ending}. Rename it, or unpack it."
            )
    text = decoded(head, encoding)
    if not _is_text(text):
        raise InputError(
            f"{file.name}: the file is damaged, or is not text, Parquet, ORC or a workbook. "
            f"{DAMAGED}"
        )
    if re.match(r'\s*(\[\s*\{|\{\s*\n|\{\s*"[^"]*"\s*:\s*\[\s*\{)', text):
        raise InputError(
            f"{file.name}: the file is one JSON document. Save it as JSON Lines, one call a line."
        )
    if len(head) == limits.SAMPLE_BYTES and not _is_gml(text):
        whole_lines = max(text.rfind("\n"), text.rfind("\r"), 0)
        if len(text) - whole_lines > len(text) / 2:
            raise InputError(
                f"{file.name}: a line is longer than {limits.LINE_BYTES // 1024} KiB. "
                "Give a file with one record a line."
            )
        text = text[:whole_lines]
    lines = [line for line in re.split(r"\r\n|\r|\n", text) if line.strip(FILLER)]
    line_end = "\r" if is_wide(encoding) and "\r" in text and "\n" not in text else "\n"
    shape = partial(Shape, encoding=encoding, line_end=line_end)
    if _is_gml(text):
        remedy = "Save its edges as an edge list."
        limits.check_size(file, file.size, limits.DOCUMENT_BYTES, "a GML file", remedy)
        return Sample(file, shape("gml", ("source", "target", "weight")), lines, text)
    if any(map(_json_object, lines[:2])):
        keys = {key for line in lines[: limits.SAMPLE_ROWS] for key in _json_object(line)}
        return Sample(file, shape("json", tuple(sorted(keys))), lines)
    return Sample(file, shape("text"), lines, text)


def _table_sample(files: Files, file: File, container: Container) -> Sample:
    """Only the footer is read now: asking Spark would start a job for every file."""

    @contextmanager
    def opened() -> Iterator[Any]:
        from pyarrow import orc

        try:
            with files.open(file) as stream:
                if container == "orc":
                    yield orc.ORCFile(stream)
                else:
                    yield open_parquet(stream)
        except (OSError, pa.ArrowException):
            raise InputError(f"{file.name}: the file is damaged or cut short. {DAMAGED}") from None

    def read_columns(names: list[str]) -> pa.Table:
        with opened() as reader:
            if container == "orc":
                batch = reader.read_stripe(0, names) if reader.nstripes else None
            else:
                batch = next(reader.iter_batches(limits.SAMPLE_ROWS, columns=names), None)
        return pa.table(batch or {}).slice(0, limits.SAMPLE_ROWS)

    with opened() as reader:
        schema = reader.schema if container == "orc" else arrow_schema(reader)
    kinds = ["uuid" if kind == pa.uuid() else str(kind) for kind in schema.types]
    shape = Shape(container, tuple(schema.names), tuple(kinds))
    if file.entry:
        names = stored_names(file.entry.columns, schema)
        if not names:
            raise InputError(f"{file.name}: the file has none of its table's columns. {DAMAGED}")
        types = tuple(kinds[schema.names.index(name)] for name in names.values())
        shape = Shape(container, tuple(names), types, stored_names=tuple(names.values()))
    return Sample(file, shape, read_columns=read_columns)


def _plain_rows(table: pa.Table) -> list[dict[str, Any]]:
    """Times as text and durations as counts, which Python's own types cannot always hold."""

    def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_duration(column.type):
            return column.cast(pa.int64())
        return column.cast(pa.string()) if pa.types.is_temporal(column.type) else column

    return pa.table(list(map(plain, table.columns)), table.column_names).to_pylist()


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return f"{value:.0f}" if abs(value) < 2**53 else f"{value:E}"
    if isinstance(value, Decimal) and value == value.to_integral_value():
        return f"{value:.0f}"
    if isinstance(value, bytes):
        return decoded(value, "utf-8")
    return "" if value is None else str(value).strip(BLANKS)


def _json_object(line: str) -> dict[str, Any]:
    try:
        return json.loads(line, parse_int=str) if line.lstrip().startswith("{") else {}
    except (ValueError, RecursionError):
        return {}


def _is_text(text: str) -> bool:
    """Exports pad with a NUL here and there; no text is full of other control codes."""
    is_padding = text and not text.strip("\0\ufffd")
    return not is_padding and len(re.findall("[\x01-\x08\x0e-\x19]", text)) <= len(text) / 100


def _is_gml(text: str) -> bool:
    return re.search(r"(?m)^\s*graph\s*\[", text[:4096]) is not None
