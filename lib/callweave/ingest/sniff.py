"""Work out a text file's layout from its first lines."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from callweave.errors import InputError
from callweave.ingest import headers
from callweave.ingest.layout import WHITESPACE, Layout
from callweave.settings.tree import Settings

SAMPLE_BYTES = 256 * 1024
SAMPLE_LINES = 1000
MOST_TITLE_LINES = 30
SEPARATORS = ("\t", ";", ",", "|", WHITESPACE)
EARLIEST_EPOCH = 1e8  # 1973
OTHER_FORMATS = {
    codecs.BOM_UTF16_LE: "UTF-16 text",
    codecs.BOM_UTF16_BE: "UTF-16 text",
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "gzipped, but its name does not end in .gz",
    b"ORC\x11": "ORC",
    b"{": "JSON",
}
GML = Layout(
    "edges", "gml", ("source", "target", "weight"), (("caller", 0), ("callee", 1), ("weight", 2))
)


def sample_lines(place: str, head: bytes) -> list[str]:
    """The whole, non-blank lines among a file's first bytes."""
    found = next((name for mark, name in OTHER_FORMATS.items() if head.startswith(mark)), None)
    if found or b"\0" in head:
        raise InputError(
            f"{place}: the file is {found or 'not UTF-8 text'}. Save it as UTF-8 CSV or as Parquet."
        )
    lines = re.split(r"\r\n|\r|\n", head.decode("utf-8-sig", "replace"))
    if len(head) == SAMPLE_BYTES:
        lines.pop()
        if not lines:
            raise InputError(
                f"{place}: the first line is longer than {SAMPLE_BYTES} bytes. "
                "Give a file with one record a line."
            )
    return [line for line in lines if line.strip(' \t,;|"')]


def split_line(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        return line.split()
    try:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:  # a field past the module's limit is no header and no id
        return [line]


def separator_of(lines: Sequence[str]) -> str:
    """The separator that cuts the most lines into the same number of fields."""

    def agreement(separator: str) -> int:
        widths = Counter(len(split_line(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    return max(SEPARATORS, key=agreement)


def text_layout(place: str, head: bytes, settings: Settings) -> Layout | None:
    """The layout of a text file, or None if it holds nothing but blanks and comments."""
    every_line = sample_lines(place, head)
    lines = [line for line in every_line if not re.match(r"\s*(%|#(?![,;\t|]))", line)]
    lines = lines[:SAMPLE_LINES]
    if not lines:
        return None
    if every_line[0].lower().startswith("%%matrixmarket"):
        return _matrix_market(place, every_line[0], size_line=lines[0])
    if re.search(r"(?m)^\s*graph\s*\[", "\n".join(lines[:MOST_TITLE_LINES])):
        return GML
    for number, line in enumerate(lines[:MOST_TITLE_LINES]):
        for separator in sorted(SEPARATORS, key=lambda s: (s == WHITESPACE, -line.count(s))):
            cells = split_line(line, separator)
            # A title such as "Calls from May to June" names both parties too.
            is_title = separator == WHITESPACE and separator_of(lines[number:]) != WHITESPACE
            if headers.is_header(cells, settings) and not is_title:
                return _with_header(place, lines[: number + 1], separator, settings)
    return _without_known_header(place, lines, settings)


def named_layout(place: str, columns: Sequence[str], settings: Settings) -> Layout:
    """The layout of anything with column names. Callers fill in how it is stored."""
    kind = headers.kind_of(columns, settings)
    if kind == "edges":
        roles = headers.edge_roles(place, columns, settings)
    else:
        roles = headers.call_roles(place, columns, settings.columns)
    unit = 1.0
    if "duration" in roles:
        unit = headers.seconds_per_unit(place, columns[roles["duration"]])
    return Layout(kind, "text", tuple(columns), tuple(roles.items()), seconds_per_unit=unit)


def _with_header(place: str, preamble: list[str], separator: str, settings: Settings) -> Layout:
    layout = named_layout(place, split_line(preamble[-1], separator), settings)
    return replace(layout, separator=separator, preamble=frozenset(preamble))


def _without_known_header(place: str, lines: list[str], settings: Settings) -> Layout:
    separator = separator_of(lines)
    rows = [split_line(line, separator) for line in lines]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    first = next(number for number, row in enumerate(rows) if len(row) == width)
    if _looks_like_names(rows[first], rows[first + 1 :]):
        return _with_header(place, lines[: first + 1], separator, settings)
    if width not in (2, 3) or settings.input.format == "calls":
        raise InputError(
            f"{place}: no header names the calling and called numbers (the first line is: "
            f"{headers.masked(lines[0])[:120]}). Add a header such as caller,callee,start,duration "
            "or name the columns with --set columns.caller=NAME --set columns.callee=NAME"
        )
    roles = {"caller": 0, "callee": 1}
    notes: tuple[str, ...] = ()
    if width == 3:
        meaning: str = settings.input.third_column
        if meaning == "auto":
            is_time = _are_times([row[2] for row in rows if len(row) == 3])
            meaning, other = ("time", "weight") if is_time else ("weight", "time")
            notes = (
                f"The edge list's third column was read as a {meaning}. "
                f"If it is a {other}: --set input.third_column={other}",
            )
        if meaning == "weight":
            roles["weight"] = 2
    return Layout(
        "edges", "text", tuple("123"[:width]), tuple(roles.items()), separator, notes=notes
    )


def _looks_like_names(cells: list[str], later_rows: list[list[str]]) -> bool:
    if any(headers.plain(cell) in headers.KNOWN_NAMES for cell in cells):
        return True
    is_wordy = all(re.search(r"[^\W\d]", cell) for cell in cells)
    numeric = [row for row in later_rows if any(_as_number(cell) is not None for cell in row)]
    return is_wordy and 2 * len(numeric) > len(later_rows)


def _are_times(values: list[str]) -> bool:
    """Dates, epoch seconds and long rising runs are times; other numbers are weights."""
    numbers = [number for value in values if (number := _as_number(value)) is not None]
    if 2 * len(numbers) < len(values):
        return True
    is_rising = numbers == sorted(numbers) and len(set(numbers)) >= 20
    return is_rising or min(numbers) >= EARLIEST_EPOCH


def _as_number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def _matrix_market(place: str, banner: str, size_line: str) -> Layout:
    words = banner.lower().split()
    if "coordinate" not in words or "complex" in words:
        raise InputError(
            f"{place}: only real Matrix Market files in coordinate form list edges. "
            "Save the matrix as a sparse one."
        )
    roles = ("caller", "callee") if "pattern" in words else ("caller", "callee", "weight")
    positions = tuple((role, index) for index, role in enumerate(roles))
    return Layout("edges", "text", roles, positions, WHITESPACE, preamble=frozenset([size_line]))
