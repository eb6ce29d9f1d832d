"""Write the table of docs/settings.md from the typed settings: `make docs`."""

import json
import re
from typing import Literal, get_args, get_origin

from callweave.settings.tree import Section, Settings
from tests.support.project import MANUAL

PAGE = MANUAL / "settings.md"


def fields(section=Settings, prefix=""):
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            yield from fields(type(field.default), f"{name}.")
        else:
            yield prefix + name, field


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices(part)]


def row(key, field):
    default = "unset" if field.default is None else f"`{json.dumps(field.default)}`"
    allowed = ", ".join(f"`{choice}`" for choice in choices(field.annotation))
    return f"| `{key}` | {default} | {field.description}{allowed and f' Of {allowed}.'} |\n"


def page():
    rows = "".join(row(*pair) for pair in fields())
    return re.sub(r"(?m)(^\| `.*\n)+", lambda _: rows, PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(page())
