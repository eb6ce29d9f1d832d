"""A table as CSV in which no cell is taken for a formula, and no id for a number."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import write_csv

BYTE_ORDER_MARK = "\ufeff".encode()  # without it, Excel reads UTF-8 as a code page
MOST_ROWS = 2**20 - 1  # of a sheet, below the header


def write_spreadsheet(table: pa.Table, file: BinaryIO) -> None:
    names = _as_text(pa.array(table.column_names)).to_pylist()
    file.write(BYTE_ORDER_MARK)
    write_csv(pa.table(list(map(_safe, table.columns)), names), file)


def _safe(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_list(column.type):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), " ")
    return _as_text(column) if pa.types.is_string(column.type) else column


def _as_text(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """An apostrophe guards whatever does not begin with a letter. Ingest takes it off again."""
    # Where the separator is a semicolon or a tab, a spreadsheet would start a new cell after one.
    text = pc.replace_substring_regex(text, r"([;\t\r\n])([ \"]*[-=+@])", r"\1'\2")
    is_plain = pc.match_substring_regex(text, r"^(\pL|$)")
    return pc.if_else(is_plain, text, pc.binary_join_element_wise("'", text, ""))
