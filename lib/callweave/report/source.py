"""The report's access to a run, and the privacy rules that make the page safe to pass on."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from pyarrow.compute import Expression, scalar

from callweave.ingest.key import DASHED_DATE, mask_numbers, mask_path, mask_scattered_digits
from callweave.storage.run_format import Manifest

Row = dict[str, Any]
MAX_LABEL_LENGTH = 120  # characters shown of an id, or of an attribute's name or value
MAX_TEXT_LENGTH = 1000  # characters shown of a path, a setting or a warning
# Dates such as 2026-02-01 or 20260201, which are not masked although they look like phone numbers.
DATES = DASHED_DATE + r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:[0-2]\d|3[01])(?:\d{6})?"


class Read(Protocol):
    """A function that reads one of a run's tables."""

    def __call__(
        self, name: str, columns: list[str] | None = None, where: Expression | None = None
    ) -> pa.Table:
        """Return the table `name`, optionally only some columns and the rows that pass a filter."""
        ...


@dataclass(frozen=True)
class Source:
    """A finished run, with the options that decide how much of it the page shows.

    Attributes:
        read: Reads one of the run's tables.
        show_ids: Whether subscribers' ids may appear on the page.
        list_scale: The factor, at most 1, by which lists are shortened to keep the page small.
    """

    manifest: Manifest
    read: Read
    show_ids: bool
    list_scale: float

    def has(self, table: str) -> bool:
        """Return whether the run has this table."""
        return table in self.manifest["tables"]

    def columns_of(self, table: str) -> list[str]:
        """Return the columns that a table has in this run, without loading any of its rows."""
        return self.read(table, where=scalar(False)).column_names

    def list_limit(self, usual: int) -> int:
        """Return how many entries a list may have: its usual limit scaled by `list_scale`."""
        return math.ceil(usual * self.list_scale)

    def safe_text(self, text: str, longest: int = MAX_TEXT_LENGTH) -> str:
        """Truncate a path, setting or warning, and mask its phone numbers unless ids are shown.

        A file, for example, may be named after the subscriber whose calls it holds.
        """
        return truncate(text if self.show_ids else mask_numbers(text, DATES), longest)

    def safe_path(self, path: str) -> str:
        """Do as `safe_text` for a path, in which no number is taken for a count."""
        return self.safe_text(path if self.show_ids else mask_path(path, DATES))

    def safe_label(self, text: str) -> str:
        """Truncate an attribute's name or value, and mask its phone numbers unless ids are shown.

        This is stricter than `safe_text`, because an attribute may separate a number's digits in
        any way: if it holds seven digits in all, dates aside, every digit is masked.
        """
        text = self.safe_text(text, MAX_TEXT_LENGTH)
        return truncate(text if self.show_ids else mask_scattered_digits(text, DATES))


def truncate(text: str, longest: int = MAX_LABEL_LENGTH) -> str:
    """Shorten text to at most `longest` characters, ending it with an ellipsis if it was longer."""
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def top_rows(table: pa.Table, by: str, *keys: str, count: int | None = None) -> pa.Table:
    """Sort a table by the column `by`, largest first, and keep `count` rows, or all by default.

    Equal values are ordered by `keys`, so the result does not depend on the order of the table's
    files.
    """
    order = [(by, "descending"), *((key, "ascending") for key in keys)]
    return table.sort_by(order).slice(0, count)


def first_of_each(table: pa.Table, key: str, count: int) -> dict[Any, list[Row]]:
    """Return the first `count` rows for each value of the column `key`, in the table's order.

    The result is a defaultdict, so a value that does not occur gives an empty list.
    """
    keys = table[key].to_numpy()
    order = np.argsort(keys, kind="stable")
    # A row's rank in its group is its sorted position minus that of the group's first row.
    ranks = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    rows: dict[Any, list[Row]] = defaultdict(list)
    for row in table.take(order[ranks < count]).to_pylist():
        rows[row[key]].append(row)
    return rows


def rounded_fields(row: Row, names: Iterable[str]) -> Row:
    """Return only the named fields of a row, rounded to six decimals."""
    return {name: round(row[name], 6) for name in names}
