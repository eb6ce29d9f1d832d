"""Take a pandas or Polars DataFrame, or an Arrow table, as a call log."""

import sys
from typing import Any, Protocol

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types
from pyspark.sql import DataFrame

from callweave.engines.arrow_types import as_spark_reads
from callweave.engines.base import Engine
from callweave.engines.portable.frames import is_dataframe
from callweave.errors import InputError


class LocalFrame(Protocol):
    """Whatever can hand its rows to Arrow."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


def as_arrow(calls: Any) -> Any:
    """Convert a frame in this process's memory. Paths and Spark's DataFrames are left alone."""
    pandas, polars = (sys.modules.get(name) for name in ("pandas", "polars"))
    if pandas and isinstance(calls, pandas.DataFrame):
        has_named_index = any(name not in (None, *calls.columns) for name in calls.index.names)
        frame = calls.reset_index() if has_named_index else calls
        return pa.table([_pandas_column(c) for _, c in frame.items()], list(map(str, frame)))
    if polars and isinstance(calls, polars.LazyFrame):
        calls = calls.collect()
    if polars and isinstance(calls, polars.DataFrame):  # Arrow has no integers of 128 bits
        wide = [name for name, kind in calls.schema.items() if str(kind).endswith("Int128")]
        calls = calls.cast(dict.fromkeys(wide, polars.String))
    is_paths = pandas and isinstance(calls, pandas.Series | pandas.Index)
    is_local = hasattr(type(calls), "__arrow_c_stream__") and not is_dataframe(calls)
    return pa.table(calls) if is_local and not is_paths else calls


def in_engine(engine: Engine, table: pa.Table) -> DataFrame:
    """Hand the flat columns to the engine. No other can have a role."""
    names = table.column_names
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the DataFrame: two columns are called {twice[0]}. Rename one.")
    if not len(table):
        raise InputError("the DataFrame: the log is empty. Give one with at least one row.")
    flat = (name for name in names if not types.is_nested(table[name].type))
    return engine.arrow_table(pa.table({name: _typed(table[name]) for name in flat}))


def _pandas_column(column: Any) -> pa.Array:
    """A column of Python objects may mix numbers and text."""
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def _typed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Times in microseconds and durations in seconds, where a file would give bare integers."""
    if types.is_duration(column.type):
        micros = column.cast(pa.duration("us"), safe=False).cast(pa.int64())
        return pc.divide(micros.cast(pa.float64(), safe=False), 1e6)
    if types.is_timestamp(column.type):
        return column.cast(pa.timestamp("us", column.type.tz and "UTC"), safe=False)
    return as_spark_reads(column, "parquet")
