"""Write a table as a workbook, as CSV that a spreadsheet opens safely, or as CSV for a database."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.csv import WriteOptions, write_csv

from callweave.errors import InputError

BYTE_ORDER_MARK = "\ufeff".encode()  # without it, Excel reads UTF-8 as a code page
MAX_SHEET_ROWS = 2**20 - 1  # the most rows that a spreadsheet shows below the header


def write_spreadsheet(table: pa.Table, file: BinaryIO, *, has_header: bool = True) -> None:
    """Write a table as UTF-8 CSV in which no text is taken for a formula or a number."""
    names = _escape_text(pa.array(table.column_names)).to_pylist()
    file.write(BYTE_ORDER_MARK if has_header else b"")
    escaped = pa.table(list(map(_escape_column, table.columns)), names)
    write_csv(escaped, file, WriteOptions(include_header=has_header))


def write_plain_csv(table: pa.Table, file: BinaryIO) -> None:
    """Write a table as UTF-8 CSV whose text is exactly as stored."""
    write_csv(pa.table(list(map(_without_lists, table.columns)), table.column_names), file)


def write_workbook(table: pa.Table, file: BinaryIO) -> None:
    """Write a table as an xlsx workbook, in which text is stored as text and never as a formula.

    Raises:
        InputError: A sheet cannot hold so many rows.
    """
    from xlsxwriter import Workbook

    if len(table) > MAX_SHEET_ROWS:
        raise InputError(
            f"A sheet holds {MAX_SHEET_ROWS:,} rows, and these are {len(table):,}. "
            "Choose fewer, or end --out in .csv or .parquet."
        )
    with Workbook(file, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        for at, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
            for row, value in enumerate([name, *_without_lists(column).to_pylist()]):
                if isinstance(value, int | float):
                    sheet.write(row, at, value)
                elif value is not None:
                    sheet.write_string(row, at, str(value))
        sheet.autofit()


def _without_lists(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Join the entries of each list with spaces."""
    if pa.types.is_list(column.type):
        return pc.binary_join(column.cast(pa.list_(pa.string())), " ")
    return column


def _escape_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    column = _without_lists(column)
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
