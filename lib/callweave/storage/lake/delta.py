"""The live files of a Delta table, as PROTOCOL.md of the Delta Lake project defines them."""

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

from callweave.storage.files import FILES_AT_ONCE, Files
from callweave.storage.lake.deletion_vectors import vector_at, vector_of
from callweave.storage.lake.snapshot import Snapshot, needs_connector
from callweave.storage.paths import File, Span, TableColumn, TableEntry, is_absolute

Action = dict[str, Any]
LOG = "_delta_log"
COMMIT = re.compile(r"(\d{20})\.json")
CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10})|(\.[\w-]+))?\.(?:parquet|json)")
NEWEST_READER = 3
KNOWN_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "variantType", "variantShredding"),
}
# Python knows base 85 in another alphabet than the Z85 that Delta writes.
Z85_TO_BASE85 = str.maketrans(
    string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#",
    string.digits + string.ascii_uppercase + string.ascii_lowercase + "!#$%&()*+-;<=>?@^_`{|}~",
)
UUID_CHARACTERS = 20


def read_delta(files: Files, root: str) -> Snapshot:
    """Replay the log, from the last whole checkpoint to the last commit."""
    version, names = _log_segment(files.names(f"{root}/{LOG}"))
    live: dict[tuple, Action] = {}
    latest: dict[str, Action] = {}
    with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
        for actions in pool.map(lambda name: list(_actions(files, f"{root}/{LOG}", name)), names):
            for kind, action in actions:
                if kind == "add":
                    live[_identity(action)] = action
                elif kind == "remove":
                    live.pop(_identity(action), None)
                else:
                    latest[kind] = action
    _check_protocol(root, latest["protocol"])
    table = _Table(files, root, latest["metaData"])
    return Snapshot(root, "delta", version, sorted(map(table.file, live.values())))


def _log_segment(names: list[str]) -> tuple[int, list[str]]:
    """The latest version, and the log's files that make it up, in order."""
    commits = {int(found[1]): name for name in names if (found := COMMIT.fullmatch(name))}
    checkpoints = defaultdict(list)
    for found in filter(None, map(CHECKPOINT.fullmatch, names)):
        checkpoints[int(found[1]), int(found[2] or 1), found[3] or ""].append(found[0])
    whole = [(at, parts) for (at, count, _), parts in checkpoints.items() if len(parts) == count]
    start, parts = max(whole, default=(-1, []))
    version = max([start, 0, *commits])
    later = range(start + 1, version + 1)
    if missing := [number for number in later if number not in commits]:
        raise OSError(f"its log lacks version {missing[0]}")
    return version, parts + [commits[number] for number in later]


def _actions(files: Files, log: str, name: str) -> Iterator[tuple[str, Action]]:
    data = files.read(_resolved(files, log, name))
    rows: list[Action]
    if name.endswith(".json"):
        rows = [json.loads(line) for line in data.splitlines() if line.strip()]
        if not rows:
            raise OSError(f"{name} in its log is empty")
    else:  # a checkpoint's `remove` rows are of files that it does not list
        checkpoint = pq.ParquetFile(pa.BufferReader(data))
        rows = checkpoint.read(["add", "metaData", "protocol", "sidecar"]).to_pylist()
    for kind, action in (item for row in rows for item in row.items() if item[1]):
        if kind == "sidecar":
            yield from _actions(files, f"{log}/_sidecars", action["path"])
        else:
            yield kind, action


def _resolved(files: Files, folder: str, uri: str) -> str:
    return files.absolute(unquote(uri)) if is_absolute(uri) else f"{folder}/{unquote(uri)}"


def _identity(action: Action) -> tuple:
    """Deleting rows removes a file with one vector, and adds it again with another."""
    vector = action.get("deletionVector") or {}
    return unquote(action["path"]), vector.get("pathOrInlineDv") or None, vector.get("offset") or 0


def _check_protocol(root: str, protocol: Action) -> None:
    if (version := protocol["minReaderVersion"]) > NEWEST_READER:
        raise needs_connector(root, f"the Delta table needs reader version {version}")
    for feature in protocol.get("readerFeatures") or ():
        if feature.removesuffix("-preview") not in KNOWN_FEATURES:
            raise needs_connector(root, f"the Delta table uses the feature {feature}")


class _Table:
    """Turns `add` actions into files, by the table's current schema."""

    def __init__(self, files: Files, root: str, metadata: Action) -> None:
        self._files, self._root = files, root
        self._read: Callable[[str], bytes] = lru_cache(8)(files.read)  # files share their vectors'
        mapping = dict(metadata.get("configuration") or {}).get("delta.columnMapping.mode", "none")
        fields = json.loads(metadata["schemaString"])["fields"]
        self._columns = tuple(_column(field, mapping) for field in fields)
        self._stored = {column.name: column.names_in_files[0] for column in self._columns}
        self._types = {field["name"]: field["type"] for field in fields}
        self._partitioned_by = metadata["partitionColumns"]

    def file(self, add: Action) -> File:
        values, vector = dict(add["partitionValues"] or {}), add.get("deletionVector") or {}
        entry = TableEntry(
            self._root,
            self._columns,
            {name: values.get(self._stored[name]) or None for name in self._partitioned_by},
            partial(self._span, add),
            partial(self._deleted, vector) if vector.get("storageType") else None,
        )
        path = _resolved(self._files, self._root, add["path"])
        return File(path, add["size"], add["modificationTime"], entry)

    def _span(self, add: Action, column: str) -> Span | None:
        kind = self._types.get(column)
        if kind not in ("timestamp", "timestamp_ntz", "date"):
            return None
        statistics: Mapping = json.loads(add.get("stats") or "{}") or add.get("stats_parsed") or {}
        try:
            first, last = (
                datetime.fromisoformat(str(statistics[end][self._stored[column]]))
                for end in ("minValues", "maxValues")
            )
        except (KeyError, TypeError, ValueError):
            return None
        if (kind == "timestamp") != bool(first.tzinfo):
            return None
        # Writers cut the times in their statistics down to milliseconds.
        return first, last + (timedelta(days=1) if kind == "date" else timedelta(milliseconds=1))

    def _deleted(self, vector: Action) -> BitMap64:
        kind, text = vector["storageType"], vector["pathOrInlineDv"]
        if kind == "i":
            return vector_of(_from_z85(text)[: vector["sizeInBytes"]])
        if kind == "p":
            path = _resolved(self._files, self._root, text)
        else:
            folder, name = text[:-UUID_CHARACTERS], _from_z85(text[-UUID_CHARACTERS:])
            parts = (self._root, folder, f"deletion_vector_{uuid.UUID(bytes=name)}.bin")
            path = "/".join(filter(None, parts))
        return vector_at(self._read(path), vector.get("offset") or 1)


def _column(field: Action, mapping: str) -> TableColumn:
    if mapping == "none":
        return TableColumn(field["name"], (field["name"],))
    noted = field["metadata"]
    field_id = noted["delta.columnMapping.id"] if mapping == "id" else None
    return TableColumn(field["name"], (noted["delta.columnMapping.physicalName"],), field_id)


def _from_z85(text: str) -> bytes:
    return base64.b85decode(text.translate(Z85_TO_BASE85))
