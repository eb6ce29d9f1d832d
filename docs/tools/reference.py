"""Write the reference pages that follow from the code: `make reference`.

Each page keeps its own introduction. Everything below its `MARK` is replaced.
"""

import json
import re
import tomllib
from collections.abc import Iterator
from importlib.metadata import metadata
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from packaging.requirements import Requirement
from pydantic.fields import FieldInfo
from typer.main import get_command

from callweave.cli import app
from callweave.settings.tree import Section, Settings
from callweave.storage.registry import TABLES

PROJECT = Path(__file__).parents[2]
MARK = "<!-- `make reference` writes the rest of this page. -->\n"
USUAL_SETTINGS = (
    *("methods", "clusters", "period.since", "period.before", "period.time_zone"),
    *("columns.caller", "columns.callee", "columns.start", "columns.duration"),
    *("input.time_zone", "input.duration_unit", "numbers.region", "numbers.key_file"),
    *("spectral.level", "spectral.min_size", "spectral.max_size"),
    *("refresh.months", "refresh.late_exit_status", "driver.memory_gb", "embedded.memory_gb"),
)


def fields(section: type[Section] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield every setting's dotted key and its pydantic field."""
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            yield from fields(type(field.default), f"{name}.")
        else:
            yield prefix + name, field


def choices(annotation: Any) -> list[str]:
    """Return the values that a setting of this type allows, or none if it is not a choice."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices(part)]


def settings_tables() -> Iterator[str]:
    """Yield the lines of a table of the `USUAL_SETTINGS`, and of one for each section's others."""
    rows = {}
    for key, field in fields():
        default = "unset" if field.default is None else f"`{json.dumps(field.default)}`"
        allowed = ", ".join(f"`{choice}`" for choice in choices(field.annotation))
        meaning = f"{field.description} Values: {allowed}." if allowed else field.description
        rows[key] = f"| `{key}` | {default} | {meaning} |"
    sections = {"The twenty that you may need": [rows.pop(key) for key in USUAL_SETTINGS]}
    for key, row in rows.items():
        section = key.rpartition(".")[0]
        sections.setdefault(f"`{section}`" if section else "General", []).append(row)
    for heading, section_rows in sections.items():
        yield f"\n## {heading}\n"
        yield "| Setting | Default | Meaning |\n| --- | --- | --- |"
        yield from section_rows


def command_tables() -> Iterator[str]:
    """Yield the lines of each command's help. A flag is explained where it first appears."""
    explained = set()
    for name, command in get_command(app).commands.items():
        yield f"\n## `{name}`\n\n{' '.join(command.help.split())}"
        rows, repeated = [], []
        for parameter in command.params:
            flag = parameter.opts[0]
            flag = flag if flag.startswith("-") else (parameter.metavar or flag).upper()
            if (flag, parameter.help) in explained:
                repeated.append(f"`{flag}`")
            else:
                rows.append(f"| `{flag}` | {parameter.help.replace('|', 'or')} |")
            explained.add((flag, parameter.help))
        if rows:
            yield "\n| Argument | Meaning |\n| --- | --- |"
            yield from rows
        if repeated:
            yield f"\nAs above: {', '.join(repeated)}."


def table_tables() -> Iterator[str]:
    """Yield the lines of a table of each command's tables, and of one for the internal ones."""
    sections: dict[str, list[str]] = {}
    for table in TABLES.values():
        columns = ", ".join(f"`{column}`" for column in table.columns)
        method = f" (`{table.method}`)" if table.method else ""
        notes = f". {table.notes}" if table.notes else ""
        sections.setdefault(f"`{table.command}`" if table.is_public else "Internal", []).append(
            f"| `{table.name}`{method} | {table.row} | {columns}{notes} |"
        )
    for name, rows in sections.items():
        yield f"\n## {name}\n"
        yield "| Table | One row for each | Columns |\n| --- | --- | --- |"
        yield from rows


def dependencies() -> list[str]:
    """Return the names of the packages that callweave itself requires."""
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    return sorted(Requirement(line).name for line in project["dependencies"])


def licence_table() -> Iterator[str]:
    """Yield the lines of a table of the licence that each installed dependency declares."""
    yield "\n| Package | Licence |\n| --- | --- |"
    for name in dependencies():
        declared = metadata(name)
        classes = re.findall(r"License :: .*:: (.*)", "\n".join(declared.get_all("Classifier", [])))
        text = declared.get("License-Expression") or declared.get("License", "")
        is_a_name = 0 < len(text) < 100  # some packages put the licence's whole text here
        yield f"| {name} | {text if is_a_name else ', '.join(classes)} |"


PAGES = {
    "settings": settings_tables,
    "commands": command_tables,
    "tables": table_tables,
    "licences": licence_table,
}


def path_of(name: str) -> Path:
    """Return the file of one of `PAGES`."""
    return PROJECT / "docs" / "reference" / f"{name}.md"


def page(name: str) -> str:
    """Return the text that one of `PAGES` should have."""
    introduction = path_of(name).read_text().partition(MARK)[0]
    return introduction + MARK + "".join(f"{line}\n" for line in PAGES[name]())


if __name__ == "__main__":
    for name in PAGES:
        path_of(name).write_text(page(name))
