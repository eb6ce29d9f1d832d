"""Cut lines of text into fields."""

import re
from collections import Counter
from collections.abc import Sequence

from callweave.ingest.detect.layout import WHITESPACE

SEPARATORS = ("\t", ";", ",", "|", WHITESPACE)
BLANKS = " \t\r\0\x1a\u00a0\ufeff"
# A column called # is no comment, and nor is a dialled #31#.
COMMENT = r"^\s*(?:%|# *$|#[^ ,;\t|\d]|# +[^ ,;\t|])"
QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'
FILLER = BLANKS + ',;|"`'  # a line of nothing else is no row


def split_line(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        return line.split()
    if '"' not in line:
        return [cell.strip(BLANKS) for cell in line.split(separator)]
    cells = (cell.strip(" ") for cell in re.findall(cell_pattern(separator), line + separator))
    return [
        (cell[1:-1].replace('""', '"') if cell[:1] == cell[-1:] == '"' else cell).strip(BLANKS)
        for cell in cells
    ]


def separator_of(lines: Sequence[str]) -> str:
    """The separator that cuts the most lines into the same number of fields.

    Of equals, the first wins, unless another cuts over twice as many fields: a field may hold a few
    semicolons, just as amounts hold commas.
    """

    def agreement(separator: str) -> tuple[int, int]:
        widths = Counter(len(split_line(line, separator)) for line in lines[:200])
        return max(((count, width) for width, count in widths.items() if width > 1), default=(0, 0))

    found = {separator: agreement(separator) for separator in SEPARATORS}
    most = max(count for count, _ in found.values())
    widths = {separator: width for separator, (count, width) in found.items() if count == most}
    # Rows of several widths agree less than the space within each row's time does.
    widths |= {
        separator: width
        for separator, (count, width) in found.items()
        if separator != WHITESPACE and 2 * count > most and width > 2 * max(widths.values())
    }
    widest = max((w for separator, w in widths.items() if separator != WHITESPACE), default=0)
    return next(separator for separator, width in widths.items() if 2 * width >= widest)


def usual_width(lines: Sequence[str], separator: str) -> int:
    widths = Counter(len(split_line(line, separator)) for line in lines)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def is_comment(line: str) -> bool:
    return re.match(COMMENT, line) is not None


def cell_pattern(separator: str) -> str:
    """Matches a field, as group 1, and the separator after it. Append one to the line."""
    return rf"( *+{QUOTED} *+|[^{separator}]*+)[{separator}]"


def record_pattern(separator: str) -> str:
    """Matches a record whose quoted fields may hold line breaks, as group 1, and its line end."""
    field = rf"(?:{QUOTED}|[^{separator}\r\n]*+)"
    return rf"({field}(?:[{separator}]{field})*)(?:[\r\n]|$)"
