"""Read the operator's list of cells."""

from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.errors import InputError
from callweave.ingest.attributes import as_degrees
from callweave.ingest.detect import headers
from callweave.ingest.equipment import CELL_PURPOSES, cell_code
from callweave.ingest.listings import KeyColumn, open_rows
from callweave.ingest.log import CallLog

CELL = KeyColumn(("cell", "cellid", "cgi", "id"), "the cell")
COORDINATES = {"lat": ("lat", "latitude"), "lon": ("lon", "lng", "long", "longitude")}


@dataclass(frozen=True)
class Cells:
    """The cells that `--cells` lists.

    Attributes:
        rows: The `cell_code` of each `cell`, with its `name`, `lat` and `lon`. Those two are null
            if either is unreadable, out of range or differs between its rows, or both are 0.
        inputs: The manifest's entries for the files or table that were read.
    """

    rows: DataFrame
    inputs: list[dict[str, Any]]

    @classmethod
    def open(cls, pattern: str, log: CallLog) -> "Cells":
        """Open files or a `table:` of cells, for use with this log.

        Raises:
            InputError: The list lacks a column, or the log has no cells or no times.
        """
        if not any(map(log.has, CELL_PURPOSES)):
            raise InputError(
                f"{log.name}: --cells needs the cell of a call's parties, and no column looks like "
                "one. Name it with --set columns.caller_cell=NAME, and likewise callee_cell. "
                "If a row names a line's owner first, the owner's cell is caller_cell."
            )
        if not log.has("start"):
            raise InputError(
                f"{log.name}: --cells needs the times of the calls, and no column looks like them. "
                "Name it with --set columns.start=NAME"
            )
        columns, rows, inputs, _ = open_rows(log.engine, pattern, log.settings, CELL)
        values, degrees = rows.select("id", F.inline("cells")), []
        for name, usual in COORDINATES.items():
            found = [column for column in columns if headers.canonical_name(column) in usual]
            if not found:
                raise InputError(
                    f"{pattern}: the list of cells has no column {name} (found: "
                    f"{headers.names_for_message(['cell', *columns])}). It needs cell, lat and lon."
                )
            value = F.when(F.col("attribute").isin(found), F.col("value"))
            number = as_degrees(value)
            degrees.append(F.when(F.min(number) == F.max(number), F.min(number)).alias(name))
        by_cell = values.groupBy(cell_code(F.col("id")).alias("cell"))
        cells = by_cell.agg(F.min("id").alias("name"), *degrees).where(F.col("cell").isNotNull())
        lat, lon = F.col("lat"), F.col("lon")
        is_located = lat.between(-90, 90) & lon.between(-180, 360) & ((lat != 0) | (lon != 0))
        located = {name: F.when(is_located, F.col(name)) for name in COORDINATES}
        return cls(cells.withColumns(located), inputs)
