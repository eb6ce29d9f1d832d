"""What has to be known about a file to read it."""

from dataclasses import dataclass, field
from typing import Literal

from callweave.settings.inputs import Format

Kind = Literal["calls", "edges"]
Container = Literal["text", "workbook", "json", "gml", "parquet", "orc", "dataframe"]
# What a bare number in the start column is: a count since 1970, digits of a date, a spreadsheet's
# day number, or nanoseconds on the local clock.
Clock = Literal["epoch", "digits", "serial", "local_nanoseconds"]
DateOrder = Literal["dmy", "mdy", "unknown"]
FirstParty = Literal["caller", "owner"]  # who dialled, or whose line the row is about
WHITESPACE = " "  # as a separator: any run of spaces and tabs
PLAIN = Format(columns={"caller": ("caller",), "callee": ("callee",)})  # has no rule of its own


@dataclass(frozen=True)
class Shape:
    """How a file holds its rows."""

    container: Container
    columns: tuple[str, ...] = ()
    types: tuple[str, ...] = ()  # Spark cannot read one column as two types in one scan
    encoding: str = "utf-8"
    line_end: str = "\n"  # only UTF-16 and UTF-32 have to be told
    separator: str = ""
    other_widths: tuple[int, ...] = ()  # rows with this many fields are whole too
    is_multiline: bool = False  # quoted fields hold line breaks
    preamble: frozenset[str] = field(default=frozenset(), compare=False)  # titles and headers
    stored_names: tuple[str, ...] = ()  # the file's own names for the columns of a table
    partitions: int = 0  # so many of the last columns come from the file's partition

    @property
    def width(self) -> int:
        """The number of columns that the file itself holds."""
        return len(self.columns) - self.partitions


@dataclass(frozen=True)
class Layout:
    """What a file's columns mean. Files with equal layouts are read in one scan."""

    shape: Shape
    kind: Kind
    format: str
    roles: tuple[tuple[str, int], ...]  # such as ("caller", 2): a role and its column
    rules: Format = field(default=PLAIN, compare=False)
    seconds_per_unit: float = 1.0
    has_hours_and_minutes: bool = False  # whether a duration of 1:30 is 90 minutes
    clock: Clock = "epoch"
    date_order: DateOrder | None = None  # None if no date is spelled like 01/02/2026
    decimal_mark: str | None = None  # None if no amount shows it
    first_party: FirstParty | None = None  # None without a direction, or until it is settled
    incoming: tuple[str, ...] = ()  # values of the direction, where they are not the usual words
    unanswered: tuple[str, ...] = ()  # values of the status, besides the usual words
    has_seconds: bool | None = None  # whether two calls cannot share a start; None if too few show
    cuts_long_calls: bool = False  # whether the longest record looks like a part of a call
    zones: tuple[tuple[str, str], ...] = ()  # abbreviations of time zones, and their offsets
    notes: tuple[str, ...] = field(default=(), compare=False)  # guesses the user should know of

    def has(self, role: str) -> bool:
        return role in dict(self.roles)

    @property
    def may_have_parts(self) -> bool:
        """Whether a long call may be cut into several records. A format says so by `call_id`."""
        return self.format == "calls" or self.has("call_id")

    @property
    def mark(self) -> str:
        return self.decimal_mark or ("," if self.shape.separator == ";" else ".")
