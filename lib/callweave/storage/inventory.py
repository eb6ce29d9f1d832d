"""Record the files of a run's tables in its manifest, and check a run against that record.

The manifest's `files` gives each file's size, rows and CRC-32, by table. Runs of releases 0.1.0 and
0.2.0 have no such record. Their files are decoded instead, and the rows are compared with what the
manifest counted.
"""

import zlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from callweave.errors import DamagedRunError, explain_os_errors
from callweave.storage.exchange import REPLACEMENTS
from callweave.storage.files import Files
from callweave.storage.paths import File, display_path
from callweave.storage.registry import ATTRIBUTES, LOOKUP, MEMORY, SUCCESSORS, SUPPORT, TABLES
from callweave.storage.run_format import Manifest

Entry = dict[str, Any]
BLOCK_BYTES = 2**22
FILES_AT_ONCE = 4  # Hadoop copies each to the driver's disk.
# The metric that says whether a run has each internal folder, since its `tables` omit those.
METRIC_OF_FOLDER = {
    ATTRIBUTES: "has_attributes",
    MEMORY: "has_memory",
    SUCCESSORS: "has_successors",
    SUPPORT: "has_support",
    LOOKUP: "has_index",
}
# The metric of the main job that counts each table's rows.
METRIC_OF_TABLE = {
    **{name: name for name in ("edges", "ties", "excluded", "communities", "places")},
    **dict.fromkeys(("assignments", "features"), "subscribers"),
    "spoke_groups": "spokes",
    "circle_groups": "circles",
}
GROUPS_OF_MEMBERS = {"spokes": "spoke_groups", "circles": "circle_groups"}
MAX_FAULTS_SHOWN = 5


def stored_tables(manifest: Manifest) -> list[str]:
    """Return the names of all of a run's tables, including the internal ones."""
    folders = [name for name, key in METRIC_OF_FOLDER.items() if manifest["metrics"].get(key)]
    return [*manifest["tables"], *(name for name in TABLES if TABLES[name].folder in folders)]


def files_of_table(files: Files, folder: str, table: str) -> dict[str, File]:
    """Return the files that Spark would read as a table of a run, by their paths within it."""
    path = files.absolute(f"{folder}/{table}")
    found = files.find(path) if files.exists(path) else []
    return {file.path.removeprefix(f"{path}/"): file for file in found}


def take_inventory(files: Files, folder: str, tables: Iterable[str]) -> dict[str, dict[str, Entry]]:
    """Read these tables of a folder, and return the manifest's `files`."""
    with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
        found = {table: files_of_table(files, folder, table) for table in tables}
        entries = {t: pool.map(partial(describe_file, files), found[t].values()) for t in found}
        return {table: dict(zip(found[table], entries[table], strict=True)) for table in found}


def describe_file(files: Files, file: File) -> Entry:
    """Read a Parquet file, and return its entry in the manifest."""
    with files.open_for_scan(file) as stream:
        checksum = _checksum(stream)
        return {"bytes": file.size, "rows": pq.read_metadata(stream).num_rows, "crc32": checksum}


def faults_of(
    files: Files, folder: str, manifest: Manifest, table: str, *, thoroughly: bool = True
) -> list[str]:
    """Return a sentence for each damaged, missing or added file of a table.

    Args:
        thoroughly: Whether to read the files to their ends. Otherwise a listing is enough.
    """
    place = display_path(f"{folder}/{table}")
    with explain_os_errors(f"{place} cannot be read", "Check your access to it."):
        found = files_of_table(files, folder, table)
        if "files" not in manifest:
            return _faults_by_counts(files, folder, manifest, table, found, thoroughly)
        recorded = manifest["files"].get(table, {})

        def fault(name: str) -> str | None:
            if name not in recorded:
                return "is not one of the run's files"
            if name not in found:
                return "is missing"
            if found[name].size != recorded[name]["bytes"]:
                return f"has {found[name].size:,} bytes, and had {recorded[name]['bytes']:,}"
            if not thoroughly:
                return None
            with files.open_for_scan(found[name]) as stream:
                is_same = _checksum(stream) == recorded[name]["crc32"]
            return None if is_same else "does not match its checksum"

        with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
            names = sorted(found.keys() | recorded.keys())
            faults = zip(names, pool.map(fault, names), strict=True)
            return [f"{place}/{name} {what}." for name, what in faults if what]


def check_tables(
    files: Files, folder: str, manifest: Manifest, tables: Iterable[str], *, thoroughly: bool = True
) -> None:
    """Raise `DamagedRunError` if `faults_of` finds any in these tables of a run."""
    faults = [
        fault
        for table in tables
        for fault in faults_of(files, folder, manifest, table, thoroughly=thoroughly)
    ]
    if faults:
        more = [f"There are {len(faults):,} faults in all."] if faults[MAX_FAULTS_SHOWN:] else []
        remedy = remedy_for(files, folder, manifest)
        raise DamagedRunError(" ".join([*faults[:MAX_FAULTS_SHOWN], *more, remedy]))


def remedy_for(files: Files, folder: str, manifest: Manifest) -> str:
    """Return the sentence that tells the user how to repair a damaged run."""
    if files.exists(f"{folder}/{REPLACEMENTS}"):
        return "An erasure is under way or was interrupted. Let it end, or repeat it."
    if period := manifest.get("period"):
        return f"The period {period} is damaged. Restore it, or refresh it with --overwrite."
    return "The run is damaged. Restore it, or run it again with --overwrite."


def _checksum(stream: pa.NativeFile) -> str:
    checksum = 0
    while block := stream.read(BLOCK_BYTES):
        checksum = zlib.crc32(block, checksum)
    return f"{checksum:08x}"


def _faults_by_counts(
    files: Files,
    folder: str,
    manifest: Manifest,
    table: str,
    found: dict[str, File],
    thoroughly: bool,
) -> list[str]:
    """Check a table of a run that has no record of its files."""
    place = display_path(f"{folder}/{table}")
    rows = 0
    faults = []
    for name, file in found.items():
        with files.open(file) as stream:
            try:
                opened = pq.ParquetFile(stream, page_checksum_verification=True)
                rows += (
                    sum(map(len, opened.iter_batches())) if thoroughly else opened.metadata.num_rows
                )
            except (pa.ArrowException, OSError):
                faults.append(f"{place}/{name} is cut short or damaged.")
    if faults or not found:
        return faults or [f"{place} has lost its files."]
    counted = _counted_rows(files, folder, manifest, table) if manifest["job"] == "run" else None
    is_too_short = table == "cores" and rows < manifest["metrics"].get("core_members", 0)
    if is_too_short or counted not in (None, rows):
        then = "more" if counted is None else f"{counted:,}"
        return [f"{place} has {rows:,} rows, and had {then}: a file was lost, added or replaced."]
    return []


def _counted_rows(files: Files, folder: str, manifest: Manifest, table: str) -> int | None:
    """Return how many rows a table of the main job must have, or None if nothing says."""
    metrics = manifest["metrics"]
    if table == "rejects":
        return manifest["counts"]["rejected"]
    if table == "blocks" and not metrics.get("coarsened_to_gb"):
        return metrics.get("matrix_nodes")
    if (groups := GROUPS_OF_MEMBERS.get(table)) and not faults_of(files, folder, manifest, groups):
        members = 0
        for file in files_of_table(files, folder, groups).values():
            with files.open(file) as stream:
                members += sum(pq.read_table(stream, columns=["size"])["size"].to_pylist())
        return members
    return metrics.get(METRIC_OF_TABLE.get(table, ""))
