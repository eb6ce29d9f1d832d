"""List the live files of a Delta table, following PROTOCOL.md of the Delta Lake project.

The log is a sequence of commits, each a list of actions such as `add` or `remove` of a data file.
A checkpoint sums up all commits up to its version.
"""

import base64
import json
import re
import string
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from functools import lru_cache, partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from pyroaring import BitMap64

from callweave.storage.files import MAX_CONCURRENT_FILES, Files
from callweave.storage.lake.deletion_vectors import parse_vector, read_framed_vector
from callweave.storage.lake.snapshot import Snapshot, connector_required_error
from callweave.storage.paths import File, TableColumn, TableEntry, TimeSpan, is_absolute

Action = dict[str, Any]
LOG_FOLDER = "_delta_log"
COMMIT = re.compile(r"(\d{20})\.json")
CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10})|(\.[\w-]+))?\.(?:parquet|json)")
VERSIONED = re.compile(r"(\d{20})\.")
# Any of these shows that its version was committed.
PROOF_OF_COMMIT = re.compile(r"(\d{20})\.(json|crc|checkpoint\..*)")
LAST_CHECKPOINT = "_last_checkpoint"
STAGING_FOLDERS = {"_commits", "_staged_commits"}  # for commits that only a catalog can confirm
MIRRORS = "delta.universalFormat.enabledFormats"
MAX_READER_VERSION = 3
# The reader features that a table may require. A table that requires any other is refused.
KNOWN_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "variantType", "variantShredding"),
}
# Delta writes base 85 in the Z85 alphabet, and Python's decoder expects another.
Z85_TO_BASE85 = str.maketrans(
    string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#",
    string.digits + string.ascii_uppercase + string.ascii_lowercase + "!#$%&()*+-;<=>?@^_`{|}~",
)
UUID_CHARACTERS = 20  # the length of a UUID in Z85


def read_delta(files: Files, root: str) -> Snapshot:
    """Return the latest version of a Delta table, by replaying its log from the last checkpoint.

    Raises:
        InputError: The table needs a reader feature that is not supported.
        OSError: The log is incomplete or cannot be read.
    """
    in_log = files.names(f"{root}/{LOG_FOLDER}")
    version, names = _log_segment(in_log)
    hint = (
        files.read_json(f"{root}/{LOG_FOLDER}/{LAST_CHECKPOINT}")
        if LAST_CHECKPOINT in in_log
        else None
    )
    # The log is listed anew, since a writer may have gone on in the meantime.
    if (
        hint
        and hint["version"] > version
        and hint["version"] > _log_segment(files.names(f"{root}/{LOG_FOLDER}"))[0]
    ):
        raise OSError(f"its log lacks version {version + 1}")
    for folder in STAGING_FOLDERS.intersection(in_log):
        staged = map(VERSIONED.match, files.names(f"{root}/{LOG_FOLDER}/{folder}"))
        if any(found and int(found[1]) > version for found in staged):
            raise connector_required_error(root, "a catalog holds the Delta table's last commits")
    live: dict[tuple, Action] = {}
    latest: dict[str, Action] = {}  # the last action of each other kind, such as `metaData`
    with ThreadPoolExecutor(MAX_CONCURRENT_FILES) as pool:
        for actions in pool.map(
            lambda name: list(_read_actions(files, f"{root}/{LOG_FOLDER}", name)), names
        ):
            for kind, action in actions:
                if kind == "add":
                    live[_file_key(action)] = action
                elif kind == "remove":
                    live.pop(_file_key(action), None)
                else:
                    latest[kind] = action
    _check_protocol(root, latest["protocol"])
    table = _Table(files, root, latest["metaData"])
    mirrored_at = None
    if dict(latest["metaData"].get("configuration") or {}).get(MIRRORS):
        mirrored_at = files.find(f"{root}/{LOG_FOLDER}/{names[-1]}")[0].modified
    return Snapshot(root, "delta", version, sorted(map(table.file, live.values())), mirrored_at)


def _log_segment(names: list[str]) -> tuple[int, list[str]]:
    """Choose the files of a Delta log that must be replayed to reach its latest version.

    Args:
        names: The names of the files in the log's folder.

    Returns:
        The latest version, and the names to read in order: the parts of the last checkpoint that
        has all its parts, then every later commit.

    Raises:
        OSError: One of those commits is missing.
    """
    commits = {int(found[1]): name for name in names if (found := COMMIT.fullmatch(name))}
    checkpoints = defaultdict(list)
    for found in filter(None, map(CHECKPOINT.fullmatch, names)):
        # The parts of one checkpoint share their version, their number of parts and any UUID.
        checkpoints[int(found[1]), int(found[2] or 1), found[3] or ""].append(found[0])
    complete = [(at, parts) for (at, count, _), parts in checkpoints.items() if len(parts) == count]
    # With no checkpoint, replay from version 0.
    checkpoint_version, parts = max(complete, default=(-1, []))
    proofs = filter(None, map(PROOF_OF_COMMIT.fullmatch, names))
    version = max((int(found[1]) for found in proofs), default=0)
    later = range(checkpoint_version + 1, version + 1)
    if missing := [number for number in later if number not in commits]:
        raise OSError(f"its log lacks version {missing[0]}")
    return version, parts + [commits[number] for number in later]


def _read_actions(files: Files, log: str, name: str) -> Iterator[tuple[str, Action]]:
    """Yield the kind (such as `add`) and content of each action in one file of a Delta log.

    The file is a commit or a checkpoint. A checkpoint may keep its actions in further files, called
    sidecars, which are read too.
    """
    data = files.read(_resolve_path(files, log, name))
    rows: list[Action]
    if name.endswith(".json"):
        rows = [json.loads(line) for line in data.splitlines() if line.strip()]
        if not rows:
            raise OSError(f"{name} in its log is empty")
    else:  # a checkpoint's `remove` rows are not needed, since it does not add those files
        checkpoint = pq.ParquetFile(pa.BufferReader(data))
        rows = checkpoint.read(["add", "metaData", "protocol", "sidecar"]).to_pylist()
    # A checkpoint's row has a column for every kind of action, and all but one are null.
    for kind, action in (item for row in rows for item in row.items() if item[1]):
        if kind == "sidecar":
            yield from _read_actions(files, f"{log}/_sidecars", action["path"])
        else:
            yield kind, action


def _resolve_path(files: Files, folder: str, uri: str) -> str:
    """Decode a URL-encoded path from a Delta log, and put it under `folder` if it is relative."""
    return files.absolute(unquote(uri)) if is_absolute(uri) else f"{folder}/{unquote(uri)}"


def _file_key(action: Action) -> tuple:
    """Return the key by which `add` and `remove` actions match: the path and its deletion vector.

    The path is not enough, since deleting rows removes a file and adds it with another vector.
    """
    vector = action.get("deletionVector") or {}
    return unquote(action["path"]), vector.get("pathOrInlineDv") or None, vector.get("offset") or 0


def _check_protocol(root: str, protocol: Action) -> None:
    """Raise `InputError` if a Delta table needs a reader version or feature that is unsupported."""
    if (version := protocol["minReaderVersion"]) > MAX_READER_VERSION:
        raise connector_required_error(root, f"the Delta table needs reader version {version}")
    for feature in protocol.get("readerFeatures") or ():
        if feature.removesuffix("-preview") not in KNOWN_FEATURES:
            raise connector_required_error(root, f"the Delta table uses the feature {feature}")


class _Table:
    """Converts the `add` actions of a Delta log to `File` records, under the present schema."""

    def __init__(self, files: Files, root: str, metadata: Action) -> None:
        self._files, self._root = files, root
        # Cached, because one file can hold the deletion vectors of several data files.
        self._read: Callable[[str], bytes] = lru_cache(8)(files.read)
        mapping = dict(metadata.get("configuration") or {}).get("delta.columnMapping.mode", "none")
        fields = json.loads(metadata["schemaString"])["fields"]
        self._columns = tuple(_table_column(field, mapping) for field in fields)
        self._physical_names = {column.name: column.names_in_files[0] for column in self._columns}
        self._types = {field["name"]: field["type"] for field in fields}
        self._partitioned_by = metadata["partitionColumns"]

    def file(self, add: Action) -> File:
        """Return the data file of an `add` action, with its partition values and deleted rows."""
        values = dict(add["partitionValues"] or {})
        vector = add.get("deletionVector") or {}
        entry = TableEntry(
            root=self._root,
            columns=self._columns,
            partition={
                name: values.get(self._physical_names[name]) or None
                for name in self._partitioned_by
            },
            span_of=partial(self._span, add),
            deleted_rows=partial(self._deleted_rows, vector) if vector.get("storageType") else None,
        )
        path = _resolve_path(self._files, self._root, add["path"])
        return File(path, add["size"], add["modificationTime"], entry)

    def _span(self, add: Action, column: str) -> TimeSpan | None:
        """Return the range of a time column in a data file, from its statistics, or None."""
        kind = self._types.get(column)
        if kind not in ("timestamp", "timestamp_ntz", "date"):
            return None
        statistics: Mapping = json.loads(add.get("stats") or "{}") or add.get("stats_parsed") or {}
        try:
            first, last = (
                datetime.fromisoformat(str(statistics[end][self._physical_names[column]]))
                for end in ("minValues", "maxValues")
            )
            # Writers truncate these statistics to milliseconds, so the true maximum may be later.
            after = last + (timedelta(days=1) if kind == "date" else timedelta(milliseconds=1))
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        # Only the type `timestamp` has a zone. Statistics that disagree cannot be trusted.
        return (first, after) if (kind == "timestamp") == bool(first.tzinfo) else None

    def _deleted_rows(self, vector: Action) -> BitMap64:
        """Return the row positions in the deletion vector that an `add` action refers to.

        The storage type is `i` if the vector is inline, `p` if it is at a path, and otherwise
        `u`, if it is in a file named by a UUID, under the table's folder.
        """
        kind, text = vector["storageType"], vector["pathOrInlineDv"]
        if kind == "i":
            return parse_vector(_from_z85(text)[: vector["sizeInBytes"]])
        if kind == "p":
            path = _resolve_path(self._files, self._root, text)
        else:
            folder, uuid_bytes = text[:-UUID_CHARACTERS], _from_z85(text[-UUID_CHARACTERS:])
            parts = (self._root, folder, f"deletion_vector_{uuid.UUID(bytes=uuid_bytes)}.bin")
            path = "/".join(filter(None, parts))
        # The file's first byte is its format version, so the first vector is at offset 1.
        return read_framed_vector(self._read(path), vector.get("offset") or 1)


def _table_column(field: Action, mapping: str) -> TableColumn:
    """Describe how to find one field of a Delta schema in the table's data files.

    Args:
        field: The field, from the schema's JSON.
        mapping: The table's column mapping mode. With `none`, files use the column's own name. With
            `name`, they use a fixed physical name that survives renaming, and with `id` a field id.
    """
    if mapping == "none":
        return TableColumn(field["name"], (field["name"],))
    metadata = field["metadata"]
    field_id = metadata["delta.columnMapping.id"] if mapping == "id" else None
    return TableColumn(field["name"], (metadata["delta.columnMapping.physicalName"],), field_id)


def _from_z85(text: str) -> bytes:
    """Decode Z85, the variant of base 85 in which Delta writes UUIDs and inline vectors."""
    return base64.b85decode(text.translate(Z85_TO_BASE85))
