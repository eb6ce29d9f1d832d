"""Build settings from a file and overrides, and explain what is wrong with them."""

import codecs
import difflib
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from callweave.errors import InputError
from callweave.settings.tree import Section, Settings

S = TypeVar("S", bound=Section)


def load_settings(
    config: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Lay the file over the defaults and the overrides, dotted or nested, over both.

    >>> load_settings(overrides={"scan.mu": "4"}).scan.mu
    4
    """
    values = dict(_flatten(_read_toml(Path(config)))) if config else {}
    values.update(_flatten(overrides or {}))
    return validated(Settings, values)


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Read `section.key=value` strings. Values stay text until their setting's type is known."""
    parsed = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write --set section.key=value.")
        value = value.strip()
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        parsed[key.strip()] = value[1:-1] if is_quoted else value
    return parsed


def validated(section: type[S], values: Mapping[str, Any]) -> S:
    """Build a section from values under dotted keys."""
    known = [key for key, _ in _flatten(section().model_dump())]
    nested: dict[str, Any] = {}
    for key, value in values.items():
        if key not in known:
            raise InputError(f"Unknown setting {key}. The nearest is {_nearest(key, known)}.")
        parent, _, name = key.rpartition(".")
        (nested.setdefault(parent, {}) if parent else nested)[name] = value
    try:
        return section.model_validate(nested)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str))
        remedy = first["msg"].replace("Input should", "It should")
        raise InputError(f"Setting {key} cannot be {first['input']!r}. {remedy}.") from None


def _nearest(key: str, known: list[str]) -> str:
    in_another_section = [k for k in known if k.split(".")[-1] == key.split(".")[-1]]
    return difflib.get_close_matches(key, in_another_section or known, n=1, cutoff=0)[0]


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path of the settings.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: the settings are not UTF-8. Save them as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML. {error}. Correct that line.") from None
