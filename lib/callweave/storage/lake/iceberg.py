"""List the live files of an Iceberg table, following versions 1 to 3 of Iceberg's specification.

A metadata file names the current snapshot. The snapshot lists manifests, and each manifest lists
data files or delete files. These manifests are unrelated to the manifest of a run.
"""

import gzip
import io
import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

import fastavro

from callweave.errors import InputError
from callweave.storage.files import MAX_CONCURRENT_FILES, Files
from callweave.storage.lake.iceberg_deletes import DATA, DeleteIndex, ManifestEntry
from callweave.storage.lake.snapshot import Snapshot, connector_required_error
from callweave.storage.paths import File, TableColumn, TableEntry, TimeSpan, display_path

METADATA_FILE = re.compile(r"v?(\d+)(?:-[\w-]+)?(?:\.gz)?\.metadata\.json(?:\.gz)?")
MAX_FORMAT_VERSION = 3
STATUS_DELETED = 2  # the `status` of a manifest's entry whose file has been removed
EPOCH = datetime(1970, 1, 1)


def read_iceberg(files: Files, root: str, metadata_file: str | None = None) -> Snapshot:
    """Return the current snapshot of an Iceberg table.

    Args:
        files: The file system that holds the table.
        root: The table's folder.
        metadata_file: The metadata file to go by. By default, the highest-numbered in the folder.

    Raises:
        InputError: The table uses an unsupported feature, or its newest metadata file is ambiguous.
    """
    metadata = _read_json(files, metadata_file) if metadata_file else _newest_metadata(files, root)
    if (version := metadata["format-version"]) > MAX_FORMAT_VERSION:
        raise connector_required_error(root, f"the Iceberg table has format version {version}")
    current = metadata.get("current-snapshot-id")
    if current in (None, -1):  # nothing has been written to the table yet
        return Snapshot(root, "iceberg", version=-1, files=[])
    [snapshot] = (
        candidate for candidate in metadata["snapshots"] if candidate["snapshot-id"] == current
    )
    return Snapshot(root, "iceberg", current, _Table(files, root, metadata, snapshot).live_files())


def _read_json(files: Files, path: str) -> Any:
    """Parse a JSON file, which may be compressed with gzip."""
    data = files.read(path)
    return json.loads(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data)


def _newest_metadata(files: Files, root: str) -> Any:
    """Return the content of an Iceberg table's highest-numbered metadata file.

    Which file is current may be recorded only in a catalog, which is not at hand. So this raises
    `InputError` if two files have the highest number, or if the file that was written last belongs
    to another table.
    """
    numbered = [
        (int(found[1]), file)
        for file in files.find(f"{root}/metadata")
        if (found := METADATA_FILE.fullmatch(file.path.rpartition("/")[2]))
    ]
    number, newest = max(numbered)
    metadata = _read_json(files, newest.path)
    alternatives = [
        file for file_number, file in numbered if file_number == number and file != newest
    ]
    # The file that was modified last. Among equal times, the higher number wins.
    last_written = max(numbered, key=lambda pair: (pair[1].modified, pair[0]))[1]
    if _read_json(files, last_written.path).get("table-uuid") != metadata.get("table-uuid"):
        alternatives.append(last_written)  # a table was dropped, and its folder reused
    if alternatives:
        raise InputError(
            f"{display_path(root)}: either of {newest.name} and {alternatives[0].name} "
            "may be the Iceberg table's current state. "
            "Give the right one as the input, or use table:DB.NAME."
        )
    return metadata


class _Table:
    """Reads the manifests of one Iceberg snapshot, and converts their entries to `File` records."""

    def __init__(self, files: Files, root: str, metadata: Any, snapshot: Any) -> None:
        self._files, self._root, self._snapshot = files, root, snapshot
        self._location = metadata["location"].rstrip("/")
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
            TableColumn(field["name"], names.get(field["id"], (field["name"],)), field["id"])
            for field in fields
        )

    def live_files(self) -> list[File]:
        """Return the snapshot's data files, sorted, each with a reader of its deleted rows."""
        if "manifest-list" in self._snapshot:
            manifests = list(self._records(self._snapshot["manifest-list"]))
        else:  # format version 1 may list the manifests in the snapshot itself
            manifests = [{"manifest_path": path} for path in self._snapshot["manifests"]]
        with ThreadPoolExecutor(MAX_CONCURRENT_FILES) as pool:
            entries = [
                entry for of_manifest in pool.map(self._entries, manifests) for entry in of_manifest
            ]
        deletes = DeleteIndex(self._files, self._root, self._columns, entries)
        return sorted(self._file(entry, deletes) for entry in entries if entry.content == DATA)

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
        # Paths are redirected only if the table keeps its metadata in its own folder.
        can_redirect = self._snapshot.get("manifest-list", "").startswith(
            f"{self._location}/metadata/"
        )
        if can_redirect and path.startswith(f"{self._location}/"):
            return self._root + path.removeprefix(self._location)
        return self._files.absolute(path)

    def _file(self, entry: ManifestEntry, deletes: DeleteIndex) -> File:
        """Convert a manifest's entry for a data file to a `File`, with what the log says about it.

        That includes the columns that have one value for the whole file, which the file itself may
        lack. The value is the file's partition value, if the table is partitioned by the column
        as it is (the `identity` transform), or else the column's initial default.
        """
        if (kind := entry.details["file_format"].lower()) not in ("parquet", "orc"):
            raise connector_required_error(self._root, f"the Iceberg table has {kind} files")
        constants: dict[str, str | None] = {}
        for name, field in self._fields.items():
            value = self._partition_values(entry, field).get("identity")
            if (value := field.get("initial-default") if value is None else value) is not None:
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
        if not (kind := str(field["type"])).startswith(("timestamp", "date")):
            return None
        bounds = [
            int.from_bytes(bound["value"], "little", signed=True)
            for end in ("lower_bounds", "upper_bounds")
            for bound in entry.details.get(end) or ()
            if bound["key"] == field["id"]
        ]
        # Each candidate is (unit, first, last), counted from 1970. The statistics come first.
        candidates: list[tuple] = [(kind, *bounds)] if len(bounds) == 2 else []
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
