"""How a file stores its rows and columns."""

from dataclasses import dataclass, field
from typing import Literal

Container = Literal["text", "workbook", "json", "gml", "parquet", "orc", "dataframe"]
# As a separator, this stands for any run of spaces and tabs.
WHITESPACE = " "


@dataclass(frozen=True)
class Shape:
    """How a file stores its rows and columns, regardless of what they mean.

    Attributes:
        container: The kind of file or table.
        columns: The column names; "1", "2" and so on if there is no header.
        types: The type of each column of a typed table; empty for text. Shapes with different types
            are unequal because Spark cannot read one column as two types in one scan.
        line_end: The character that ends a line. It is detected only for UTF-16 and UTF-32, whose
            reader has to be told.
        separator: The character between fields, or `WHITESPACE`.
        other_widths: Other numbers of fields that a valid row may have.
        is_multiline: Whether quoted fields hold line breaks.
        preamble: Lines that are not rows, such as titles, the header and closing remarks.
        stored_names: For a file of a Delta or Iceberg table, its own names for the table's columns.
        paths: For JSON, the keys that lead to each column, whose name joins them with dots.
        partitions: How many of the last columns come from the file's partition, not its contents.
    """

    container: Container
    columns: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    encoding: str = "utf-8"
    line_end: str = "\n"
    separator: str = ""
    other_widths: tuple[int, ...] = ()
    is_multiline: bool = False
    preamble: frozenset[str] = field(default=frozenset(), compare=False)
    stored_names: tuple[str, ...] = ()
    paths: tuple[tuple[str, ...], ...] = ()
    partitions: int = 0

    @property
    def width(self) -> int:
        """The number of columns that the file itself holds."""
        return len(self.columns) - self.partitions
