"""Compare column names, find those that the settings give, and format them for messages."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from callweave.errors import InputError
from callweave.settings.tree import Settings

# The purposes of the two parties, and what messages call them.
PARTIES = {"caller": "the calling number", "callee": "the called number"}
SECONDS_PER_UNIT = {
    unit: seconds
    for units, seconds in (
        ("s sec secs second seconds seg segundos sek sekunden secondes 秒 сек sn", 1.0),
        ("초 hhmmss hmmss mmss \N{CYRILLIC SMALL LETTER ES}", 1.0),
        ("ms msec millis milliseconds", 0.001),
        ("ds deciseconds", 0.1),
        ("cs centiseconds", 0.01),
        ("us microseconds", 1e-6),
        ("ns nanoseconds", 1e-9),
        ("m min mins minute minutes minutos minuten minuti mou 分 分钟 분 мин", 60.0),
        ("h hours", 3600.0),
    )
    for unit in units.split()
}


def canonical_name(name: str) -> str:
    """Return a column name without case, accents, punctuation or unit, for comparing names.

    >>> canonical_name("A_Number"), canonical_name("Duration (min)"), canonical_name("dur_ms")
    ('anumber', 'duration', 'dur')
    """
    return _name_and_unit(name)[0]


@lru_cache(4096)
def words_of(column_name: str) -> tuple[str, ...]:
    """Split a column name into words, in lower case and without accents.

    >>> words_of("servedMSISDN"), words_of("Número_llamado")
    (('served', 'msisdn'), ('numero', 'llamado'))
    """
    bare = "".join(
        c for c in unicodedata.normalize("NFD", column_name) if not unicodedata.combining(c)
    )
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", bare)
    return tuple(re.findall(r"[^\W_]+", spaced.lower().replace("ı", "i")))


def purposes_from_settings(
    place: str, columns: Sequence[str], settings: Settings
) -> dict[str, int]:
    """Return the columns that settings such as `columns.start=NAME` choose, as {"start": index}.

    Raises:
        InputError: A named column does not exist. The message begins with `place`, the file's name.
    """
    purposes = named_purposes(columns, settings)
    for purpose, name in settings.columns.model_dump(exclude_none=True).items():
        if name and purpose not in purposes:
            raise InputError(
                f"{place}: there is no column {name} (found: {names_for_message(columns)}). "
                f"Correct the setting columns.{purpose}, or the file."
            )
    return purposes


def check_distinct(place: str, columns: Sequence[str], purposes: dict[str, int]) -> None:
    """Raise an `InputError` if a column that is used shares its name with another column.

    `place` is the file's name, for the message, and the values of `purposes` are the used columns.
    """
    names = [column.strip().lower() for column in columns]
    for index in purposes.values():
        if names.count(names[index]) > 1:
            raise InputError(f"{place}: two columns are called {columns[index]}. Rename one.")


def unit_in_name(column: str) -> str | None:
    """Return the unit that a name such as `Duration (min)` gives, known or not, or None.

    The unit may be in brackets, be the whole name (`minutes`) or be its last word.
    """
    name, unit = _name_and_unit(column)
    return unit or next((w for w in (name, *words_of(column)[-1:]) if w in SECONDS_PER_UNIT), None)


def names_for_message(columns: Sequence[str]) -> str:
    """Join column names for a message, cutting long lists and long names short.

    A supposed header may really be a row, so names with more than two digits have them masked.
    """
    names = [mask_digits(c) if len(re.findall(r"\d", c)) > 2 else c for c in columns[:30]]
    return ", ".join(name[:40] for name in names)


def mask_digits(text: str) -> str:
    """Replace every digit with `#`, so that a message can show a row without its phone numbers."""
    return re.sub(r"\d", "#", text)


@lru_cache(4096)
def _name_and_unit(column: str) -> tuple[str, str]:
    """Split a column name such as `Duration (in min)` or `duration_ms` into its name and unit.

    Both are in lower case without punctuation. The unit is empty if there is none.
    """
    bracketed = re.fullmatch(r"(.+?)[(\[\uff08](.*)[)\]\uff09]\s*", column)
    name, unit = (
        "".join(words_of(text)) for text in (bracketed.groups() if bracketed else (column, ""))
    )
    suffixed = re.fullmatch(r"(duration|callduration|talktime|dur)(?:in)?(.+)", name)
    if suffixed and suffixed[2] in SECONDS_PER_UNIT:
        return suffixed[1], suffixed[2]
    return name, unit.removeprefix("in")


def named_purposes(columns: Sequence[str], settings: Settings) -> dict[str, int]:
    """Return the index of the column that each `columns.<purpose>` setting matches, if any."""
    lower_names = [column.strip().lower() for column in columns]
    return {
        purpose: lower_names.index(name.strip().lower())
        for purpose, name in settings.columns
        if name and name.strip().lower() in lower_names
    }
