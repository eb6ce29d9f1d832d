"""The result of detection: everything that must be known about a file to read it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from callweave.ingest.containers.shape import Shape
from callweave.ingest.detect.doubt import Doubt
from callweave.settings.inputs import Format

Kind = Literal["calls", "edges"]
# What a bare number in the start column means: seconds or finer units since 1970, the digits of a
# date as in 20260125, a spreadsheet's day number, or nanoseconds since 1970 in local time.
Clock = Literal["epoch", "digits", "serial", "local_nanoseconds"]
DateOrder = Literal["dmy", "mdy", "unknown"]
# Whether a row's first party is whoever dialled, or the owner of the line that the row is about.
FirstParty = Literal["caller", "owner"]
# The fields of `Words` for each purpose whose column holds words.
MEANINGS = {
    "direction": ("incoming", "outgoing"),
    "status": ("answered", "unanswered"),
    "type": ("voice", "messages", "not_calls"),
}
# The format of a file that matches no named one. It adds no rules.
DEFAULT_FORMAT = Format(columns={"caller": ("caller",), "callee": ("callee",)})


class Words(NamedTuple):
    """Values of a log, in lower case, by what they mean. They outrank the built-in words."""

    incoming: tuple[str, ...] = ()
    outgoing: tuple[str, ...] = ()
    answered: tuple[str, ...] = ()
    unanswered: tuple[str, ...] = ()
    voice: tuple[str, ...] = ()
    messages: tuple[str, ...] = ()
    not_calls: tuple[str, ...] = ()

    def of_purpose(self, purpose: str) -> tuple[str, ...]:
        """Return all that are listed for the direction, the status or the type."""
        return tuple(word for meaning in MEANINGS[purpose] for word in getattr(self, meaning))


@dataclass(frozen=True)
class Layout:
    """How one file is read: its shape, what its columns mean, and how their values are spelled.

    Files with equal layouts are read in one scan.

    Attributes:
        shape: How the rows are stored.
        kind: Whether the file is a call log or an edge list.
        format: The name of a vendor's or user's format, or else `calls`, `edges` or `ratings`.
        purposes: Pairs of a purpose and its column index, such as `("caller", 2)`.
        rules: The rules of the named format, if there is one.
        seconds_per_unit: The seconds in one unit of the duration column.
        has_hours_and_minutes: Whether a duration of 1:30 is 90 minutes rather than 90 seconds.
        clock: What a bare number in the start column means.
        date_order: How to read 01/02/2026. None if no sampled date is spelled like that, and
            `unknown` if some are but none shows the order.
        decimal_mark: A point or a comma, or None if no sampled amount shows which.
        first_party: What the `caller` column holds: whoever dialled, or the line's owner, in which
            case incoming rows have their parties swapped. None while undecided or irrelevant.
        words: The values of the direction, status and type that have a meaning of their own here.
        is_pinned: Whether those lists are complete, so that any other value is an error.
        keeps_names: Whether ids are taken as written, with no number taken out of a name.
        time_digits: The width to which a time of day such as 81530 is padded with zeros, or 0.
        has_seconds: Whether starts are exact to the second, so that two calls of one pair cannot
            share a start. None if the sample does not show it.
        cuts_long_calls: Whether the longest sampled record looks like a part of a longer call.
        zones: Pairs of a time zone's abbreviation and its offset from UTC.
        doubts: What detection could not be sure of, and went on without asking.
    """

    shape: Shape
    kind: Kind
    format: str
    purposes: tuple[tuple[str, int], ...]
    rules: Format = field(default=DEFAULT_FORMAT, compare=False)
    seconds_per_unit: float = 1.0
    has_hours_and_minutes: bool = False
    clock: Clock = "epoch"
    date_order: DateOrder | None = None
    decimal_mark: str | None = None
    first_party: FirstParty | None = None
    words: Words = field(default_factory=Words)
    is_pinned: bool = False
    keeps_names: bool = False
    time_digits: int = 0
    has_seconds: bool | None = None
    cuts_long_calls: bool = False
    zones: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = field(default=(), compare=False)
    doubts: tuple[Doubt, ...] = field(default=(), compare=False)

    def has(self, purpose: str) -> bool:
        """Tell whether some column has this purpose, that is, a meaning such as `duration`.

        A log has durations if it has the end of each call, too.
        """
        return purpose in dict(self.purposes) or (purpose == "duration" and self.has("end"))

    def pinned_words(self, purpose: str) -> tuple[str, ...]:
        """Return the values that a pinned direction, status or type may have, if they are few.

        A status that is a time of answer has any number, and so has a party with its direction.
        """
        index, others = dict(self.purposes), self.words.of_purpose(purpose)
        is_times = purpose == "status" and "" in self.words.unanswered
        return () if is_times or index.get(purpose) == index.get("callee") else others

    def name_of(self, purpose: str) -> str | None:
        """Return the name of the column with this purpose, or None."""
        return next((self.shape.columns[at] for p, at in self.purposes if p == purpose), None)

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
