"""The period of a run, and the partitions of a lake that can hold its calls."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from callweave.settings.tree import Settings
from callweave.storage.paths import File, Span

# Partitions by other dates, such as `load_date`, say nothing sure about when a call was made.
DATE_KEYS = ("date", "dt", "ds", "call_date", "event_date", "start_date", "day", "month", "period")
DATE_VALUE = r"^((?:19|20)\d\d)-?(\d\d)(?:-?(\d\d))?$"
# Each adds to a date of which so many digits are known.
PART_KEYS = (("year", 0, r"\d{4}"), ("month", 4, r"\d\d?"), ("day", 6, r"\d\d?"))


@dataclass(frozen=True)
class Period:
    since: datetime | None
    before: datetime | None
    zone: ZoneInfo
    log_zone: ZoneInfo  # of times that name none
    prunes: bool

    @classmethod
    def of(cls, settings: Settings) -> "Period":
        chosen, zone = settings.period, ZoneInfo(settings.period.time_zone)
        since, before = (
            datetime.fromisoformat(bound).replace(tzinfo=zone) if bound else None
            for bound in (chosen.since, chosen.before)
        )
        return cls(since, before, zone, ZoneInfo(settings.log_zone), chosen.prune)

    @property
    def is_bounded(self) -> bool:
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
        """The first and last day, as yyyymmdd, in whichever zone the lake may be partitioned."""
        zones = (self.zone, self.log_zone, UTC)
        last = self.before and self.before - timedelta(seconds=1)
        return (
            min(f"{self.since.astimezone(z):%Y%m%d}" for z in zones) if self.since else "0" * 8,
            max(f"{last.astimezone(z):%Y%m%d}" for z in zones) if last else "9" * 8,
        )

    def may_hold(self, path: str) -> bool:
        """Whether calls of the period can lie under this path."""
        key = partition_date(path) if self.prunes else ""
        return self.days[0][: len(key)] <= key <= self.days[1][: len(key)]

    def misses(self, span: Span) -> bool:
        """Whether a span of time lies outside the period, however a change of clocks is read."""
        first, after = (time.replace(tzinfo=time.tzinfo or self.log_zone) for time in span)
        slack = 0 if span[0].tzinfo else 3600
        starts_later = first.timestamp() - slack >= self.seconds[1] + 1
        return starts_later or after.timestamp() + slack <= self.seconds[0]

    def covers(self, path: str) -> bool:
        """Whether the partition alone shows that every call under this path counts."""
        key = partition_date(path) if self.prunes else ""
        if not key:
            return False
        first = f"{self.since:%Y%m%d%H%M%S}" if self.since else ""
        after = f"{self.before:%Y%m%d%H%M%S}" if self.before else "9" * 14
        return first <= key + "0101000000"[len(key) - 4 :] and key < after[: len(key)]


def partition_path(file: File) -> str:
    """A table may keep its partitions in its log, and not in its paths."""
    if not file.entry:
        return file.path
    return "/".join(f"{name}={value}" for name, value in file.partition.items())


def partition_date(path: str) -> str:
    """The year, month or day that a path's partitions name, as digits; empty if they name none.

    >>> partition_date("lake/year=2026/month=2/a.csv"), partition_date("lake/dt=2026-02-15")
    ('202602', '20260215')
    """
    folders = (name.lower().partition("=") for name in path.split("/"))
    return _date_digits({key: value for key, equals, value in folders if equals})


def _date_digits(values: Mapping[str, str]) -> str:
    dates = [re.match(DATE_VALUE, values.get(key, "")) for key in DATE_KEYS]
    digits = max(("".join(date.groups("")) for date in dates if date), key=len, default="")
    for key, known, pattern in PART_KEYS:
        if len(digits) == known and re.fullmatch(pattern, values.get(key, "")):
            digits += values[key].zfill(2)
    return digits
