"""Build settings from a file and overrides, and explain what is wrong with them."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from callweave.decoding import decoded, encoding_of
from callweave.errors import InputError, explained
from callweave.settings.inputs import Format, Role
from callweave.settings.section import Section, as_list
from callweave.settings.tree import ALGORITHM_DEFAULTS, Settings

S = TypeVar("S", bound=Section)


def load_settings(
    config: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Lay the file over the defaults and the overrides, dotted or nested, over both.

    >>> load_settings(overrides={"scan.mu": "4"}).scan.mu
    4
    """
    values = dict(flattened(_read_toml(Path(config)))) if config else {}
    values.update(flattened(overrides or {}))
    return validated(Settings, _with_rival_as_algorithm(values))


def _with_rival_as_algorithm(values: dict[str, Any]) -> dict[str, Any]:
    """Among `methods`, the name of an algorithm stands for `spectral` with that algorithm."""
    names = as_list(values.get("methods"))
    if not isinstance(names, list | tuple):
        return values
    names = [str(name).replace("-", "_") for name in names]
    rivals = sorted(ALGORITHM_DEFAULTS.keys() & names)
    if not rivals:
        return values
    if len(rivals) > 1 or "spectral" in names:
        raise InputError(
            f"Setting methods names {rivals[0]} and another way to find communities, and a run has "
            "room for one. `callweave compare` sets them side by side."
        )
    methods = ["spectral" if name in rivals else name for name in names]
    return values | {"methods": methods, "spectral.algorithm": rivals[0]}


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
    known = [key for key, _ in flattened(section().model_dump())]
    if section is Settings:
        known += _format_keys(values)
    nested: dict[str, Any] = {}
    for key, value in values.items():
        if key not in known:
            raise InputError(f"Unknown setting {key}. The nearest is {_nearest(key, known)}.")
        *parents, name = key.split(".")
        reduce(lambda branch, parent: branch.setdefault(parent, {}), parents, nested)[name] = value
    try:
        return section.model_validate(nested)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str))
        if first["type"] == "missing":
            raise InputError(f"Setting {key} is missing. Add it.") from None
        remedy = re.sub("^(Input|Value error, it) should", "It should", first["msg"])
        raise InputError(f"Setting {key} cannot be {first['input']!r}. {remedy}.") from None


def _format_keys(values: Mapping[str, Any]) -> list[str]:
    """Users name their formats, so only the keys below each name are known."""
    names = {key.split(".")[1] for key in values if key.startswith("formats.")}
    keys = [key for key in Format.model_fields if key != "columns"]
    keys += [f"columns.{role}" for role in get_args(Role)]
    return [f"formats.{name}.{key}" for name in sorted(names) for key in keys]


def _nearest(key: str, known: list[str]) -> str:
    in_another_section = [k for k in known if k.split(".")[-1] == key.split(".")[-1]]
    return difflib.get_close_matches(key, in_another_section or known, n=1, cutoff=0)[0]


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _read_toml(path: Path) -> dict[str, Any]:
    with explained(str(path), "Check the path of the settings, which must be on this machine."):
        data = path.read_bytes()
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", decoded(data, encoding_of(data))))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML. {error}. Correct that line.") from None
