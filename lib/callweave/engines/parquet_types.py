"""Let Spark read a Parquet file that has columns of types that Spark does not support.

One such column stops Spark from inferring the schema, even if no query uses it. So Spark is given
an explicit schema, in which those types appear as the bytes or integers that store them.
"""

from collections.abc import Sequence

import pyarrow as pa
from pyarrow import types
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

# The logical types of Parquet for which Spark refuses to infer a schema.
UNSUPPORTED_TYPES = {"UUID", "TIME", "FLOAT16", "INTERVAL", "GEOMETRY", "GEOGRAPHY"}
# Stored ticks in a second, by Arrow's unit. Parquet stores seconds as milliseconds.
TICKS_PER_SECOND = {"s": 1000, "ms": 1000, "us": 10**6, "ns": 10**9}
UUID_GROUPS = "(.{8})(.{4})(.{4})(.{4})(.{12})"


def spark_schema(fields: Sequence[pa.Field]) -> T.StructType:
    """Return a Spark schema for Parquet columns, with unsupported types as their raw storage."""
    return T.StructType([T.StructField(field.name, _spark_type(field.type)) for field in fields])


def format_raw_value(value: Column, stored: pa.DataType) -> Column:
    """Format a raw UUID or time of day as text, as the embedded engine does. Leave other types.

    Args:
        value: The column, read with the schema from `spark_schema`.
        stored: Its Arrow type in the file.
    """
    if stored == pa.uuid():
        return F.regexp_replace(F.lower(F.hex(value)), UUID_GROUPS, "$1-$2-$3-$4-$5")
    if not types.is_time(stored):
        return value
    seconds = F.floor(value / TICKS_PER_SECOND[stored.unit])
    parts = (F.floor(seconds / unit) % 60 for unit in (3600, 60, 1))  # hours, minutes, seconds
    return F.when(value.isNotNull(), F.format_string("%02d:%02d:%02d", *parts))


def _spark_type(stored: pa.DataType) -> T.DataType:
    """Return the Spark type in which a Parquet column of this Arrow type can be read."""
    if types.is_dictionary(stored):
        return _spark_type(stored.value_type)
    if isinstance(stored, pa.BaseExtensionType):
        return _spark_type(stored.storage_type)
    if types.is_fixed_size_binary(stored) or types.is_float16(stored):
        return T.BinaryType()
    if types.is_time32(stored) or stored in (pa.uint8(), pa.uint16(), pa.null()):
        return T.IntegerType()
    is_read_as_long = types.is_time64(stored) or types.is_duration(stored) or stored == pa.uint32()
    if is_read_as_long or (types.is_timestamp(stored) and stored.unit == "ns"):
        return T.LongType()
    if stored == pa.uint64():
        return T.DecimalType(20)
    return from_arrow_type(stored, prefer_timestamp_ntz=True)
