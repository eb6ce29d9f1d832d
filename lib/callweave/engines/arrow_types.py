"""Convert Arrow columns to the types that Spark gives them when it reads a file."""

import pyarrow as pa
from pyarrow import types


def as_spark_reads(column: pa.ChunkedArray, container: str) -> pa.ChunkedArray:
    """Convert an Arrow column to the type that it has when the Spark engines read it from a file.

    Data that is read with pyarrow must give the same tables as data that Spark reads, but Arrow
    has many more types. Dictionaries are expanded and unsigned integers widened. Durations and
    nanosecond timestamps become integers, and other timestamps are in microseconds. UUIDs, times of
    day and any type without a counterpart become text.

    Args:
        column: The column as pyarrow read it.
        container: The kind of file that it came from. If "orc", nanosecond timestamps become
            microsecond timestamps instead of integers.
    """
    arrow_type = column.type
    if types.is_dictionary(arrow_type):
        # Polars uses dictionaries of string views, which Arrow cannot expand without a cast.
        is_view = arrow_type.value_type == pa.string_view()
        values = pa.large_string() if is_view else arrow_type.value_type
        parts = [part.dictionary.cast(values).take(part.indices) for part in column.chunks]
        return as_spark_reads(pa.chunked_array(parts, values), container)
    if arrow_type == pa.uuid():  # `u and` keeps a null as None
        return pa.chunked_array([[u and str(u) for u in column.to_pylist()]], pa.string())
    if types.is_time(arrow_type):
        return column.cast(pa.time32("s"), safe=False).cast(pa.string())
    if isinstance(arrow_type, pa.BaseExtensionType):
        return as_spark_reads(column.cast(arrow_type.storage_type), container)
    if types.is_timestamp(arrow_type) and (arrow_type.unit != "ns" or container == "orc"):
        # A time with any zone is labelled UTC, and one without a zone stays without.
        return column.cast(pa.timestamp("us", arrow_type.tz and "UTC"), safe=False)
    if types.is_timestamp(arrow_type) or types.is_duration(arrow_type):
        return column.cast(pa.int64())
    if types.is_unsigned_integer(arrow_type):
        return column.cast(pa.decimal128(20) if arrow_type == pa.uint64() else pa.int64())
    if types.is_date(arrow_type):
        return column.cast(pa.date32())
    if types.is_decimal(arrow_type):
        return column.cast(pa.decimal128(arrow_type.precision, arrow_type.scale))
    is_number = types.is_integer(arrow_type) or arrow_type in (pa.float32(), pa.float64())
    if is_number or types.is_boolean(arrow_type) or types.is_nested(arrow_type):
        return column
    return _as_text(column)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cast a column to strings, replacing bytes that are not valid UTF-8 instead of failing."""
    try:
        text = column.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowInvalid:
        values = column.cast(pa.binary()).to_pylist()
        decoded = [None if value is None else value.decode(errors="replace") for value in values]
        return pa.chunked_array([decoded], pa.string())
    return text
