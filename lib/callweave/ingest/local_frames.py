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
    """Any in-memory table that exports its rows through Arrow's C stream interface."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


def as_arrow(calls: Any) -> Any:
    """Convert an in-memory frame to an Arrow table, and return any other input unchanged.

    Args:
        calls: The call log that the user passed. Paths, including a pandas Series or Index of
            them, and Spark DataFrames are left alone. A named pandas index becomes a column.
    """
    # Neither library is imported here: whoever passes such a frame has already imported it.
    pandas, polars = (sys.modules.get(name) for name in ("pandas", "polars"))
    if pandas and isinstance(calls, pandas.DataFrame):
        has_named_index = any(name not in (None, *calls.columns) for name in calls.index.names)
        frame = calls.reset_index() if has_named_index else calls
        return pa.table([_pandas_column(c) for _, c in frame.items()], list(map(str, frame)))
    if polars and isinstance(calls, polars.LazyFrame):
        calls = calls.collect()
    if polars and isinstance(calls, polars.DataFrame):  # Arrow has no integers of 128 bits
        int128_columns = [
            name for name, kind in calls.schema.items() if str(kind).endswith("Int128")
        ]
        calls = calls.cast(dict.fromkeys(int128_columns, polars.String))
    is_paths = pandas and isinstance(calls, pandas.Series | pandas.Index)
    is_local = hasattr(type(calls), "__arrow_c_stream__") and not is_dataframe(calls)
    return pa.table(calls) if is_local and not is_paths else calls


def copy_to_engine(engine: Engine, table: pa.Table) -> DataFrame:
    """Copy an Arrow table to the engine, without nested columns, which are never read.

    Args:
        table: The call log.

    Returns:
        The table as a Spark DataFrame.

    Raises:
        InputError: The table is empty, or two of its columns have the same name.
    """
    names = table.column_names
    if repeated_names := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the DataFrame: two columns are called {repeated_names[0]}. Rename one.")
    if not len(table):
        raise InputError("the DataFrame: the log is empty. Give one with at least one row.")
    flat_names = (name for name in names if not types.is_nested(table[name].type))
    return engine.arrow_table(
        pa.table({name: _cast_for_engine(table[name]) for name in flat_names})
    )


def _pandas_column(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def _cast_for_engine(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cast an Arrow column to a type that the engines read.

    Timestamps are cast to microseconds and durations to seconds. Read from a Parquet file,
    durations and nanosecond times would be bare integers. Other types are treated as in a file.
    """
    if types.is_duration(column.type):
        micros = column.cast(pa.duration("us"), safe=False).cast(pa.int64())
        return pc.divide(micros.cast(pa.float64(), safe=False), 1e6)
    if types.is_timestamp(column.type):
        return column.cast(pa.timestamp("us", column.type.tz and "UTC"), safe=False)
    return as_spark_reads(column, "parquet")
