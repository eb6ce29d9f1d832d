"""The building blocks of a side job's page: facts, a table and charts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

Chart = dict[str, Any]
Point = tuple[float, float]
MAX_POINTS = 2000  # points drawn for one series of a plot


@dataclass(frozen=True)
class Findings:
    """The summary of a side job, as shown in the terminal and at the top of its page.

    Attributes:
        facts: Pairs of a label and a line of text.
        grid: A table of formatted cells whose first row is the header. It may be empty.
    """

    title: str
    facts: list[tuple[str, str]]
    grid: list[list[str]] = field(default_factory=list)


def format_cell(value: Any) -> str:
    """Format a number, a string or None for a cell of a summary table.

    >>> [format_cell(value) for value in (12345, 1234.5, 0.5, 0.00001234, None)]
    ['12,345', '1,234', '0.500', '1.23e-05', '-']
    """
    if value is None or isinstance(value, str):
        return value or "-"
    if isinstance(value, int) or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.3f}" if abs(value) >= 0.01 or value == 0 else f"{value:.2e}"


def grid_of(columns: list[str], rows: Iterable[Mapping[str, Any]]) -> list[list[str]]:
    """Return a table of text: a header of the column names, then each row's formatted values."""
    return [columns, *([format_cell(row.get(name)) for name in columns] for row in rows)]


def points(table: pa.Table, x: str, y: str) -> list[Point]:
    """Return two columns of a table as sorted (x, y) pairs, without the rows that have a null."""
    return sorted(zip(*table.select([x, y]).drop_null().to_pydict().values(), strict=True))


def plot(
    title: str,
    series: Mapping[str, Iterable[Point]],
    x: str,
    y: str,
    logarithmic: str = "",
    *,
    joined: bool = False,
) -> Chart:
    """Return the specification of a scatter or line chart, which `page/side.js` draws.

    Args:
        series: The points of each series, by its name. Long series are thinned evenly, and empty
            ones are dropped.
        x: The label of the x axis.
        y: The label of the y axis.
        logarithmic: The logarithmic axes: "", "x", "y" or "xy". Points that are not positive on
            such an axis are dropped.
        joined: Whether to join the points with lines.
    """
    shown = []
    for name, series_points in series.items():
        # "xy".index turns the letter of an axis into the index of its coordinate.
        kept = [
            point
            for point in series_points
            if all(point["xy".index(letter)] > 0 for letter in logarithmic)
        ]
        if kept:
            shown.append([name, kept[:: 1 + len(kept) // MAX_POINTS]])
    axes = {"x": x, "y": y, "logarithmic": logarithmic}
    return {"title": title, "series": shown, "joined": joined} | axes


def bars(title: str, values: Iterable[tuple[str, float | None]]) -> Chart:
    """Return the specification of a bar chart from (label, value) pairs, skipping None values."""
    return {"title": title, "bars": [pair for pair in values if pair[1] is not None]}
