"""The input to link prediction: each edge listed from both ends, on the engine and the driver."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.graph.collect import index_nodes
from callweave.graph.ties import is_tie, strength_of
from callweave.ingest.totals import ByPair
from callweave.links.history import History
from callweave.settings.tree import Settings

MIN_STRENGTH = 1e-3  # the strength given to an edge whose calls took no time
TIMES = (
    ByPair("first", lambda start: F.timestamp_seconds(start), F.min, each_way=True),
    ByPair("last_call", lambda start: F.timestamp_seconds(start), F.max),
)


def contacts_of(edges: DataFrame, settings: Settings) -> DataFrame:
    """List each edge twice, once from each of its ends.

    `links.graph` decides whether a subscriber's neighbours are those it calls, those who call it,
    or both.

    Args:
        edges: The edges by node, with the `TIMES` of their calls.

    Returns:
        The nodes `u` and `v`; `is_tie`, whether v is a neighbour of u; the `strength` in that
        direction; `tied`, the time of the call that made it a tie; and the whole edge's `calls`
        and the times of its `first` and `last` call.
    """
    graph = settings.links.graph
    forward_share = F.col("calls_forward") / F.col("calls")
    # For each direction, its share of the calls and the time of the first of them.
    directions = [
        (forward_share, F.col("first_forward")),
        (1 - forward_share, F.col("first_backward")),
    ]
    first = F.least("first_forward", "first_backward")
    if graph == "undirected":
        directions = [(F.lit(1.0), first)] * 2
    elif graph == "reversed":
        directions.reverse()

    def view(u: str, v: str, share: Column, began: Column) -> Column:
        """Return the struct that describes an edge as seen from its end `u`.

        `share` is the share of the edge's calls that count in this direction, and `began` is the
        time of the first of them.
        """
        is_mutual = settings.ties.rule == "mutual"
        return F.struct(
            F.col(u).alias("u"),
            F.col(v).alias("v"),
            (is_tie(settings.ties) & (share > 0)).alias("is_tie"),
            (F.greatest(strength_of(edges), F.lit(MIN_STRENGTH)) * share).alias("strength"),
            (F.greatest("first_forward", "first_backward") if is_mutual else began).alias("tied"),
        )

    views = F.array(view("u", "v", *directions[0]), view("v", "u", *directions[1]))
    return edges.select(
        F.inline(views), "calls", first.alias("first"), F.col("last_call").alias("last")
    )


def history_of(contacts: pa.Table) -> tuple[NDArray, History]:
    """Convert the collected contacts to arrays, with times scaled from 0 to 1 over the period.

    Args:
        contacts: A table with the columns that `contacts_of` returns.

    Returns:
        The node of each row of the matrix, and the period's edges by row and column.
    """
    nodes, rows, columns = index_nodes(contacts["u"], contacts["v"])
    order = np.lexsort((columns, rows))  # a fixed order makes floating-point sums repeatable
    times = {name: _seconds(contacts[name])[order] for name in ("first", "tied", "last")}
    known_times = times["first"][~np.isnan(times["first"])]
    start, end = (known_times.min(), np.nanmax(times["last"])) if len(known_times) else (0, 0)
    # A call of unknown time counts as old.
    times = {name: np.nan_to_num((at - start) / (end - start or 1)) for name, at in times.items()}
    amounts = {name: contacts[name].to_numpy()[order] for name in ("is_tie", "strength", "calls")}
    return nodes, History(len(nodes), rows[order], columns[order], **amounts, **times)


def _seconds(times: pa.ChunkedArray) -> NDArray:
    """Convert timestamps to seconds since 1970, with NaN for a null."""
    return times.cast(pa.timestamp("s", times.type.tz)).cast(pa.int64()).to_numpy().astype(float)
