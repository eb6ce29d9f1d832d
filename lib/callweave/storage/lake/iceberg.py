"""List the live files of an Iceberg table, following versions 1 to 3 of Iceberg's specification.

A metadata file names the current snapshot. The snapshot lists manifests, and each manifest lists
data files or delete files. These manifests are unrelated to the manifest of a run.
"""

import io
import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import chain
from typing import Any

import fastavro

from callweave.errors import TryLaterError
from callweave.storage.files import MAX_CONCURRENT_FILES, Files
from callweave.storage.lake.iceberg_deletes import DATA, DeleteIndex, ManifestEntry
from callweave.storage.lake.iceberg_history import REMEDY, Metadata, current_metadata
from callweave.storage.lake.snapshot import WRITTEN_BY_A_TABLE, Snapshot, connector_required_error
from callweave.storage.paths import File, TableColumn, TableEntry, TimeSpan, base_name, display_path

MAX_FORMAT_VERSION = 3
STATUS_DELETED = 2  # the `status` of a manifest's entry whose file has been removed
EPOCH = datetime(1970, 1, 1)


def read_iceberg_folder(files: Files, root: str) -> Snapshot:
    """Return the current snapshot of the Iceberg table in a folder.

    Raises:
        InputError: The folder does not prove which snapshot is current, or the table uses an
            unsupported feature.
    """
    in_folder = files.find(root)
    metadata = current_metadata(files, root, in_folder)
    snapshot = read_iceberg(files, metadata)
    # A commit that moves a table's metadata is written in the new place, and leaves no trace in the
    # old. The only sign is data that was written after the last commit that can be seen.
    suspects = _written_since(metadata, in_folder) - {base_name(f.path) for f in snapshot.files}
    for past in reversed(metadata.content.get("snapshots") or ()):
        if suspects:  # In a copy of a table, old files may look new.
            entries = _Table(files, metadata, past).entries()
            suspects -= {base_name(entry.file.path) for entry in entries}
    if suspects:
        raise TryLaterError(
            f"{display_path(root)}: {min(suspects)} was written after the Iceberg table's last "
            "commit in this folder. A write is under way or has failed, or the table now keeps its "
            f"metadata elsewhere. {REMEDY}"
        )
    return snapshot


def read_iceberg(files: Files, metadata: Metadata) -> Snapshot:
    """Return an Iceberg table as of one metadata file.

    Raises:
        InputError: The table uses an unsupported feature.
    """
    root, content = metadata.present_root(files), metadata.content
    if (version := content["format-version"]) > MAX_FORMAT_VERSION:
        raise connector_required_error(root, f"the Iceberg table has format version {version}")
    current = content.get("current-snapshot-id")
    if current in (None, -1):  # nothing has been written to the table yet
        return Snapshot(root, "iceberg", version=-1, files=[])
    [snapshot] = (one for one in content["snapshots"] if one["snapshot-id"] == current)
    return Snapshot(root, "iceberg", current, _Table(files, metadata, snapshot).live_files())


def _written_since(metadata: Metadata, in_folder: list[File]) -> set[str]:
    """Return the names of the data files that a table's writer made after a metadata file."""
    committed = max((f.modified for f in in_folder if f.path == metadata.path), default=0)
    committed = committed or metadata.time
    # Some writers name a commit's manifests and data alike, which shows a commit that failed here.
    manifests = (base_name(file.path) for file in in_folder if file.path.endswith("-m0.avro"))
    attempts = {name.removesuffix("-m0.avro") for name in manifests}
    return {
        base_name(file.path)
        for file in in_folder
        if file.modified > committed
        and (named := WRITTEN_BY_A_TABLE.fullmatch(base_name(file.path)))
        and named["uuid"] not in attempts
    }


class _Table:
    def __init__(self, files: Files, state: Metadata, snapshot: Any) -> None:
        self._files = files
        self._root = state.present_root(files)
        self._snapshot = snapshot
        self._location, metadata = state.location, state.content
        schemas = {schema["schema-id"]: schema for schema in metadata.get("schemas", ())}
        fields = (schemas.get(metadata.get("current-schema-id")) or metadata["schema"])["fields"]
        self._fields = {field["name"]: field for field in fields}
        # The partition fields of each spec, by its id. Format version 1 may have only one spec.
        self._specs = {0: metadata.get("partition-spec")} | {
            spec["spec-id"]: spec["fields"] for spec in metadata.get("partition-specs", ())
        }
        # Files that were imported into the table have no field ids, and are read by these names.
        mapping = metadata.get("properties", {}).get("schema.name-mapping.default", "[]")
        names = {field.get("field-id"): tuple(field["names"]) for field in json.loads(mapping)}
        self._columns = tuple(
            TableColumn(
                field["name"],
                names.get(field["id"], (field["name"],)),
                field["id"],
                None if (default := field.get("initial-default")) is None else str(default),
            )
            for field in fields
        )

    def live_files(self) -> list[File]:
        """Return the snapshot's data files, sorted, each with a reader of its deleted rows."""
        entries = self.entries()
        deletes = DeleteIndex(self._files, self._root, self._columns, entries)
        return sorted(self._file(entry, deletes) for entry in entries if entry.content == DATA)

    def entries(self) -> list[ManifestEntry]:
        """Return the snapshot's data files and delete files."""
        if "manifest-list" in self._snapshot:
            manifests = list(self._records(self._snapshot["manifest-list"]))
        else:  # format version 1 may list the manifests in the snapshot itself
            manifests = [{"manifest_path": path} for path in self._snapshot["manifests"]]
        with ThreadPoolExecutor(MAX_CONCURRENT_FILES) as pool:
            return list(chain.from_iterable(pool.map(self._entries, manifests)))

    def _entries(self, manifest: dict[str, Any]) -> list[ManifestEntry]:
        """Return the live data files and delete files that one Iceberg manifest lists."""
        if manifest.get("key_metadata"):
            raise connector_required_error(self._root, "the Iceberg table is encrypted")
        spec_id = manifest.get("partition_spec_id", 0)
        entries = []
        for record in self._records(manifest["manifest_path"]):
            if record["status"] == STATUS_DELETED:
                continue
            details, sequence = record["data_file"], record.get("sequence_number")
            file = File(self._path(details["file_path"]), details["file_size_in_bytes"], modified=0)
            # An entry without a sequence number inherits that of its manifest.
            effective_sequence = (
                manifest.get("sequence_number", 0) if sequence is None else sequence
            )
            partition = (spec_id, tuple(details["partition"].values()))
            # The transform `void` marks a partition field that has been dropped.
            is_unpartitioned = all(field["transform"] == "void" for field in self._specs[spec_id])
            entries.append(
                ManifestEntry(file, effective_sequence, partition, is_unpartitioned, details)
            )
        return entries

    def _records(self, path: str) -> Iterator[Any]:
        """Return the records of an Avro file: a manifest or a list of manifests."""
        return fastavro.reader(io.BytesIO(self._files.read(self._path(path))))

    def _path(self, path: str) -> str:
        """Return the present location of a path that the table's metadata records.

        Iceberg records absolute paths. In case the table has been moved or copied, those within its
        original folder are redirected to the folder that is being read.
        """
        if path.startswith(f"{self._location}/"):
            return self._root + path.removeprefix(self._location)
        return self._files.absolute(path)

    def _file(self, entry: ManifestEntry, deletes: DeleteIndex) -> File:
        """Convert a manifest's entry for a data file to a `File`, with what the log says about it.

        That includes the values of the columns by which the table is partitioned as they are (the
        `identity` transform), which the file itself may lack.
        """
        if (kind := entry.details["file_format"].lower()) not in ("parquet", "orc"):
            raise connector_required_error(self._root, f"the Iceberg table has {kind} files")
        constants: dict[str, str | None] = {}
        for name, field in self._fields.items():
            if (value := self._partition_values(entry, field).get("identity")) is not None:
                constants[name] = str(value)
        time_range_of = partial(self._span, entry)
        table_entry = TableEntry(
            self._root,
            self._columns,
            partition=constants,
            span_of=time_range_of,
            deleted_rows=deletes.deleted_rows_reader(entry),
        )
        # Iceberg's manifests do not record when a file was modified.
        return File(entry.file.path, entry.file.size, modified=0, entry=table_entry)

    def _partition_values(self, entry: ManifestEntry, field: Any) -> dict[str, Any]:
        """Return a file's partition values that derive from the column `field`, by transform.

        For example, a table partitioned by `month(start)` gives `{"month": 673}` for `start`.
        """
        spec_id, values = entry.partition
        parts = zip(self._specs[spec_id], values, strict=True)
        return {p["transform"]: value for p, value in parts if p.get("source-id") == field["id"]}

    def _span(self, entry: ManifestEntry, column: str) -> TimeSpan | None:
        """Return the range of a time column in a data file, or None if it is not known.

        It comes from the file's statistics or, failing those, from a partition that derives from
        the column, such as `month(start)`. The range ends just after the latest time.
        """
        field = self._fields[column]
        kind = str(field["type"])
        if not kind.startswith(("timestamp", "date")):
            return None
        bounds = [
            bound["value"]
            for end in ("lower_bounds", "upper_bounds")
            for bound in entry.details.get(end) or ()
            if bound["key"] == field["id"]
        ]
        # Each candidate is (unit, first, last), counted from 1970. The statistics come first.
        candidates: list[tuple] = []
        if len(bounds) == 2:
            # Four bytes count days: the file is from before the column was promoted from a date.
            counts = (int.from_bytes(bound, "little", signed=True) for bound in bounds)
            candidates.append(("date" if len(bounds[0]) == 4 else kind, *counts))
        for unit, value in self._partition_values(entry, field).items():
            if unit in ("year", "month", "day", "hour") and value is not None:
                count = (value - EPOCH.date()).days if isinstance(value, date) else value
                candidates.append((unit, count, count))
        if not candidates:
            return None
        (unit, first, last), zone = candidates[0], UTC if "tz" in kind else None
        try:
            start, end = _after_epoch(first, unit), _after_epoch(last + 1, unit)
        except (OverflowError, ValueError):
            return None
        return start.replace(tzinfo=zone), end.replace(tzinfo=zone)


def _after_epoch(count: int, unit: str) -> datetime:
    """Return the time that is `count` units after the start of 1970.

    The unit is a partition transform such as `month`, or an Iceberg type: `date` counts days, and
    timestamps count microseconds, or nanoseconds if the type ends in `_ns`.
    """
    if unit in ("year", "month"):
        years, month = divmod(count * (12 if unit == "year" else 1), 12)
        return datetime(EPOCH.year + years, month + 1, 1)
    if unit in ("date", "day", "hour"):
        return EPOCH + timedelta(hours=count * (1 if unit == "hour" else 24))
    return EPOCH + timedelta(microseconds=count // 1000 if unit.endswith("_ns") else count)
