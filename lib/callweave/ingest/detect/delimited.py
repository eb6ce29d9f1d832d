"""Find the header, the separator and the width of delimited text or a sheet."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise, takewhile

from callweave.errors import InputError
from callweave.ingest.detect import limits
from callweave.ingest.detect.layout import WHITESPACE
from callweave.ingest.detect.lines import (
    FILLER,
    SEPARATORS,
    is_comment,
    record_pattern,
    separator_of,
    split_line,
    usual_width,
)
from callweave.ingest.detect.sample import Sample

SQL_TYPE = re.compile(r"(?i)(tiny|small|big)?int(eger)?|uniqueidentifier|n?(var)?char\(\d+\)|-{3,}")


def with_header(sample: Sample, is_header: Callable[[list[str]], bool]) -> Sample | None:
    """The sample with its columns named by the first line that passes for a header."""
    lines = _uncommented(sample)
    separators = [sample.shape.separator] if sample.shape.separator else SEPARATORS
    for number, line in enumerate(lines[: limits.TITLE_LINES]):
        for separator in sorted(separators, key=lambda s: (s == WHITESPACE, -line.count(s))):
            cells = split_line(line, separator)
            if is_header(cells) and not _is_title(cells, separator, lines[number:]):
                return _headed(sample, lines, number, separator)
    # Some tools write the header as a comment. With spaces, it could be any sentence.
    last = sample.lines[sample.lines.index(lines[0]) - 1]
    separator = sample.shape.separator or separator_of(lines)
    if is_comment(last) and separator != WHITESPACE and last != sample.lines[-1]:
        cells = split_line(last, separator)
        if len(cells) == usual_width(lines, separator) and is_header(cells):
            return _headed(sample, [last, *lines], 0, separator)
    return None


def _is_title(cells: list[str], separator: str, lines: list[str]) -> bool:
    """Both `Calls from May to June` and `From,2026-05-01,To,2026-06-30` name the two parties."""
    is_quoted_whole = cells[0].count('"') == 1
    is_prose = separator == WHITESPACE and (is_quoted_whole or separator_of(lines) != WHITESPACE)
    after_from = (b for a, b in pairwise(cells) if a.lower().strip(":") in ("from", "to"))
    return is_prose or any(re.search(r"\d\d", cell) for cell in after_from)


def without_header(sample: Sample) -> Sample:
    """The sample with its columns called 1, 2, 3 and so on."""
    lines = _uncommented(sample)
    separator = sample.shape.separator or separator_of(lines)
    width = usual_width(lines, separator)
    # Lines of one cell above the first row are titles.
    is_row = (sum(map(bool, split_line(line, separator))) >= min(width, 2) for line in lines)
    first = next((number for number, found in enumerate(is_row) if found), 0)
    columns = [str(number + 1) for number in range(width)]
    return _shaped(sample, columns, separator, lines[: min(first, limits.TITLE_LINES)])


def first_row_as_header(sample: Sample) -> Sample | None:
    """For a sample without a known header: its first row, if that is words above numbers."""
    lines, separator = _uncommented(sample), sample.shape.separator
    rows = [split_line(line, separator) for line in lines]
    whole = [n for n, row in enumerate(rows) if len(row) == len(sample.shape.columns)]
    # A spreadsheet pads its titles to the full width.
    first = next((n for n in whole if 2 * sum(map(bool, rows[n])) > len(rows[n])), whole[0])
    names = [cell for cell in rows[first] if cell not in ("", "#")]
    is_wordy = all(re.match(r"[^\W\d]", name) and not re.search(r"\d{3}", name) for name in names)
    numeric = [
        row for row in rows[first + 1 :] if any(re.match(r"['(]?\+?\d", cell) for cell in row)
    ]
    if is_wordy and 2 * len(numeric) > len(rows) - first - 1:
        return _headed(sample, lines, first, separator)
    return None


def _uncommented(sample: Sample) -> list[str]:
    return [line for line in sample.lines[: limits.SAMPLE_ROWS] if not is_comment(line)] or [
        line for line in sample.lines if not is_comment(line)
    ]


def _headed(sample: Sample, lines: list[str], number: int, separator: str) -> Sample:
    columns, end = split_line(lines[number], separator), number + 1
    below = split_line(lines[end], separator) if end < len(lines) else []
    end += 2 * sum(bool(SQL_TYPE.fullmatch(cell)) for cell in below) > len(columns)
    found = _shaped(sample, columns, separator, lines[:end] + _closing_remarks(sample, separator))
    # Some exports end the rows with a separator and not the header, or the other way round.
    rows = lines[end:]
    width = usual_width(rows, separator)
    ended = sum(row.endswith(separator) for row in rows)
    rows_have_one_more = width == len(columns) + 1 and 2 * ended > len(rows)
    if rows_have_one_more or (width == len(columns) - 1 and not columns[-1]):
        return replace(found, shape=replace(found.shape, other_widths=(width,)))
    return found


def _closing_remarks(sample: Sample, separator: str) -> list[str]:
    """Sentences below the last row. In a file too long for its sample, they are a few rejects."""

    def is_remark(line: str) -> bool:
        is_one_cell = sum(map(bool, split_line(line, separator))) == 1
        return is_one_cell and len(re.findall(r"[^\W\d]{2,}", line)) >= 3

    return list(takewhile(is_remark, reversed(sample.lines[-limits.TITLE_LINES :])))


def _shaped(sample: Sample, columns: list[str], separator: str, preamble: list[str]) -> Sample:
    if len(columns) > limits.COLUMNS:
        raise InputError(
            f"{sample.place}: there are {len(columns):,} columns, and the limit is "
            f"{limits.COLUMNS:,}. Export only the columns that describe the calls."
        )
    shape = replace(
        sample.shape, columns=tuple(columns), separator=separator, preamble=frozenset(preamble)
    )
    return _with_line_breaks(replace(sample, shape=shape))


def _with_line_breaks(sample: Sample) -> Sample:
    """Only a file that is read whole can have line breaks in fields, so it must be small."""
    shape, file = sample.shape, sample.file
    limit = limits.DOCUMENT_BYTES // (10 if file.compression else 1)
    has_open_quote = any(line.count('"') % 2 for line in sample.lines[: limits.SAMPLE_ROWS])
    if shape.separator == WHITESPACE or file.size > limit or not has_open_quote:
        return sample
    records = [
        r for r in re.findall(record_pattern(shape.separator), sample.text) if r.strip(FILLER)
    ]
    broken = [record for record in records if re.search("[\r\n]", record)]
    if broken and all(len(split_line(r, shape.separator)) == len(shape.columns) for r in broken):
        return replace(sample, shape=replace(shape, is_multiline=True), lines=records)
    return sample


@contextmanager
def explaining_fixed_widths(sample: Sample) -> Iterator[None]:
    """If a report that is laid out with spaces is refused, name that as the cause."""
    try:
        yield
    except InputError:
        lines = sample.lines[: limits.SAMPLE_ROWS] if sample.shape.container == "text" else ()
        is_padded = sum("  " in line.strip() for line in lines) > 0.9 * len(lines)
        widths = Counter(len(line.split()) for line in lines)
        is_ragged = max(widths.values(), default=0) < 0.9 * len(lines)
        if is_padded and is_ragged and separator_of(lines) == WHITESPACE:
            raise InputError(
                f"{sample.place}: the columns have fixed widths, and some are blank, so spaces do "
                "not part them. Export the log as CSV, or convert it with pandas.read_fwf."
            ) from None
        raise
