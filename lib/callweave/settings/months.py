"""The month of a refresh, and the window of calls that it stands for."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from callweave.errors import InputError
from callweave.settings.tree import Settings

MONTH = r"(?:19|20)[0-9]{2}-(?:0[1-9]|1[0-2])"


def month_named(text: str, settings: Settings) -> str:
    if text == "last":
        return shifted(f"{datetime.now(ZoneInfo(settings.period.time_zone)):%Y-%m}", -1)
    if not re.fullmatch(MONTH, text):
        raise InputError(
            f"--period {text} is not a month. Write 2026-02, or `last` for the one before this."
        )
    return text


def shifted(month: str, steps: int) -> str:
    """
    >>> shifted("2026-01", -2), shifted("2026-12", 1)
    ('2025-11', '2027-01')
    """
    year, number = divmod(12 * int(month[:4]) + int(month[5:]) - 1 + steps, 12)
    return f"{year}-{number + 1:02}"


def months_between(earlier: str, later: str) -> int:
    return 12 * (int(later[:4]) - int(earlier[:4])) + int(later[5:]) - int(earlier[5:])


def with_window(settings: Settings, month: str) -> Settings:
    if settings.period.since or settings.period.before:
        raise InputError(
            "A refresh takes its calls from --period, so period.since and period.before must not "
            "be set. To widen the window: --set refresh.months=3"
        )
    bounds = {"since": shifted(month, 1 - settings.refresh.months), "before": shifted(month, 1)}
    values = dict(settings.period) | {key: f"{bound}-01" for key, bound in bounds.items()}
    return settings.model_copy(update={"period": type(settings.period).model_validate(values)})
