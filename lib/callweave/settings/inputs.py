"""The settings that say how input files are read, and which calls and numbers count."""

import codecs
import re
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from callweave.errors import InputError
from callweave.settings.section import Section, Words

# What a column of a call log can mean. docs/reference/formats.md explains each purpose.
Purpose = Literal[
    "caller",
    "callee",
    "start",
    "time",
    "duration",
    "cost",
    "direction",
    "type",
    "status",
    "record_id",
    "linked_id",
    "caller_partition",
    "callee_partition",
    "leg",
    "owner",
    "recipient",
    "sent",
    "delivered",
    "call_id",
    "part",
    "caller_cell",
    "callee_cell",
    "caller_imei",
    "callee_imei",
]
DurationUnit = Literal["ms", "s", "min", "h", "us", "ns", "h:mm", "ds", "cs"]


def _check_zone(name: str) -> str:
    """Return the name of a time zone, or raise `ValueError` if there is no such zone."""
    if name != "UTC" and name not in available_timezones():
        raise ValueError("it should be a name such as Europe/Madrid or UTC")
    return name


def _check_code_page(name: str) -> str:
    """Return Python's name for a code page, or raise `ValueError` if it does not extend ASCII."""
    try:
        is_like_ascii = "0,\n".encode(name) == b"0,\n"
    except LookupError:
        is_like_ascii = False
    if not is_like_ascii:
        raise ValueError("it should be a code page such as cp1250; UTF-16 needs no setting")
    return codecs.lookup(name).name


def _check_region(code: str) -> str:
    """Return a country code in upper case, or raise `ValueError` if it has no numbering plan."""
    from phonenumbers import SUPPORTED_REGIONS

    if code.upper() not in SUPPORTED_REGIONS:
        raise ValueError("it should be a country's two letters, such as ES or GB")
    return code.upper()


def _as_iso_time(value: Any) -> str:
    """Convert a month, day or time to ISO 8601 text, such as `2026-02-01T00:00:00`.

    The value is text, or a date if TOML has parsed it. Once the bounds of a period are in this one
    form, they can be compared as strings.
    """
    text = value.isoformat() if isinstance(value, date) else str(value)
    try:
        moment = datetime.fromisoformat(f"{text}-01" if len(text) == len("2026-01") else text)
    except ValueError:
        raise ValueError("it should be like 2026-02, 2026-02-15 or 2026-02-15T08:00") from None
    if moment.tzinfo:
        raise ValueError("it should have no offset; name the zone in period.time_zone")
    return moment.isoformat()


Zone = Annotated[str, AfterValidator(_check_zone)]
IsoTime = Annotated[str, BeforeValidator(_as_iso_time)]


class InputSettings(Section):
    """The section `input`: how to read the files, where detection cannot tell or is wrong."""

    format: str = Field(
        default="auto",
        description="Format of the input files: `calls` (a call log), `edges` (an edge list), a "
        "vendor's format such as `asterisk`, or a name defined under `formats`. `auto` detects it "
        "for each file.",
    )
    max_rejected: float = Field(
        default=0.05,
        ge=0,
        le=1,
        description="Largest share of the period's rows that may be rejected as unreadable. With "
        "more, the run fails.",
    )
    third_column: Literal["auto", "weight", "time"] = Field(
        default="auto",
        description="Whether the third column of an edge list is the edge's weight or its time. "
        "`auto` decides from the column's name or values.",
    )
    encoding: Annotated[str, AfterValidator(_check_code_page)] | None = Field(
        default=None,
        description="Code page, such as `cp1250`, of text files that are not Unicode. Unset: "
        "`cp1252`. UTF-8, UTF-16 and UTF-32 are detected.",
    )
    date_order: Literal["auto", "dmy", "mdy"] = Field(
        default="auto",
        description="Whether a date such as 01/02/2026 has the day first (`dmy`) or the month "
        "first (`mdy`). `auto` decides from the dates in the log.",
    )
    decimal_mark: Literal["auto", "point", "comma"] = Field(
        default="auto",
        description="Whether amounts are written with a decimal point (1.5) or a decimal comma "
        "(1,5). `auto` decides from the amounts in the log.",
    )
    duration_unit: DurationUnit | None = Field(
        default=None,
        description="Unit of the durations in the log. Unset: the unit of the vendor's format or "
        "in the column name, as in `duration_ms`, or else seconds.",
    )
    time_zone: Zone | None = Field(
        default=None,
        description="Time zone, such as `Europe/Madrid`, of times in the log that have no zone or "
        "offset. Unset: `period.time_zone`.",
    )
    first_party: Literal["auto", "caller", "owner"] = Field(
        default="auto",
        description="In a log with a direction column, whether the first party is always the one "
        "who dialled (`caller`) or is the owner of the line (`owner`), in which case the parties "
        "of incoming calls are swapped. `auto` decides from the column names and the rows.",
    )
    incoming: Words = Field(
        default=(),
        description="Values of the direction column that mark an incoming call. Empty: the "
        "built-in words, such as `in` and `MTC`.",
    )
    unanswered: Words = Field(
        default=(),
        description="Values of the status column that mark an unanswered call, in addition to the "
        "built-in words such as `busy`.",
    )
    outgoing: Words = Field(
        default=(), description="Values of the direction column that mark an outgoing call."
    )
    answered: Words = Field(
        default=(),
        description="Values of the status column that do not mark an unanswered call, whatever the "
        "built-in words say.",
    )
    voice: Words = Field(default=(), description="Values of the type column that mark a call.")
    messages: Words = Field(
        default=(),
        description="Values of the type column that mark a message, which needs no duration.",
    )
    not_calls: Words = Field(
        default=(),
        description="Values of the type column whose rows are skipped, such as data sessions.",
    )
    ids: Literal["auto", "numbers", "as_written"] = Field(
        default="auto",
        description="Whether the number is taken out of an id such as `Desk (410)`. `auto` does so "
        "unless the rows show that it is part of a name.",
    )
    when_unsure: Literal["refuse", "warn"] = Field(
        default="refuse",
        description="What a run does if a log can be read in ways that give different calls. "
        "`warn` goes on with a warning, where it has a reading at all.",
    )
    pinned: bool = Field(
        default=False,
        description="Guess nothing: use only the columns that are named, and stop at a word of the "
        "direction, status or type that is not listed. `callweave init` sets it.",
    )
    median_seconds: float | None = Field(
        default=None,
        gt=0,
        description="In a pinned reading, the usual length of a call. A file whose median is 8 "
        "times more or less stops the run, since its unit has changed.",
    )
    id_kinds: Words = Field(
        default=(),
        description="In a pinned reading, what the parties are: any of `phone number`, "
        "`extension`, `code` and `word`. A file in which most are not stops the run.",
    )
    repeats: Literal["all", "by_id"] = Field(
        default="all",
        description="How several rows of one call are recognised, so that the call counts once. "
        "`by_id` uses record and call ids only. `all` also compares the rows' times and durations.",
    )
    strict: bool = Field(
        default=False,
        description="Reject a row if any of its values cannot be read. Otherwise, if the row's "
        "outcome does not depend on that value, as with a cost, the call counts without it.",
    )


class ColumnSettings(Section):
    """The section `columns`: each purpose's column. None detects it, and "" leaves it unused."""

    caller: str | None = Field(
        default=None,
        description="Name of the column with the calling number. Like every setting under "
        "`columns`, it is detected if unset, and is a position from 1 in a file without a header.",
    )
    callee: str | None = Field(
        default=None, description="Name of the column with the called number."
    )
    start: str | None = Field(
        default=None,
        description="Name of the column with the call's start time, or with its date if the time "
        "of day has a column of its own.",
    )
    time: str | None = Field(
        default=None,
        description="Name of the column with the time of day, in a log whose start column holds "
        "only the date.",
    )
    duration: str | None = Field(
        default=None, description="Name of the column with the call's duration."
    )
    cost: str | None = Field(default=None, description="Name of the column with the call's cost.")
    direction: str | None = Field(
        default=None,
        description="Name of the column that says whether a call was incoming, outgoing or missed.",
    )
    type: str | None = Field(
        default=None,
        description="Name of the column that says whether a row is a call, a message or a data "
        "session.",
    )
    status: str | None = Field(
        default=None, description="Name of the column that says whether a call was answered."
    )
    record_id: str | None = Field(
        default=None,
        description="Name of the column with each record's id, by which duplicate rows are "
        "recognised.",
    )
    linked_id: str | None = Field(
        default=None,
        description="Name of the column with an id that all legs of one call share, so that the "
        "call counts once.",
    )
    caller_cell: str | None = Field(
        default=None, description="Name of the column with the caller's cell, for `--cells`."
    )
    callee_cell: str | None = Field(
        default=None, description="Name of the column with the callee's cell, for `--cells`."
    )
    caller_imei: str | None = Field(
        default=None,
        description="Name of the column with the caller's handset, for suspects and successors.",
    )
    callee_imei: str | None = Field(
        default=None, description="Name of the column with the callee's handset."
    )
    calls: str | None = Field(
        default=None,
        description="Name of the column with the number of calls, in a log whose rows are totals.",
    )
    end: str | None = Field(
        default=None,
        description="Name of the column with the time at which the call ended, in a log without "
        "durations.",
    )
    answer: str | None = Field(
        default=None,
        description="Name of the column with the time of answer, from which such a call lasts.",
    )
    caller_fallback: str | None = Field(
        default=None,
        description="Name of a column that holds the caller where its own is empty, such as an "
        "extension.",
    )
    callee_fallback: str | None = Field(
        default=None, description="Name of a column that holds the callee where its own is empty."
    )
    call_id: str | None = Field(
        default=None,
        description="Name of the column with an id that the partial records of a long call share.",
    )
    part: str | None = Field(
        default=None, description="Name of the column with a partial record's running number."
    )
    weight: str | None = Field(
        default=None, description="Name of the column with the weight, in an edge list."
    )


class Format(Section):
    """A named layout of call logs: a vendor's, or one that the user defines under `formats`.

    Attributes:
        columns: For each purpose, the names that its column may have. The first present is used.
        fields: The names of the columns in order, for files without a header.
        endings: Alternative lists of further columns that may follow `fields`.
        signature: Column names that a header must have, besides the two parties, to match.
        duration_unit: The unit of the durations.
        number_pattern: A regular expression whose one group is the number within a party's text.
        answered: Values of the status that mean answered. With these or `unanswered`, the status
            alone decides whether a call counts.
        unanswered: Values of the status that mean unanswered.
        failures: Values of the status that mean unanswered, in addition to the built-in words and
            a duration of 0.
        incoming: Values of the direction for which the parties are swapped.
        anonymous: Values of a party that mean a withheld number.
        not_parties: Values of a party that are no person, such as the steps of a dial plan.
        not_party_pattern: A regular expression for more such values.
        repeats_rows: Whether identical rows without an id are duplicates of one call.
    """

    columns: dict[Purpose, Words]
    fields: Words = ()
    endings: tuple[Words, ...] = ()
    signature: Words = ()
    duration_unit: DurationUnit | None = None
    number_pattern: str | None = None
    answered: Words = ()
    unanswered: Words = ()
    failures: Words = ()
    incoming: Words = ()
    anonymous: Words = ()
    not_parties: Words = ()
    not_party_pattern: re.Pattern | None = None
    repeats_rows: bool = False

    @field_validator("columns")
    @classmethod
    def _names_both_parties(cls, columns: dict[Purpose, Words]) -> dict[Purpose, Words]:
        """Refuse a format that gives no column for the caller or for the callee."""
        if not (columns.get("caller") and columns.get("callee")):
            raise ValueError("it should name the caller and the callee")
        return columns

    @field_validator("number_pattern")
    @classmethod
    def _has_one_group(cls, pattern: str | None) -> str | None:
        """Refuse a `number_pattern` that is not a regular expression with exactly one group."""
        try:
            if pattern is None or re.compile(pattern).groups == 1:
                return pattern
        except re.error:
            pass
        raise ValueError("it should be a regular expression with one group")


class PeriodSettings(Section):
    """The section `period`: the span of time whose calls count."""

    since: IsoTime | None = Field(
        default=None,
        description="Start of the period, as a month, day or time such as `2026-02-15T08:00`. "
        "Calls that start earlier are skipped. `--period` sets it.",
    )
    before: IsoTime | None = Field(
        default=None,
        description="End of the period, as a month, day or time. Calls that start at that moment "
        "or later are skipped. `--period` sets it.",
    )
    time_zone: Zone = Field(
        default="UTC",
        description="Time zone, such as `Europe/Madrid`, in which the period's bounds and its days "
        "are reckoned.",
    )
    prune: bool = Field(
        default=True,
        description="Do not read partitions and files whose date lies outside the period. Turn it "
        "off if the calls are partitioned by the day on which they arrived.",
    )

    @field_validator("before")
    @classmethod
    def _after_since(cls, before: str | None, info: ValidationInfo) -> str | None:
        """Refuse a period that does not end after it starts."""
        if before and before <= (info.data.get("since") or ""):
            raise ValueError("it should be later than period.since")
        return before


class NumberSettings(Section):
    """The section `numbers`: merging the spellings of a phone number, and pseudonyms."""

    region: Annotated[str, AfterValidator(_check_region)] | None = Field(
        default=None,
        description="Two-letter code, such as `ES`, of the country whose numbering plan is used to "
        "merge the national and international spellings of a phone number. Unset: numbers are "
        "compared as written.",
    )
    key_file: str | None = Field(
        default=None,
        description="File with a secret key of at least 16 bytes. If it is set, every number in "
        "the results is replaced by a pseudonym made with that key.",
    )
    key_variable: str | None = Field(
        default=None,
        description="Name of an environment variable that holds the secret key for pseudonyms, as "
        "an alternative to `numbers.key_file`.",
    )

    @property
    def uses_pseudonyms(self) -> bool:
        """Whether a key is set, so that phone numbers are replaced by pseudonyms."""
        return bool(self.key_file or self.key_variable)


class ExcludeSettings(Section):
    """The section `exclude`: which numbers, such as call centres, are left out of the graph."""

    list: str | None = Field(
        default=None,
        description="File or table of numbers to exclude from the graph, such as known service "
        "numbers.",
    )
    keep: str | None = Field(
        default=None,
        description="File or table of numbers that the rules under `exclude` must never exclude.",
    )
    rules: bool | None = Field(
        default=None,
        description="Exclude service numbers, robocallers and call centres, which are recognised "
        "by their contacts. Unset: on for call logs, and off for edge lists.",
    )
    one_way_contacts: int = Field(
        default=200,
        ge=1,
        description="Minimum number of contacts for a number to be excluded as a service number or "
        "robocaller. It must also meet `exclude.one_way_share`.",
    )
    one_way_share: float = Field(
        default=0.05,
        ge=0,
        le=1,
        description="Largest share of a number's contacts that may be mutual (with calls both "
        "ways) for it to be excluded as a service number or robocaller.",
    )
    call_centre_contacts: int = Field(
        default=1000,
        ge=1,
        description="Minimum number of contacts for a number to be excluded as a call centre.",
    )
    times_average: float = Field(
        default=10,
        ge=0,
        description="The exclusion rules apply only to numbers with at least this many times the "
        "mean number of contacts.",
    )


def period_bounds(span: str, flag: str = "--period") -> dict[str, str]:
    """Convert the text of `--period` to values of `period.since` and `period.before`.

    Args:
        span: A month, a day, or a range of either with both ends included.
        flag: The flag to name in an error.

    Returns:
        The two settings by their dotted keys. `period.before` is the day after the span's last.

    Raises:
        InputError: The text is not a period.

    Examples:
        >>> period_bounds("2026-11..2026-12")
        {'period.since': '2026-11-01', 'period.before': '2027-01-01'}
    """
    first, _, last = span.partition("..")
    try:
        since, before = _day_range(first)[0], _day_range(last or first)[1]
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} {span} is not a period. Write 2026-02, 2026-02-15 or 2026-01-15..2026-02-14."
        ) from None
    return {"period.since": since.isoformat(), "period.before": before.isoformat()}


def _day_range(text: str) -> tuple[date, date]:
    """Return the first day of `2026-02` or `2026-02-15`, and the day after its last day."""
    if re.fullmatch(r"\d{4}-\d\d", text):
        first = date.fromisoformat(f"{text}-01")
        # 31 days after the first of a month is always in the next month.
        return first, (first + timedelta(days=31)).replace(day=1)
    day = date.fromisoformat(text)
    return day, day + timedelta(days=1)
