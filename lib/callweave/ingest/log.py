"""The input of a run, whether files or a DataFrame, behind one face."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from callweave.errors import InputError
from callweave.ingest.fields import read_records, table_records
from callweave.ingest.layout import Kind, Layout
from callweave.ingest.outcomes import classify
from callweave.ingest.sniff import named_layout
from callweave.ingest.sources import find_sources, list_files
from callweave.settings.tree import Settings
from callweave.storage.files import File, Files, shown


@dataclass(frozen=True)
class CallLog:
    name: str  # for messages
    rows: DataFrame  # see `classify`
    layouts: list[Layout]
    inputs: list[dict[str, Any]]  # for the manifest; changes whenever the input does

    @property
    def kind(self) -> Kind:
        return self.layouts[0].kind

    @property
    def notes(self) -> list[str]:
        return sorted({note for layout in self.layouts for note in layout.notes})

    def has(self, role: str) -> bool:
        return any(layout.has(role) for layout in self.layouts)


def open_files(
    spark: SparkSession, patterns: Sequence[str], settings: Settings, *, outside: str | None = None
) -> CallLog:
    files = Files(spark)
    inputs = list_files(files, patterns, outside=outside)
    sources = find_sources(files, inputs, settings)
    return CallLog(
        name=patterns[0] + (f" and {len(patterns) - 1} more" if len(patterns) > 1 else ""),
        rows=classify([(read_records(spark, source), source.layout) for source in sources]),
        layouts=[source.layout for source in sources],
        inputs=[describe_file(file) for file in inputs],
    )


def open_dataframe(table: DataFrame, settings: Settings) -> CallLog:
    name = "the DataFrame"
    layout = replace(named_layout(name, table.columns, settings), container="dataframe")
    records = table_records(table, layout, F.lit(name))
    return CallLog(name, classify([(records, layout)]), [layout], [_digest(records, layout)])


def describe_file(file: File) -> dict[str, Any]:
    return {"path": file.name, "bytes": file.size, "modified": file.modified}


def _digest(records: DataFrame, layout: Layout) -> dict[str, Any]:
    """A DataFrame has no size or date, so its rows, in any order, identify it."""
    checksum = F.sum(F.xxhash64("raw").cast("decimal(38, 0)"))
    rows, total = records.agg(F.count("*"), checksum).collect()[0]
    return {"rows": rows, "digest": hashlib.sha256(f"{total} {layout.roles}".encode()).hexdigest()}


@contextmanager
def naming_damaged_files() -> Iterator[None]:
    """Executors find a file cut short only when they reach its end."""
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        failure = re.search(r"FAILED_READ_FILE.* reading file (\S+)\. ", str(error))
        if failure is None:
            raise
        raise InputError(
            f"{shown(unquote(failure[1]))}: the file is damaged, cut short or gone. "
            "Restore it, or leave it out."
        ) from None
