"""Fix the list of input files, and group them by layout."""

from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from callweave.errors import InputError
from callweave.ingest.layout import Layout, Source
from callweave.ingest.sniff import SAMPLE_BYTES, named_layout, text_layout
from callweave.settings.tree import Settings
from callweave.storage.files import File, Files, explained

PARQUET_MARK = b"PAR1"
SECONDS_PER_ARROW_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def list_files(files: Files, patterns: Sequence[str], *, outside: str | None = None) -> list[File]:
    """Each file once, in a fixed order. Files under the folder `outside` are not inputs."""
    if not patterns:
        raise InputError("No input was given. Name a file, folder or glob.")
    found: set[File] = set()
    for pattern in patterns:
        with explained(pattern, "Check the path and your access to it."):
            matches = files.find(pattern)
            if not matches:
                cause = "the folder is empty" if files.exists(pattern) else "no such file or folder"
                raise InputError(f"{pattern}: {cause}. Check the path.")
        usable = [file for file in matches if not file.path.startswith(f"{outside}/")]
        if not usable:
            raise InputError(
                f"{pattern}: the input is inside the run folder. Choose another --out."
            )
        found.update(usable)
    return sorted(found)


def find_sources(files: Files, inputs: Sequence[File], settings: Settings) -> list[Source]:
    groups: dict[Layout, list[tuple[Layout, File]]] = {}
    for file in inputs:
        if layout := _layout_of(files, file, settings):
            groups.setdefault(layout, []).append((layout, file))
    if not groups:
        raise InputError(f"{inputs[0].name}: the log is empty. Give one with at least one call.")
    sources = [
        Source(
            replace(shared, preamble=frozenset().union(*(own.preamble for own, _ in members))),
            tuple(file for _, file in members),
        )
        for shared, members in groups.items()
    ]
    example = {source.layout.kind: source.files[0].name for source in sources}
    if len(example) > 1:
        raise InputError(
            f"{example['calls']} is a call log, but {example['edges']} is an edge list. "
            "Run them apart, or read both one way with --format."
        )
    return sources


def read_head(files: Files, file: File) -> bytes:
    with explained(file.path, "Restore the file, or leave it out."):
        return files.head(file.path, SAMPLE_BYTES) if file.size else b""


def parquet_schema(files: Files, file: File) -> pa.Schema:
    """Read the footer alone: asking Spark would start a job for every file."""
    tail = files.read(file.path, max(file.size - 8, 0))
    start = file.size - 8 - int.from_bytes(tail[:4], "little")
    try:
        if not tail.endswith(PARQUET_MARK) or start < 0:
            raise OSError
        return pq.read_schema(pa.BufferReader(PARQUET_MARK + files.read(file.path, start)))
    except (OSError, pa.ArrowException):
        raise InputError(
            f"{file.name}: the Parquet file is damaged or cut short. Restore it, or leave it out."
        ) from None


def _layout_of(files: Files, file: File, settings: Settings) -> Layout | None:
    head = read_head(files, file)
    if not head.startswith(PARQUET_MARK):
        return text_layout(file.name, head, settings)
    schema = parquet_schema(files, file)
    layout = named_layout(file.name, schema.names, settings)
    if layout.has("duration"):
        stored = schema.types[dict(layout.roles)["duration"]]
        if pa.types.is_duration(stored):  # Spark sees a bare integer
            layout = replace(layout, seconds_per_unit=SECONDS_PER_ARROW_UNIT[stored.unit])
    return replace(layout, container="parquet", types=tuple(map(str, schema.types)))
