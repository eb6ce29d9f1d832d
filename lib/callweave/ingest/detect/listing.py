"""Fix the list of input files, and say which were left out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from callweave.errors import InputError, TryLaterError, explained
from callweave.ingest.detect.period import Period, partition_path
from callweave.storage.files import Files
from callweave.storage.lake.folders import TableFolders
from callweave.storage.lake.snapshot import Snapshot
from callweave.storage.paths import File, shown

UNFINISHED = re.compile(
    r"(?i)(\.(te?mp|part(ial)?|filepart|crdownload|download|_copying_|in-?progress|pending|swp)|~)$"
    r"|/~\$[^/]*$|/_temporary$"
)
# What Hadoop, Spark and desktops leave beside data. It holds no calls, so it goes unmentioned.
BOOKKEEPING = re.compile(
    r"(?i)/(_success|_(common_)?metadata|_(started|committed)_[^/]*|_spark_metadata|\.[^/]*\.crc"
    r"|\.ds_store|\._[^/]*|\.git\w*|\.keep|\.ipynb_checkpoints)$"
)
NAMED = 5


class Listed(NamedTuple):
    files: list[File]
    notes: list[str]
    tables: list[Snapshot]  # in whose folders some of the files lie


def list_files(
    files: Files, patterns: Sequence[str], period: Period | None = None, outside: str | None = None
) -> Listed:
    """Each file once, in a fixed order. Files under the folder `outside` are not inputs."""
    found: set[File] = set()
    left_out: set[str] = set()
    folders, tables = TableFolders(files), dict[str, Snapshot]()
    for pattern in patterns:
        with explained(pattern, "Check the path and your access to it."):
            search = _Search(files, folders, period)
            matches, passed_over = search.matches(pattern)
        tables |= search.tables
        usable = [file for file in matches if not file.path.startswith(f"{outside}/")]
        if matches and not usable:
            raise InputError(
                f"{pattern}: the input is inside the run folder. Choose another --out."
            )
        found.update(usable)
        left_out.update(path for path in passed_over if not path.startswith(f"{outside}/"))
    if not found:
        raise TryLaterError(f"{patterns[0]}: no partition lies in the period. Check --period.")
    notes = _notes(left_out - {file.path for file in found})
    return Listed(sorted(found), notes, [tables[root] for root in sorted(tables)])


class _Search:
    """Expands one pattern. In a table's folder, only the files that its log lists count."""

    def __init__(self, files: Files, folders: TableFolders, period: Period | None) -> None:
        self._files, self._folders, self._period = files, folders, period
        self.tables: dict[str, Snapshot] = {}
        self._has_pruned = False

    def matches(self, pattern: str) -> tuple[list[File], list[str]]:
        """The files to read, and the paths passed over. A loose file that is named is read."""
        hidden: list[str] = []
        path = self._files.absolute(pattern)
        if table := self._folders.of_metadata(path):
            self.tables[table.root], found = table, []
        else:
            found = self._files.find(pattern, self._is_to_search, hidden.append)
        whole = [file for table in self.tables.values() for file in table.files]
        live = whole + self._live(found)
        matches = [file for file in live if self._may_hold(partition_path(file))]
        unfinished = {file.path for file in matches if UNFINISHED.search(file.path)} - {path}
        matches = [file for file in matches if file.path not in unfinished]
        passed_over = [*unfinished, *(path for path in hidden if not BOOKKEEPING.search(path))]
        in_tables = tuple(f"{root}/" for root in self.tables)
        passed_over = [path for path in passed_over if not path.startswith(in_tables)]
        if not matches and not self._has_pruned:
            raise TryLaterError(f"{pattern}: {self._why_none(pattern, passed_over)}")
        return matches, passed_over

    def _is_to_search(self, folder: str) -> bool:
        if not self._may_hold(folder):
            return False
        if table := self._folders.at(folder):
            self.tables[table.root] = table
        return not table

    def _may_hold(self, path: str) -> bool:
        may_hold = not self._period or self._period.may_hold(path)
        self._has_pruned |= not may_hold
        return may_hold

    def _live(self, found: list[File]) -> list[File]:
        """A pattern may lead into a table's folder, as `calls/dt=2026-02-*` does."""
        loose, paths = [], defaultdict(set)
        for file in found:
            if table := self._folders.around(file):
                self.tables[table.root] = table
                paths[table.root].add(file.path)
            else:
                loose.append(file)
        return loose + [
            file for root in paths for file in self.tables[root].files if file.path in paths[root]
        ]

    def _why_none(self, pattern: str, passed_over: list[str]) -> str:
        if self.tables:
            return "the table's current version has no file there. Check the path."
        if passed_over:
            return f"no file is left to read. {' '.join(_notes(set(passed_over)))}"
        cause = "the folder is empty" if self._files.exists(pattern) else "no such file or folder"
        return f"{cause}. Check the path."


def _notes(left_out: set[str]) -> list[str]:
    unfinished = set(filter(UNFINISHED.search, left_out))
    reasons = {
        "their names say that they are still being written": unfinished,
        "a name that begins with _ or . is hidden, as in Hadoop": left_out - unfinished,
    }
    return [
        f"These were left out, since {reason}: {some_of([shown(path) for path in sorted(paths)])}. "
        "To have one read, rename it."
        for reason, paths in reasons.items()
        if paths
    ]


def some_of(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
    return ", ".join(names[:NAMED]) + more
