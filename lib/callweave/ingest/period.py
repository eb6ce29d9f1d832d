"""The period of a run, and which partitions and files can hold its calls."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from callweave.settings.tree import Settings
from callweave.storage.paths import File, TimeSpan

# Partition columns that give the date of a call. Others, such as `load_date`, may differ from it.
DATE_KEYS = ("date", "dt", "ds", "call_date", "event_date", "start_date", "day", "month", "period")
DATE_VALUE = r"^((?:19|20)\d\d)-?(\d\d)(?:-?(\d\d))?$"
# Partition columns that give one part of a date: the name, how many digits of yyyymmdd come before
# the part, and the pattern of its value.
PART_KEYS = (("year", 0, r"\d{4}"), ("month", 4, r"\d\d?"), ("day", 6, r"\d\d?"))


@dataclass(frozen=True)
class Period:
    """The span of time whose calls count.

    Attributes:
        since: The first instant that counts, or None for no lower bound.
        before: The first instant that no longer counts, or None for no upper bound.
        zone: The time zone in which the bounds are given.
        log_zone: The time zone of those times in the log that name none.
        prunes: Whether partitions and files outside the period may be skipped unread.
    """

    since: datetime | None
    before: datetime | None
    zone: ZoneInfo
    log_zone: ZoneInfo
    prunes: bool

    @classmethod
    def of(cls, settings: Settings) -> "Period":
        """Build the period that the settings describe."""
        period, zone = settings.period, ZoneInfo(settings.period.time_zone)
        since, before = (
            datetime.fromisoformat(bound).replace(tzinfo=zone) if bound else None
            for bound in (period.since, period.before)
        )
        return cls(since, before, zone, ZoneInfo(settings.log_zone), period.prune)

    @property
    def is_bounded(self) -> bool:
        """Whether the period has a start or an end."""
        return bool(self.since or self.before)

    @cached_property
    def seconds(self) -> tuple[int, int]:
        """The first and the last second since 1970 that count."""
        return (
            int(self.since.timestamp()) if self.since else -(2**62),
            int(self.before.timestamp()) - 1 if self.before else 2**62,
        )

    @cached_property
    def days(self) -> tuple[str, str]:
        """The first and last day, as yyyymmdd, whose partitions may hold the period's calls.

        Partitions may be cut in the period's zone, the log's or UTC, so the range covers all three.
        """
        zones = (self.zone, self.log_zone, UTC)
        last = self.before and self.before - timedelta(seconds=1)
        return (
            min(f"{self.since.astimezone(z):%Y%m%d}" for z in zones) if self.since else "0" * 8,
            max(f"{last.astimezone(z):%Y%m%d}" for z in zones) if last else "9" * 8,
        )

    def may_hold(self, path: str) -> bool:
        """Tell whether a path may hold calls of the period, going by its date partitions."""
        date_digits = partition_date(path) if self.prunes else ""
        # Compare only as many digits as the partition gives. A path with no date always passes.
        first, last = (day[: len(date_digits)] for day in self.days)
        return first <= date_digits <= last

    def misses(self, span: TimeSpan, *, only_dates: bool = False) -> bool:
        """Tell whether a file's range of times lies wholly outside the period.

        Times without a zone are read in the log's zone, with an hour's margin because they are
        ambiguous when the clocks change. With `only_dates`, another column has the time of day, so
        a call may be a day later, and a day either way for the zones of the two columns.
        """
        first, after = (time.replace(tzinfo=time.tzinfo or self.log_zone) for time in span)
        margin_seconds = 2 * 86400 if only_dates else 0 if span[0].tzinfo else 3600
        starts_later = first.timestamp() - margin_seconds >= self.seconds[1] + 1
        return starts_later or after.timestamp() + margin_seconds <= self.seconds[0]

    def covers(self, path: str) -> bool:
        """Tell whether a path's date partition lies wholly inside the period.

        If so, every call under the path counts, even in a file without a column of times.
        """
        date_digits = partition_date(path) if self.prunes else ""
        if not date_digits:
            return False
        first = f"{self.since:%Y%m%d%H%M%S}" if self.since else ""
        after = f"{self.before:%Y%m%d%H%M%S}" if self.before else "9" * 14
        partition_start = (
            date_digits + "0101000000"[len(date_digits) - 4 :]
        )  # padded to yyyymmddHHMMSS
        return first <= partition_start and date_digits < after[: len(date_digits)]


def partition_path(file: File) -> str:
    """Return a path that shows a file's partition values as `name=value` folders.

    A Delta or Iceberg table may keep those values in its log only, so for its files the path is
    made up from the log. For any other file it is the real one.
    """
    # Only a file of such a table has an entry in a transaction log.
    if not file.entry:
        return file.path
    return "/".join(f"{name}={value}" for name, value in file.entry.partition.items())


def partition_date(path: str) -> str:
    """Return the date that a path's partitions name, as yyyy, yyyymm or yyyymmdd, or else "".

    >>> partition_date("lake/year=2026/month=2/a.csv"), partition_date("lake/dt=2026-02-15")
    ('202602', '20260215')
    """
    folders = (name.lower().partition("=") for name in path.split("/"))
    return _date_digits({key: value for key, equals, value in folders if equals})


def _date_digits(values: Mapping[str, str]) -> str:
    """Combine partition values, given by column name, into yyyy, yyyymm or yyyymmdd, or else ""."""
    dates = [re.match(DATE_VALUE, values.get(column, "")) for column in DATE_KEYS]
    digits = max(("".join(date.groups("")) for date in dates if date), key=len, default="")
    # Append each of the year, month and day only if all the parts before it are known.
    for column, digits_before, pattern in PART_KEYS:
        if len(digits) == digits_before and re.fullmatch(pattern, values.get(column, "")):
            digits += values[column].zfill(2)
    return digits
