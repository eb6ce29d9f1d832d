"""Build the settings from a TOML file and overrides, with an error that names any bad one."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from callweave.decoding import decode_text, detect_encoding
from callweave.errors import InputError, explain_os_errors
from callweave.settings.inputs import Format, Purpose
from callweave.settings.methods import ALGORITHM_DEFAULTS
from callweave.settings.section import Section, as_list
from callweave.settings.tree import Settings

S = TypeVar("S", bound=Section)


def load_settings(
    config: str | Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Build the settings from the defaults, then a TOML file, then overrides.

    Args:
        config: The path of a local TOML file, if any.
        overrides: Values that take precedence over the file, either by dotted key, as in
            `{"scan.mu": 4}`, or nested, as in `{"scan": {"mu": 4}}`.

    Returns:
        The validated settings.

    Raises:
        InputError: The file cannot be read, a key is unknown or a value is not allowed.

    Examples:
        >>> load_settings(overrides={"scan.mu": "4"}).scan.mu
        4
    """
    values = dict(flatten_keys(_read_toml(Path(config)))) if config else {}
    values.update(flatten_keys(overrides or {}))
    return build_section(Settings, _expand_algorithm_name(values))


def _expand_algorithm_name(values: dict[str, Any]) -> dict[str, Any]:
    """Rewrite `methods=fiedler` as `methods=spectral` and `spectral.algorithm=fiedler`.

    This lets `run --methods` take the same names as `compare --methods`. It applies to each
    algorithm in `ALGORITHM_DEFAULTS`. A run has one partition, so two of them are refused.
    """
    names = as_list(values.get("methods"))
    if not isinstance(names, list | tuple):  # It is unset, or validation will refuse it.
        return values
    names = [str(name).replace("-", "_") for name in names]
    algorithms = sorted(ALGORITHM_DEFAULTS.keys() & names)
    if not algorithms:
        return values
    if len(algorithms) > 1 or "spectral" in names:
        raise InputError(
            f"Setting methods names {algorithms[0]} and another algorithm for communities, but a "
            "run can use only one. To try several, use `callweave compare`."
        )
    methods = ["spectral" if name in algorithms else name for name in names]
    return values | {"methods": methods, "spectral.algorithm": algorithms[0]}


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Parse the `section.key=value` arguments of `--set` into a dictionary.

    Quotes around a value are removed. Values stay text until their setting's type is known, so that
    a column named `007` does not become the number 7.

    Raises:
        InputError: An assignment has no `=`.
    """
    parsed = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write --set section.key=value.")
        value = value.strip()
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        parsed[key.strip()] = value[1:-1] if is_quoted else value
    return parsed


def build_section(section: type[S], values: Mapping[str, Any]) -> S:
    """Validate values, and build a section of the settings from them.

    Args:
        section: The class of the section, or `Settings` for the whole tree.
        values: Values by their dotted keys within the section. The rest take their defaults.

    Returns:
        The section.

    Raises:
        InputError: A key is unknown or missing, or a value is not allowed. The message names the
            first such setting.
    """
    known = [key for key, _ in flatten_keys(section().model_dump())]
    if section is Settings:
        known += _format_keys(values)
    nested: dict[str, Any] = {}
    for key, value in values.items():
        if key not in known:
            raise InputError(f"Unknown setting {key}. The nearest is {_nearest_key(key, known)}.")
        *parents, name = key.split(".")
        # Store the value of `a.b.c` as `nested["a"]["b"]["c"]`, creating the levels on the way.
        reduce(lambda branch, parent: branch.setdefault(parent, {}), parents, nested)[name] = value
    try:
        return section.model_validate(nested)
    except ValidationError as error:
        first_error = error.errors()[0]
        key = ".".join(part for part in first_error["loc"] if isinstance(part, str))
        if first_error["type"] == "missing":
            raise InputError(f"Setting {key} is missing. Add it.") from None
        # Make pydantic's messages and those of our own validators begin alike.
        remedy = re.sub("^(Input|Value error, it) should", "It should", first_error["msg"])
        raise InputError(f"Setting {key} cannot be {first_error['input']!r}. {remedy}.") from None


def _format_keys(values: Mapping[str, Any]) -> list[str]:
    """Return every valid key under `formats.NAME`, for each NAME that occurs in the values' keys.

    Users choose the names of their formats, so these keys cannot be listed in advance.
    """
    names = {key.split(".")[1] for key in values if key.startswith("formats.")}
    keys = [key for key in Format.model_fields if key != "columns"]
    keys += [f"columns.{purpose}" for purpose in get_args(Purpose)]
    return [f"formats.{name}.{key}" for name in sorted(names) for key in keys]


def _nearest_key(key: str, known: list[str]) -> str:
    """Return the known key to suggest for a mistyped one.

    A key with the same last part is preferred, since the user may only have mistaken its section.
    """
    in_another_section = [k for k in known if k.split(".")[-1] == key.split(".")[-1]]
    return difflib.get_close_matches(key, in_another_section or known, n=1, cutoff=0)[0]


def flatten_keys(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of a nested mapping with dotted keys: `{"a": {"b": 1}}` gives `a.b`, 1."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flatten_keys(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in any common encoding and with any line ends, or raise `InputError`."""
    with explain_os_errors(
        str(path), "Check the path of the settings, which must be on this machine."
    ):
        data = path.read_bytes()
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", decode_text(data, detect_encoding(data))))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML. {error}. Correct that line.") from None
