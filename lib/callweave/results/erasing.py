"""Find the rows of a run's tables that hold erased ids, and rewrite their files without them.

The registry says which columns to search. Files are read a row group at a time, and keep their
schema, their order and their row groups.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from callweave.ingest.erased import Erased
from callweave.storage.files import Files
from callweave.storage.inventory import files_of_table
from callweave.storage.paths import File
from callweave.storage.registry import LOOKUP_NODES, TABLES, Table

Test = Callable[[str], bool]


class Hit(NamedTuple):
    """A `file` of a `table`, its `name` within the run folder, and the `rows` to remove."""

    table: str
    name: str
    file: File
    rows: NDArray[np.int64]


def tests_of_text(table: Table, erased: Erased) -> dict[str, Test]:
    """Return, for each of a table's columns of free text, a test for an erased id in a value."""
    return dict.fromkeys(table.texts, erased.occurs_in) | dict.fromkeys(
        table.values, erased.is_value
    )


class Search:
    """A search for erased ids, which hashes each id only once however many tables have it.

    Attributes:
        seen: Every id that the search has met.
    """

    def __init__(self, files: Files, erased: Erased, *, only_texts: bool = False) -> None:
        self._files, self._erased, self._only_texts = files, erased, only_texts
        self.seen, self._erased_ids = set[str](), set[str]()

    def hits(self, folder: str, tables: Iterable[str]) -> Iterator[Hit]:
        """Yield each file of these tables of a run that has rows to remove."""
        nodes: list[int] = []
        # The index's nodes come first, since other tables have only the nodes of the erased ids.
        for name in sorted(tables, key=lambda name: name != LOOKUP_NODES):
            table = TABLES[name]
            of_ids = () if self._only_texts else (*table.ids, *table.nodes)
            if not (columns := [*of_ids, *table.texts, *table.values]):
                continue
            columns += ["node"] if name == LOOKUP_NODES else []
            for inner, file in files_of_table(self._files, folder, name).items():
                flags = [np.zeros(0, bool)]
                for rows in self._row_groups(file, columns):
                    flags.append(self._is_erased(table, rows, nodes))
                    if name == LOOKUP_NODES:
                        nodes += rows["node"].filter(flags[-1]).to_pylist()
                positions = np.flatnonzero(np.concatenate(flags))
                if len(positions):
                    yield Hit(name, f"{name}/{inner}", file, positions)

    def rewrite(self, hit: Hit, target: str) -> None:
        """Write a copy of a file without the rows that were found in it."""
        with (
            self._files.open_for_scan(hit.file) as source,
            self._files.open_for_writing(target) as stream,
        ):
            old, first = pq.ParquetFile(source), 0
            with pq.ParquetWriter(stream, old.schema_arrow, write_page_checksum=True) as new:
                for rows in map(old.read_row_group, range(old.num_row_groups)):
                    is_kept = ~np.isin(np.arange(first, first + len(rows)), hit.rows)
                    new.write_table(rows.filter(is_kept))
                    first += len(rows)

    def _row_groups(self, file: File, columns: list[str]) -> Iterator[pa.Table]:
        with self._files.open_for_scan(file) as stream:
            opened = pq.ParquetFile(stream)
            for group in range(opened.num_row_groups):
                yield opened.read_row_group(group, columns)

    def _is_erased(self, table: Table, rows: pa.Table, nodes: list[int]) -> NDArray[np.bool_]:
        flags = np.zeros(len(rows), bool)
        tests = tests_of_text(table, self._erased)
        for name in rows.column_names:
            column = rows[name]
            if name in table.nodes:
                flags |= np.isin(column.to_numpy(), nodes)
            elif name in table.ids or name in tests:
                column = column.cast(pa.string())
                values = set(pc.unique(column).drop_null().to_pylist())
                found = filter(tests[name], values) if name in tests else self._erased_among(values)
                flags |= pc.is_in(column, pa.array(list(found), pa.string())).to_numpy()
        return flags

    def _erased_among(self, ids: set[str]) -> set[str]:
        self._erased_ids.update(filter(self._erased.__contains__, ids - self.seen))
        self.seen |= ids
        return ids & self._erased_ids
