"""What has to be known about a file to read it."""

from dataclasses import dataclass, field
from typing import Literal

from callweave.storage.files import File

Kind = Literal["calls", "edges"]
WHITESPACE = " "  # as a separator: any run of spaces and tabs


@dataclass(frozen=True)
class Layout:
    """Files with equal layouts are read in one scan."""

    kind: Kind
    container: Literal["text", "parquet", "gml", "dataframe"]
    columns: tuple[str, ...]
    roles: tuple[tuple[str, int], ...]  # such as ("caller", 2): a role and its column
    separator: str = ""
    seconds_per_unit: float = 1.0
    types: tuple[str, ...] = ()  # Spark cannot read one column as two types in one scan
    preamble: frozenset[str] = field(default=frozenset(), compare=False)  # titles and headers
    notes: tuple[str, ...] = field(default=(), compare=False)  # guesses the user should know of

    def has(self, role: str) -> bool:
        return role in dict(self.roles)


@dataclass(frozen=True)
class Source:
    layout: Layout
    files: tuple[File, ...]
