"""Expand the input paths into a fixed list of files, and report those that were left out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from callweave.errors import InputError, TryLaterError, explain_os_errors
from callweave.ingest.period import Period, partition_path
from callweave.storage.files import Files
from callweave.storage.lake.folders import TableFolders
from callweave.storage.lake.snapshot import Snapshot
from callweave.storage.paths import File, display_path, without_links

# Paths of files that are still being written, downloaded or edited.
UNFINISHED = re.compile(
    r"(?i)(\.(te?mp|part(ial)?|filepart|crdownload|download|_copying_|in-?progress|pending|swp)|~)$"
    r"|/~\$[^/]*$|/_temporary$"
)
# Files that Hadoop, Spark and desktops leave beside data. They are skipped without a warning.
BOOKKEEPING = re.compile(
    r"(?i)/(_success|_(common_)?metadata|_(started|committed)_[^/]*|_spark_metadata|\.[^/]*\.crc"
    r"|\.ds_store|\._[^/]*|\.git\w*|\.keep|\.ipynb_checkpoints)$"
)
# The most names that one message lists.
MAX_NAMES_SHOWN = 5


class FileListing(NamedTuple):
    """The input files of a run.

    Attributes:
        files: The files to read, sorted, each once.
        notes: Warnings about hidden or unfinished files that were left out.
        tables: The Delta and Iceberg tables to which some of the files belong.
    """

    files: list[File]
    notes: list[str]
    tables: list[Snapshot]


def list_files(
    files: Files, patterns: Sequence[str], period: Period | None = None, outside: str | None = None
) -> FileListing:
    """Expand paths, folders and globs into the files to read, in a fixed order.

    Args:
        patterns: The inputs as the user gave them.
        period: If given, partitions outside it are not listed.
        outside: The run folder. Files under it are not inputs.

    Returns:
        The files, warnings about those left out, and the tables that the files belong to.

    Raises:
        TryLaterError: A pattern matches no file, or no partition lies in the period.
        InputError: A path cannot be read, or all its files are inside the run folder.
    """
    found: set[File] = set()
    left_out: set[str] = set()
    uncommitted: set[str] = set()
    folders, tables = TableFolders(files), dict[str, Snapshot]()
    for pattern in patterns:
        with explain_os_errors(pattern, "Check the path and your access to it."):
            search = _PatternSearch(files, folders, period)
            matches, passed_over = search.matches(pattern)
        tables |= search.tables
        uncommitted |= search.uncommitted
        usable = [file for file in matches if not file.path.startswith(f"{outside}/")]
        if matches and not usable:
            raise InputError(
                f"{pattern}: the input is inside the run folder. Choose another --out."
            )
        found.update(usable)
        left_out.update(path for path in passed_over if not path.startswith(f"{outside}/"))
    if not found:
        raise TryLaterError(f"{patterns[0]}: no partition lies in the period. Check --period.")
    notes = _notes_on_left_out(left_out - {file.path for file in found})
    if uncommitted:
        notes.append(
            "These were left out, since their writer has not committed them or has replaced them: "
            f"{join_first_few(sorted(uncommitted))}."
        )
    if folders.closed and not all(file.entry for file in found):
        notes.append(
            f"Access to {display_path(max(folders.closed))} is denied. If the input is part of a "
            "table there, deleted rows may have been read: name the table as table:DB.NAME."
        )
    return FileListing(sorted(found), notes, [tables[root] for root in sorted(tables)])


class _PatternSearch:
    """The expansion of one path or glob into files.

    In the folder of a Delta or Iceberg table, only the files of the table's current version count.

    Attributes:
        tables: The tables met so far, by their root folder.
        uncommitted: The files outside tables that their writers' markers rule out.
    """

    def __init__(self, files: Files, folders: TableFolders, period: Period | None) -> None:
        self._files, self._folders, self._period = files, folders, period
        self.tables: dict[str, Snapshot] = {}
        self.uncommitted: set[str] = set()
        self._has_pruned = False

    def matches(self, pattern: str) -> tuple[list[File], list[str]]:
        """Return the files that a pattern matches, and the paths skipped as hidden or unfinished.

        A file that the pattern names exactly is read whatever its name, unless it lies in a table.

        Raises:
            TryLaterError: Nothing matches, and not because partitions were outside the period.
        """
        hidden: list[str] = []
        path = self._files.absolute(pattern)
        # The pattern may name a table's log, which stands for the whole table.
        if table := self._folders.of_log(path):
            self.tables[table.root], found = table, []
        else:
            found = self._files.find(pattern, self._should_search, hidden.append)
        of_whole_tables = [file for table in self.tables.values() for file in table.files]
        live = of_whole_tables + self._drop_stale_files(found)
        matches = [file for file in live if self._may_hold(partition_path(file))]
        unfinished = {file.path for file in matches if UNFINISHED.search(file.path)} - {path}
        matches = [file for file in matches if file.path not in unfinished]
        passed_over = [*unfinished, *(path for path in hidden if not BOOKKEEPING.search(path))]
        in_tables = tuple(f"{root}/" for root in self.tables)
        passed_over = [path for path in passed_over if not path.startswith(in_tables)]
        if not matches and not self._has_pruned:
            raise TryLaterError(f"{pattern}: {self._explain_no_match(pattern, passed_over)}")
        return matches, passed_over

    def _should_search(self, folder: str) -> bool:
        """Tell whether to descend into a folder: not if it is outside the period, or is a table.

        A Delta or Iceberg table is recorded in `tables` instead, because its transaction log lists
        its files.
        """
        if not self._may_hold(folder):
            return False
        if table := self._folders.at(folder):
            self.tables[table.root] = table
        return not table

    def _may_hold(self, path: str) -> bool:
        """Tell whether a path may hold calls of the period, going by its date partitions.

        Skipping a path is remembered, because it is then no error for the pattern to match nothing.
        """
        may_hold = not self._period or self._period.may_hold(path)
        self._has_pruned |= not may_hold
        return may_hold

    def _drop_stale_files(self, found: list[File]) -> list[File]:
        """Drop the files that are not in the current version of their table, or not committed.

        A pattern may lead into a table's folder, as `calls/dt=2026-02-*` does. Such tables are
        recorded in `tables`.
        """
        outside_tables, paths_by_table = [], defaultdict(set)
        for file in found:
            real = replace(file, path=without_links(file.path))
            # A link may lead into a table, or a table may keep its files behind a link.
            owners = ((f, self._folders.containing(f)) for f in dict.fromkeys([real, file]))
            in_table, table = next((pair for pair in owners if pair[1]), (file, None))
            if table:
                self.tables[table.root] = table
                paths_by_table[table.root].add(in_table.path)
            elif self._folders.is_committed(real):
                outside_tables.append(file)
            else:
                self.uncommitted.add(file.name)
        return outside_tables + [
            file
            for root in paths_by_table
            for file in self.tables[root].files
            if file.path in paths_by_table[root]
        ]

    def _explain_no_match(self, pattern: str, passed_over: list[str]) -> str:
        """Return the cause and the remedy, for the error about a pattern that gave no file."""
        if self.tables:
            return "the table's current version has no file there. Check the path."
        if self.uncommitted:
            return "its writer has committed no file there. Let it finish."
        if passed_over:
            return f"no file is left to read. {' '.join(_notes_on_left_out(set(passed_over)))}"
        cause = "the folder is empty" if self._files.exists(pattern) else "no such file or folder"
        return f"{cause}. Check the path."


def _notes_on_left_out(left_out: set[str]) -> list[str]:
    """Return one warning that names the unfinished paths and one for the hidden ones, if any."""
    unfinished = set(filter(UNFINISHED.search, left_out))
    reasons = {
        "their names say that they are still being written": unfinished,
        "a name that begins with _ or . is hidden, as in Hadoop": left_out - unfinished,
    }
    return [
        f"These were left out, since {reason}: "
        f"{join_first_few([display_path(path) for path in sorted(paths)])}. "
        "To have one read, rename it."
        for reason, paths in reasons.items()
        if paths
    ]


def join_first_few(names: Sequence[str]) -> str:
    """Join the first few names for a message, and say how many more there are."""
    more = f" and {len(names) - MAX_NAMES_SHOWN:,} more" if len(names) > MAX_NAMES_SHOWN else ""
    return ", ".join(names[:MAX_NAMES_SHOWN]) + more
