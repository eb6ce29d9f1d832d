"""What follows from the clustering's labels, computed on the driver from batches of pairs.

`labels` has the community of each subscriber's row, or `UNPLACED`.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from callweave.graph.batches import Arrays, RowSums, exact_sums, from_both_ends, sums_by_key
from callweave.measures.partition import CommunityGraph
from callweave.methods.labels import UNPLACED

WEIGHT_DECIMALS = 12


def attach_untied(edges: Iterable[Arrays], units: NDArray, labels: NDArray) -> NDArray:
    """Attach each unclustered subscriber to the community with which it has the most calls.

    Args:
        edges: All edges, with `calls`.
        units: For each row that is to be attached, the first row of its unit, and otherwise
            `UNPLACED`. A unit is one subscriber, or a small component that is attached as a whole.
        labels: The communities of the clustered rows.

    Returns:
        The labels, with those of the units that have a call with a clustered row. Of communities
        with equally many calls, the lowest wins.
    """

    def offers(arcs: Arrays) -> pa.Table:
        kept = np.flatnonzero(is_wanted[arcs["u"]])
        kept = kept[labels[arcs["v"][kept]] != UNPLACED]
        columns = [units[arcs["u"][kept]], labels[arcs["v"][kept]], arcs["calls"][kept]]
        return pa.table(columns, schema=schema)

    is_wanted = units != UNPLACED
    schema = pa.schema(dict.fromkeys(["unit", "community", "calls"], pa.int64()))
    sums = sums_by_key(map(offers, from_both_ends(edges)), schema, ["unit", "community"])
    sums = sums.sort_by([("unit", "ascending"), ("calls", "descending")])  # a stable sort
    offered, best = np.unique(sums["unit"].to_numpy(), return_index=True)
    chosen = np.full(len(labels), UNPLACED)
    chosen[offered] = sums["community"].to_numpy()[best]
    return np.where(units == UNPLACED, labels, chosen[units])


def measure_ties(
    ties: Iterable[Arrays], labels: NDArray, count: int
) -> tuple[CommunityGraph, RowSums]:
    """Sum the ties between clustered rows, by pair of communities and by row.

    Args:
        ties: The ties, with `weight`.
        labels: The communities of the clustered rows.
        count: The number of communities.

    Returns:
        The graph of the communities, and each row's `ties` and those of them `inside` its own.
    """
    by_row, narrow = RowSums(len(labels)), labels.astype(np.int32)

    def by_communities(batch: Arrays) -> tuple[NDArray, NDArray]:
        u, v, weight = batch["u"], batch["v"], batch["weight"]
        a, b = narrow[u], narrow[v]
        kept = (a != UNPLACED) & (b != UNPLACED)
        if not kept.all():
            u, v, a, b, weight = (column[kept] for column in (u, v, a, b, weight))
        for end in (u, v):
            by_row.add(end, ties=1, inside=a == b)
        return np.minimum(a, b).astype(np.int64) * count + np.maximum(a, b), weight

    pairs, counts, weights = exact_sums(map(by_communities, ties), WEIGHT_DECIMALS)
    sizes = np.bincount(labels[labels != UNPLACED], minlength=count)
    return CommunityGraph(sizes, pairs // count, pairs % count, counts, weights), by_row


def rank_within(labels: NDArray, amounts: NDArray) -> NDArray[np.int32]:
    """Rank the rows of each label from 1 by falling amount. Equal amounts share a rank.

    >>> rank_within(np.array([0, 1, 0, 0]), np.array([5, 2, 5, 3])).tolist()
    [1, 1, 1, 3]
    """
    span = int(amounts.max(initial=0)) + 1
    first_keys = labels.astype(np.int64) * span
    keys = first_keys + (span - 1 - amounts)
    order = np.argsort(keys)
    ordered, ahead = keys[order], np.empty(len(keys), np.int32)
    ahead[order] = np.searchsorted(ordered, ordered) - np.searchsorted(ordered, first_keys[order])
    return ahead + 1
