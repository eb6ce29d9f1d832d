"""Export a table as CSV that a spreadsheet opens safely."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import write_csv

BYTE_ORDER_MARK = "\ufeff".encode()  # without it, Excel reads UTF-8 as a code page
MAX_SHEET_ROWS = 2**20 - 1  # the most rows that a spreadsheet shows below the header


def write_spreadsheet(table: pa.Table, file: BinaryIO) -> None:
    """Write a table as UTF-8 CSV in which no text is taken for a formula or a number."""
    names = _escape_text(pa.array(table.column_names)).to_pylist()
    file.write(BYTE_ORDER_MARK)
    write_csv(pa.table(list(map(_escape_column, table.columns)), names), file)


def _escape_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Prepare a column for a spreadsheet: join lists with spaces, and escape text."""
    if pa.types.is_list(column.type):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), " ")
    return _escape_text(column) if pa.types.is_string(column.type) else column


def _escape_text(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before text that a spreadsheet could take for a formula or a number.

    That is any text that does not begin with a letter, such as `=1+1` or a phone number, which
    would lose its plus or zeros. callweave's own readers take the apostrophe off ids again.
    """
    # A spreadsheet may start a new cell at a semicolon, tab or line break, so a formula's sign
    # after one is escaped too.
    text = pc.replace_substring_regex(text, r"([;\t\r\n])([ \"]*[-=+@])", r"\1'\2")
    is_plain = pc.match_substring_regex(text, r"^(\pL|$)")
    return pc.if_else(is_plain, text, pc.binary_join_element_wise("'", text, ""))
