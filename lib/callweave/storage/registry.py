"""The registry of tables: each one's columns, which of them hold ids, and who writes it.

The entries are in `registry.toml`. The runner, publishing, export, lookup and the manual's
reference all follow from them, so a new table needs no entry anywhere else.
"""

import tomllib
from dataclasses import dataclass
from importlib.resources import files


@dataclass(frozen=True)
class Table:
    """One kind of table in a run folder.

    Attributes:
        name: Its folder, relative to the run's.
        stage: The stage that writes it.
        row: What it has one row for, in Markdown.
        columns: The columns that it has in every run, in order. Some inputs add more.
        ids: Those of its columns that hold subscribers' ids. `erase` goes by these four lists.
        nodes: Those that hold the number that `_lookup/nodes` gives an id.
        texts: Those that hold rows or paths of the input, in which an id may occur.
        values: Those that hold the values of attributes, which may be phone numbers.
        command: The command that it belongs to. The others also write some of `run`'s.
        method: The name in `--methods` that asks for it, or None if it is always written.
        in_lookup: Whether `callweave lookup` shows a subscriber's rows. It is then sorted by id.
        notes: What the columns mean, in Markdown.
    """

    name: str
    stage: str
    row: str
    columns: tuple[str, ...]
    ids: tuple[str, ...] = ()
    nodes: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    command: str = "run"
    method: str | None = None
    in_lookup: bool = False
    notes: str = ""

    @property
    def is_public(self) -> bool:
        """Whether users may rely on the table. Only those are listed in a manifest."""
        return not self.name.startswith("_")

    @property
    def folder(self) -> str:
        """The entry at the top of a run folder that holds the table."""
        return self.name.partition("/")[0]


def _load() -> dict[str, Table]:
    entries = tomllib.loads(files(__package__).joinpath("registry.toml").read_text("utf-8"))
    for entry in entries.values():
        entry["columns"] = entry["columns"].split()
        entry.update({key: tuple(names) for key, names in entry.items() if isinstance(names, list)})
    return {name: Table(name, **entry) for name, entry in entries.items()}


TABLES = _load()
MEMORY = "_memory"
SUCCESSORS, LINES, FADED = "_successors", "_successors/lines", "_successors/faded"
SUPPORT = "_support"
LOOKUP = "_lookup"
LOOKUP_NODES, LOOKUP_IDS = "_lookup/nodes", "_lookup/ids"
LOOKUP_ARCS, LOOKUP_CONTACTS = "_lookup/arcs", "_lookup/contacts"
ATTRIBUTES = "_attributes"


def public_tables(command: str | None = None) -> list[str]:
    """Return the names of the tables that users may rely on: all, or those of one command."""
    return [t.name for t in TABLES.values() if t.is_public and command in (None, t.command)]
