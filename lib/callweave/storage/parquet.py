"""Open a user's Parquet file with pyarrow, and give its times the types that Spark gives them."""

from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

BUFFER_BYTES = 2**20


def open_parquet(stream: Any) -> pq.ParquetFile:
    """Open a Parquet file for buffered reading, with INT96 times in microseconds, as in Spark."""
    return pq.ParquetFile(
        stream, buffer_size=BUFFER_BYTES, pre_buffer=False, coerce_int96_timestamp_unit="us"
    )


def arrow_schema(file: pq.ParquetFile) -> pa.Schema:
    """Return a Parquet file's Arrow schema, with INT96 columns as UTC times and UUIDs as UUIDs.

    Hive and Spark write instants as INT96, which pyarrow would take for times without a zone.
    """
    schema = file.schema_arrow
    instants = {column.path for column in file.schema if column.physical_type == "INT96"}
    uuids = {column.path for column in file.schema if column.logical_type.type == "UUID"}
    types = dict.fromkeys(instants, pa.timestamp("us", "UTC")) | dict.fromkeys(uuids, pa.uuid())
    fields = [field.with_type(types.get(field.name, field.type)) for field in schema]
    return pa.schema(fields, schema.metadata)
