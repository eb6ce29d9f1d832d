"""Resolve time zone abbreviations such as CET or BST, by the log's own zone or country."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from callweave.errors import InputError
from callweave.ingest.detect import spelling
from callweave.settings.tree import Settings

# Pairs of an abbreviation in lower case and its offset from UTC, such as +01:00.
Zones = tuple[tuple[str, str], ...]
# In place of an offset, this means that the time is read in the log's own zone.
USE_LOG_ZONE = ""
# Zones whose abbreviations mean the same everywhere. Those of others, such as London's BST and
# Chicago's CST, have a second meaning somewhere.
UNAMBIGUOUS_ZONES = (
    *("UTC", "Europe/Paris", "Europe/Athens", "Europe/Lisbon", "Europe/Moscow", "America/New_York"),
    *("Asia/Tokyo", "Asia/Seoul", "Asia/Hong_Kong", "Asia/Karachi", "Asia/Jakarta"),
    *("Africa/Johannesburg", "Africa/Nairobi", "Africa/Lagos", "Africa/Maputo"),
    *("Australia/Sydney", "Australia/Adelaide", "Australia/Perth", "Pacific/Auckland"),
)
# Further abbreviations with a single meaning, which the zones above do not supply.
FIXED_OFFSETS = {"z": "+00:00", "gmt": "+00:00", "pdt": "-07:00", "mdt": "-06:00"}
# Abbreviations in common use for zones that the tz database labels only with a numeric offset.
LOCAL_NAMES = {
    "ast": (
        "Asia/Riyadh",
        "Asia/Baghdad",
        "Asia/Qatar",
        "Asia/Kuwait",
        "Asia/Bahrain",
        "Asia/Aden",
    ),
    "bst": ("Asia/Dhaka",),
    "gst": ("Asia/Dubai", "Asia/Muscat"),
    "sgt": ("Asia/Singapore",),
    "myt": ("Asia/Kuala_Lumpur",),
    "ict": ("Asia/Bangkok", "Asia/Ho_Chi_Minh"),
    "brt": ("America/Sao_Paulo",),
    "art": ("America/Argentina/Buenos_Aires",),
    "cot": ("America/Bogota",),
    "trt": ("Europe/Istanbul",),
}
# A day in January and one in July, to find both the standard and the daylight saving abbreviation.
SEASONS = datetime(2025, 1, 15), datetime(2025, 7, 15)


def zones_for(place: str, starts: Sequence[str], settings: Settings) -> tuple[Zones, list[str]]:
    """Return the UTC offsets of the time zone abbreviations that a log's starts may use.

    An unknown or ambiguous abbreviation in the sample is read as the log's own zone, with a
    warning. That is harmless unless a period is set.

    Args:
        place: The file's name, for the error.
        starts: The sampled starts, as text.
        settings: They give the log's zone, its country and the period.

    Returns:
        Pairs of an abbreviation and its offset, and notes for the user.

    Raises:
        InputError: An abbreviation cannot be resolved, and a period is set.
    """
    known = _known_offsets(settings.log_zone, settings.numbers.region)
    unknown = sorted({name for start in starts if (name := _abbreviation(start))} - known.keys())
    if not unknown:
        return tuple(known.items()), []
    cause = f"{unknown[0].upper()} does not name one time zone the world over"
    remedy = (
        "Name the log's zone with --set input.time_zone=ZONE, or its country with numbers.region"
    )
    if settings.period.since or settings.period.before:
        raise InputError(f"{place}: {cause}, and the period depends on it. {remedy}.")
    reading = f"its times were read as {settings.log_zone}'s. No edge depends on that"
    note = f"{cause}, so {reading}. {remedy}."
    return tuple((known | dict.fromkeys(unknown, USE_LOG_ZONE)).items()), [note]


def _abbreviation(start: str) -> str:
    """Return the time zone abbreviation in a start, in lower case, or "" if it has none."""
    # Skip the costly parse unless letters follow the time, perhaps with a year after them.
    if not re.search(r"(?i)\d ?[a-z][a-z .]*[a-z]( \d{4})?$", start):
        return ""
    fields = spelling.rewritten(start.lower(), spelling.time_rewrites("dmy")).split("|")
    return fields[-1] if len(fields) > 1 and fields[-1].isalpha() else ""


@cache
def _known_offsets(log_zone: str, region: str | None) -> dict[str, str]:
    """Map each time zone abbreviation that can be resolved to its UTC offset.

    If an abbreviation has several meanings, its meaning in the log's zone wins, and then its
    meaning in the country `region`.
    """
    return (
        FIXED_OFFSETS
        | _offsets(UNAMBIGUOUS_ZONES)
        | _offsets(_zones_of(region))
        | _offsets([log_zone])
    )


def _zones_of(region: str | None) -> list[str]:
    """Return the names of a country's time zones in the tz database; none if `region` is None."""
    lines = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8").splitlines()
    return [line.split("\t")[2] for line in lines if line.startswith(f"{region}\t")]


def _offsets(zones: Iterable[str]) -> dict[str, str]:
    """Map the winter and summer abbreviations of these time zones to offsets such as +01:00."""
    offsets = {}
    for zone in zones:
        for moment in (season.replace(tzinfo=ZoneInfo(zone)) for season in SEASONS):
            names = [name for name, named_zones in LOCAL_NAMES.items() if zone in named_zones]
            # A zone without an abbreviation reports a number such as +04, which is skipped.
            for name in filter(str.isalpha, [*names, f"{moment:%Z}".lower()]):
                offsets[name] = moment.isoformat()[-len("+00:00") :]
    return offsets
