"""Read, on Spark, a Parquet file that has columns of types that Spark does not know.

One such column stops Spark from inferring the schema, even if no query uses it. So the schema is
given, with those types as the bytes or integers that store them.
"""

from collections.abc import Sequence

import pyarrow as pa
from pyarrow import types
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

ODD = {"UUID", "TIME", "FLOAT16", "INTERVAL", "GEOMETRY", "GEOGRAPHY"}  # Parquet's logical types
PER_SECOND = {"s": 1000, "ms": 1000, "us": 10**6, "ns": 10**9}  # Parquet has no unit of seconds
UUID_GROUPS = "(.{8})(.{4})(.{4})(.{4})(.{12})"


def spark_schema(fields: Sequence[pa.Field]) -> T.StructType:
    return T.StructType([T.StructField(field.name, _spark_type(field.type)) for field in fields])


def as_read(value: Column, stored: pa.DataType) -> Column:
    """A UUID or a time of day as text, as the embedded engine gives it."""
    if stored == pa.uuid():
        return F.regexp_replace(F.lower(F.hex(value)), UUID_GROUPS, "$1-$2-$3-$4-$5")
    if not types.is_time(stored):
        return value
    seconds = F.floor(value / PER_SECOND[stored.unit])
    parts = (F.floor(seconds / unit) % 60 for unit in (3600, 60, 1))
    return F.when(value.isNotNull(), F.format_string("%02d:%02d:%02d", *parts))


def _spark_type(stored: pa.DataType) -> T.DataType:
    if types.is_dictionary(stored):
        return _spark_type(stored.value_type)
    if isinstance(stored, pa.BaseExtensionType):
        return _spark_type(stored.storage_type)
    if types.is_fixed_size_binary(stored) or types.is_float16(stored):
        return T.BinaryType()
    if types.is_time32(stored) or stored in (pa.uint8(), pa.uint16(), pa.null()):
        return T.IntegerType()
    is_count = types.is_time64(stored) or types.is_duration(stored) or stored == pa.uint32()
    if is_count or (types.is_timestamp(stored) and stored.unit == "ns"):
        return T.LongType()
    if stored == pa.uint64():
        return T.DecimalType(20)
    return from_arrow_type(stored, prefer_timestamp_ntz=True)
