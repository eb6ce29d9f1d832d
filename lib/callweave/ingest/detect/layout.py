"""The result of detection: everything that must be known about a file to read it."""

from dataclasses import dataclass, field
from typing import Literal

from callweave.settings.inputs import Format

Kind = Literal["calls", "edges"]
Container = Literal["text", "workbook", "json", "gml", "parquet", "orc", "dataframe"]
# What a bare number in the start column means: seconds or finer units since 1970, the digits of a
# date as in 20260125, a spreadsheet's day number, or nanoseconds since 1970 in local time.
Clock = Literal["epoch", "digits", "serial", "local_nanoseconds"]
DateOrder = Literal["dmy", "mdy", "unknown"]
# Whether a row's first party is whoever dialled, or the owner of the line that the row is about.
FirstParty = Literal["caller", "owner"]
# As a separator, this stands for any run of spaces and tabs.
WHITESPACE = " "
# The format of a file that matches no named one. It adds no rules.
DEFAULT_FORMAT = Format(columns={"caller": ("caller",), "callee": ("callee",)})


@dataclass(frozen=True)
class Shape:
    """How a file stores its rows and columns, regardless of what they mean.

    Attributes:
        container: The kind of file or table.
        columns: The column names; "1", "2" and so on if there is no header.
        types: The type of each column of a typed table; empty for text. Shapes with different types
            are unequal because Spark cannot read one column as two types in one scan.
        encoding: The encoding of text.
        line_end: The character that ends a line. It is detected only for UTF-16 and UTF-32, whose
            reader has to be told.
        separator: The character between fields, or `WHITESPACE`.
        other_widths: Other numbers of fields that a valid row may have.
        is_multiline: Whether quoted fields hold line breaks.
        preamble: Lines that are not rows, such as titles, the header and closing remarks.
        stored_names: For a file of a Delta or Iceberg table, its own names for the table's columns.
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
    partitions: int = 0

    @property
    def width(self) -> int:
        """The number of columns that the file itself holds."""
        return len(self.columns) - self.partitions


@dataclass(frozen=True)
class Layout:
    """How one file is read: its shape, what its columns mean, and how their values are spelled.

    Files with equal layouts are read in one scan.

    Attributes:
        shape: How the rows are stored.
        kind: Whether the file is a call log or an edge list.
        format: The name of a vendor's or user's format, or else `calls`, `edges` or `ratings`.
        roles: Pairs of a role and its column index, such as `("caller", 2)`.
        rules: The rules of the named format, if there is one.
        seconds_per_unit: The seconds in one unit of the duration column.
        has_hours_and_minutes: Whether a duration of 1:30 is 90 minutes rather than 90 seconds.
        clock: What a bare number in the start column means.
        date_order: How to read 01/02/2026. None if no sampled date is spelled like that, and
            `unknown` if some are but none shows the order.
        decimal_mark: A point or a comma, or None if no sampled amount shows which.
        first_party: What the `caller` column holds: whoever dialled, or the line's owner, in which
            case incoming rows have their parties swapped. None while undecided or irrelevant.
        incoming: The values of the direction that mean incoming, if not the usual words.
        unanswered: The values of the status that mean unanswered, besides the usual words.
        has_seconds: Whether starts are exact to the second, so that two calls of one pair cannot
            share a start. None if the sample does not show it.
        cuts_long_calls: Whether the longest sampled record looks like a part of a longer call.
        zones: Pairs of a time zone's abbreviation and its offset from UTC.
        notes: Warnings for the user about what was guessed.
    """

    shape: Shape
    kind: Kind
    format: str
    roles: tuple[tuple[str, int], ...]
    rules: Format = field(default=DEFAULT_FORMAT, compare=False)
    seconds_per_unit: float = 1.0
    has_hours_and_minutes: bool = False
    clock: Clock = "epoch"
    date_order: DateOrder | None = None
    decimal_mark: str | None = None
    first_party: FirstParty | None = None
    incoming: tuple[str, ...] = ()
    unanswered: tuple[str, ...] = ()
    has_seconds: bool | None = None
    cuts_long_calls: bool = False
    zones: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = field(default=(), compare=False)

    def has(self, role: str) -> bool:
        """Tell whether some column has this role, that is, a meaning such as `duration`."""
        return role in dict(self.roles)

    @property
    def may_have_parts(self) -> bool:
        """Whether a long call may be cut into several records.

        A named format declares this by having a `call_id`. In any other call log it is possible.
        """
        return self.format == "calls" or self.has("call_id")

    @property
    def mark(self) -> str:
        """The detected decimal mark, or else a comma if semicolons separate fields, or a point."""
        return self.decimal_mark or ("," if self.shape.separator == ";" else ".")
