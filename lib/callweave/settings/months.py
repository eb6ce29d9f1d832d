"""Arithmetic on months written as `YYYY-MM`, and the window of calls that a refresh reads."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from callweave.errors import InputError
from callweave.settings.tree import Settings

MONTH_PATTERN = r"(?:19|20)[0-9]{2}-(?:0[1-9]|1[0-2])"


def parse_month(text: str, settings: Settings) -> str:
    """Return the month, as `YYYY-MM`, that the `--period` of a refresh names.

    Args:
        text: A month, or `last` for the calendar month before today's.
        settings: Their `period.time_zone` decides which month it is today.

    Raises:
        InputError: The text is not a month.
    """
    if text == "last":
        return shift_month(f"{datetime.now(ZoneInfo(settings.period.time_zone)):%Y-%m}", -1)
    if not re.fullmatch(MONTH_PATTERN, text):
        raise InputError(
            f"--period {text} is not a month. Write 2026-02, or `last` for last month."
        )
    return text


def shift_month(month: str, steps: int) -> str:
    """Return the month that is `steps` months after `month`, or before it if `steps` is negative.

    >>> shift_month("2026-01", -2), shift_month("2026-12", 1)
    ('2025-11', '2027-01')
    """
    year, number = divmod(12 * int(month[:4]) + int(month[5:]) - 1 + steps, 12)
    return f"{year}-{number + 1:02}"


def months_between(earlier: str, later: str) -> int:
    """Return the number of months from one `YYYY-MM` to another: 1 if they are consecutive."""
    return 12 * (int(later[:4]) - int(earlier[:4])) + int(later[5:]) - int(earlier[5:])


def with_refresh_window(settings: Settings, month: str) -> Settings:
    """Return the settings with the period set to the `refresh.months` months ending with `month`.

    Raises:
        InputError: The user has set `period.since` or `period.before`.
    """
    if settings.period.since or settings.period.before:
        raise InputError(
            "A refresh takes its calls from --period, so period.since and period.before must not "
            "be set. To widen the window: --set refresh.months=3"
        )
    bounds = {
        "since": shift_month(month, 1 - settings.refresh.months),
        "before": shift_month(month, 1),
    }
    values = dict(settings.period) | {key: f"{bound}-01" for key, bound in bounds.items()}
    return settings.model_copy(update={"period": type(settings.period).model_validate(values)})
