"""A run as the report sees it, and the rules for what a page that is passed on may show."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from pyarrow.compute import Expression

from callweave.ingest.key import DASHED_DATE, without_any_number, without_numbers
from callweave.storage.run_format import Manifest

Row = dict[str, Any]
SMALLEST_SHOWN = 16  # subscribers; nothing is told of the attributes of fewer
LONGEST_LABEL = 120
LONGEST_TEXT = 1000
DATES = DASHED_DATE + r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:\d{6})?"


class Read(Protocol):
    def __call__(
        self, name: str, columns: list[str] | None = None, where: Expression | None = None
    ) -> pa.Table: ...


@dataclass(frozen=True)
class Source:
    manifest: Manifest
    read: Read
    show_ids: bool
    share: float

    def has(self, table: str) -> bool:
        return table in self.manifest["tables"]

    def most(self, usual: int) -> int:
        return math.ceil(usual * self.share)

    def text(self, text: str, longest: int = LONGEST_TEXT) -> str:
        """A file's name, or the value of an attribute, may be a subscriber's number."""
        return cut(text if self.show_ids else without_numbers(text, DATES), longest)

    def label(self, text: str) -> str:
        text = self.text(text, LONGEST_TEXT)
        return cut(text if self.show_ids else without_any_number(text, DATES))


def cut(text: str, longest: int = LONGEST_LABEL) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def largest(table: pa.Table, by: str, *keys: str, count: int | None = None) -> pa.Table:
    """Of equals, the first by `keys`, so that the order of a table's files changes nothing."""
    order = [(by, "descending"), *((key, "ascending") for key in keys)]
    return table.sort_by(order).slice(0, count)


def first_of_each(table: pa.Table, key: str, count: int) -> dict[Any, list[Row]]:
    """The first rows with each value of a column, in their order."""
    order = np.argsort(keys := table[key].to_numpy(), kind="stable")
    places = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    rows: dict[Any, list[Row]] = defaultdict(list)
    for row in table.take(order[places < count]).to_pylist():
        rows[row[key]].append(row)
    return rows


def rounded(row: Row, names: Iterable[str]) -> Row:
    return {name: round(row[name], 6) for name in names}
