"""The settings that say how inputs are read, and whose calls count."""

import codecs
import re
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from callweave.errors import InputError
from callweave.settings.section import Section, Words

Role = Literal[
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
]
DurationUnit = Literal["ms", "s", "min", "h", "us", "ns", "h:mm"]


def _known_zone(name: str) -> str:
    if name != "UTC" and name not in available_timezones():
        raise ValueError("it should be a name such as Europe/Madrid or UTC")
    return name


def _known_encoding(name: str) -> str:
    try:
        is_like_ascii = "0,\n".encode(name) == b"0,\n"
    except LookupError:
        is_like_ascii = False
    if not is_like_ascii:
        raise ValueError("it should be a code page such as cp1250; UTF-16 needs no setting")
    return codecs.lookup(name).name


def _known_region(code: str) -> str:
    from phonenumbers import SUPPORTED_REGIONS

    if code.upper() not in SUPPORTED_REGIONS:
        raise ValueError("it should be a country's two letters, such as ES or GB")
    return code.upper()


def _as_moment(value: Any) -> str:
    """One spelling for a month, a day or a time, whether TOML parsed it or not."""
    text = value.isoformat() if isinstance(value, date) else str(value)
    try:
        moment = datetime.fromisoformat(f"{text}-01" if len(text) == len("2026-01") else text)
    except ValueError:
        raise ValueError("it should be like 2026-02, 2026-02-15 or 2026-02-15T08:00") from None
    if moment.tzinfo:
        raise ValueError("it should have no offset; name the zone in period.time_zone")
    return moment.isoformat()


Zone = Annotated[str, AfterValidator(_known_zone)]
Moment = Annotated[str, BeforeValidator(_as_moment)]


class InputSettings(Section):
    format: str = Field(
        default="auto", description="`calls`, `edges`, a vendor's layout or one of `formats`."
    )
    max_rejected: float = Field(
        default=0.05, ge=0, le=1, description="Share of unreadable rows above which the run fails."
    )
    third_column: Literal["auto", "weight", "time"] = Field(
        default="auto", description="Meaning of the third column of an edge list."
    )
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = Field(
        default=None, description="Code page of text that is not Unicode. Unset: `cp1252`."
    )
    date_order: Literal["auto", "dmy", "mdy"] = Field(
        default="auto", description="Whether 01/02/2026 has the day or the month first."
    )
    decimal_mark: Literal["auto", "point", "comma"] = Field(
        default="auto", description="Which of 1.234 and 1,234 is a fraction."
    )
    duration_unit: DurationUnit | None = Field(
        default=None, description="Unit of durations. Unset: the header's, or seconds."
    )
    time_zone: Zone | None = Field(
        default=None, description="Zone of times that name none. Unset: `period.time_zone`."
    )
    first_party: Literal["auto", "caller", "owner"] = Field(
        default="auto",
        description="Beside a direction: the first party dialled, or owns the line.",
    )
    incoming: Words = Field(
        default=(),
        description="Values of the direction that mean incoming. Empty: the usual words.",
    )
    unanswered: Words = Field(
        default=(),
        description="Values of the status that mean unanswered, besides the usual words.",
    )
    repeats: Literal["all", "by_id"] = Field(
        default="all", description="Whether rows of one call are found by their times too."
    )
    strict: bool = Field(
        default=False, description="Reject a call whose cost, or any other value, cannot be read."
    )


class ColumnSettings(Section):
    caller: str | None = Field(default=None, description="Column of the calling number.")
    callee: str | None = Field(default=None, description="Column of the called number.")
    start: str | None = Field(default=None, description="Column of the start time, or its date.")
    time: str | None = Field(default=None, description="Column of the time of day, beside a date.")
    duration: str | None = Field(default=None, description="Column of the duration.")
    cost: str | None = Field(default=None, description="Column of the cost.")
    direction: str | None = Field(default=None, description="Column that says in, out or missed.")
    type: str | None = Field(default=None, description="Column that tells calls from messages.")
    status: str | None = Field(
        default=None, description="Column that says whether a call was answered."
    )
    record_id: str | None = Field(default=None, description="Column that identifies a record.")
    linked_id: str | None = Field(
        default=None, description="Column that the legs of one call share."
    )


class Format(Section):
    """A layout of call logs, as data. docs/formats.md explains each key."""

    columns: dict[Role, Words]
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
    def _names_both_parties(cls, columns: dict[Role, Words]) -> dict[Role, Words]:
        if not (columns.get("caller") and columns.get("callee")):
            raise ValueError("it should name the caller and the callee")
        return columns

    @field_validator("number_pattern")
    @classmethod
    def _has_one_group(cls, pattern: str | None) -> str | None:
        try:
            if pattern is None or re.compile(pattern).groups == 1:
                return pattern
        except re.error:
            pass
        raise ValueError("it should be a regular expression with one group")


class PeriodSettings(Section):
    since: Moment | None = Field(default=None, description="Earliest start of a call that counts.")
    before: Moment | None = Field(default=None, description="Calls from then on do not count.")
    time_zone: Zone = Field(default="UTC", description="Zone of the period, and of its days.")
    prune: bool = Field(
        default=True, description="Pass over partitions whose date lies outside the period."
    )

    @field_validator("before")
    @classmethod
    def _after_since(cls, before: str | None, info: ValidationInfo) -> str | None:
        if before and before <= (info.data.get("since") or ""):
            raise ValueError("it should be later than period.since")
        return before


class NumberSettings(Section):
    region: Annotated[str, AfterValidator(_known_region)] | None = Field(
        default=None, description="Country, such as `ES`, whose spellings of a number are merged."
    )
    key_file: str | None = Field(
        default=None, description="File with the secret key that turns numbers into pseudonyms."
    )
    key_variable: str | None = Field(
        default=None, description="Environment variable with that key, in place of a file."
    )

    @property
    def are_hidden(self) -> bool:
        return bool(self.key_file or self.key_variable)


class ExcludeSettings(Section):
    list: str | None = Field(default=None, description="File of numbers to exclude.")
    keep: str | None = Field(default=None, description="File of numbers that no rule excludes.")
    rules: bool | None = Field(
        default=None, description="Exclude by behaviour. Unset: in call logs, not in edge lists."
    )
    one_way_contacts: int = Field(
        default=200, ge=1, description="Fewest contacts of a service number or a robocaller."
    )
    one_way_share: float = Field(
        default=0.05, ge=0, le=1, description="Largest share of their contacts that is mutual."
    )
    call_centre_contacts: int = Field(
        default=1000, ge=1, description="Fewest contacts of a call centre."
    )
    times_average: float = Field(
        default=10, ge=0, description="No rule applies below this multiple of the mean contacts."
    )


def period_bounds(span: str, flag: str = "--period") -> dict[str, str]:
    """The settings for a month, a day, or a range of either with both ends included.

    >>> period_bounds("2026-11..2026-12")
    {'period.since': '2026-11-01', 'period.before': '2027-01-01'}
    """
    first, _, last = span.partition("..")
    try:
        since, before = _days_of(first)[0], _days_of(last or first)[1]
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} {span} is not a period. Write 2026-02, 2026-02-15 or 2026-01-15..2026-02-14."
        ) from None
    return {"period.since": since.isoformat(), "period.before": before.isoformat()}


def _days_of(text: str) -> tuple[date, date]:
    """The first day of a month or day, and the first day after it."""
    if re.fullmatch(r"\d{4}-\d\d", text):
        first = date.fromisoformat(f"{text}-01")
        return first, (first + timedelta(31)).replace(day=1)
    day = date.fromisoformat(text)
    return day, day + timedelta(1)
