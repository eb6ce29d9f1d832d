"""Match communities with those of the previous run, to keep their ids and report what changed."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.graph.assignments import count_transitions
from callweave.graph.nodes import node_of
from callweave.methods.lineage import Event, Ints, Match, Overlap, inherit
from callweave.pipeline.stages.context import Context
from callweave.storage.run_format import TURNOVER_COLUMNS

LINEAGE = pa.schema(
    {"previous": pa.int64(), "community": pa.int64(), "event": pa.string(), "shared": pa.int64()}
)
NO_COMMUNITY = -1
LOW_OVERLAP_WARNING = (
    "Most subscribers are in only one of this run and the previous, so few ids can be kept. "
    "Are both complete, of the same network, and with numbers spelled alike?"
)


@dataclass(frozen=True)
class Changes:
    """The communities' ids, and how the communities differ from those of the previous run.

    Attributes:
        ids: The id of each community, largest community first.
        turnover: The columns of `communities` that count the members who joined, left or made no
            call, in the same order. They are null without a previous run.
        tables: The tables `lineage` and `flows`, if there is a previous run.
        metrics: How many members stayed, moved or made no call, and the count of each event.
        warnings: A warning if the two runs have few subscribers in common.
    """

    ids: Ints
    turnover: dict[str, pa.Array]
    tables: dict[str, pa.Table]
    metrics: dict[str, Any]
    warnings: list[str]


def previous_communities(run: Context) -> DataFrame | None:
    """Return each node's community in the run whose ids are kept, or None if there is none.

    The columns are `node`, `previous` (the community's id) and `was_tied` (whether the node was
    clustered, and not merely attached). Nodes that had no community are left out.
    """
    if not (run.id_source and run.inherits("assignments")):
        return None
    return (
        run.id_source.tables.read("assignments")
        .where(F.col("community").isNotNull())
        .select(
            node_of("id", run.settings.seed).alias("node"),
            F.col("community").alias("previous"),
            (F.col("status") == "clustered").alias("was_tied"),
        )
    )


def match_with_previous(
    run: Context, placed: DataFrame, order: Ints, sizes: Ints, clustered_sizes: Ints
) -> Changes:
    """Give each community its id, and measure how it has changed since the previous run.

    A community that continues a previous one keeps that id, and the others get unused ids.

    Args:
        run: The run's context.
        placed: Each member's `node`, `status` and `community`. The community is given by its draft
            number, the temporary label that it has until it gets an id.
        order: The communities' draft numbers, largest community first.
        sizes: The number of members of each community, in that order.
        clustered_sizes: The number of those members who have a tie, in that order.

    Returns:
        The ids and the changes. A run that takes its ids from another period, but has no previous
        run, reports no changes.
    """
    first_new, previous_members = run.first_ids["community"], previous_communities(run)
    null_turnover = dict.fromkeys(TURNOVER_COLUMNS, pa.nulls(len(order), pa.int64()))
    if previous_members is None:
        return Changes(
            first_new + np.arange(len(order)),
            turnover=null_turnover,
            tables={},
            metrics={},
            warnings=[],
        )
    flows = run.work.collect(
        "transitions", count_transitions(previous_members, run.work.read("nodes"), placed)
    )
    previous, members = flows["previous"].to_numpy(), flows["members"].to_numpy()
    # Turn each draft number into its position in `order`. NO_COMMUNITY, as the index -1, picks the
    # appended entry and so stays as it is.
    present = np.append(np.argsort(order), NO_COMMUNITY)[flows["community"].fill_null(NO_COMMUNITY)]

    # Members without a tie are placed on little evidence, so only those with a tie in both runs
    # decide which communities match.
    shared, by_previous = flows["stay_tied"].to_numpy(), np.unique(previous, return_inverse=True)[1]
    # Sum by previous community, and repeat each total on all of that community's rows.
    were_tied = np.bincount(by_previous, flows["were_tied"]).astype(np.int64)[by_previous]
    has_shared = shared > 0
    overlap = Overlap(
        previous=previous[has_shared],
        present=present[has_shared],
        shared=shared[has_shared],
        previous_size=were_tied[has_shared],
        present_sizes=clustered_sizes,
    )
    ids, matches = inherit(overlap, first_new)
    if not run.previous:  # The ids come from a month that is not earlier, so nothing is compared.
        return Changes(ids, turnover=null_turnover, tables={}, metrics={}, warnings=[])

    community = np.append(ids, NO_COMMUNITY)[present]
    is_silent = flows["is_silent"].to_numpy()
    has_stayed = community == previous
    stayed, left, silent = (
        _sum_by_id(ids, previous[rows], members[rows])
        for rows in (has_stayed, ~has_stayed & ~is_silent, is_silent)
    )
    turnover = dict(
        zip(TURNOVER_COLUMNS, map(pa.array, (sizes - stayed, left, silent)), strict=True)
    )
    pairs = zip(previous.tolist(), community.tolist(), strict=True)
    lineage = _lineage_table(matches, dict(zip(pairs, members.tolist(), strict=True)), ids)
    events = Counter(lineage["event"].to_pylist())
    metrics = {
        "stayed": int(stayed.sum()),
        "moved": int(members[~has_stayed & (present != NO_COMMUNITY)].sum()),
        "silent": int(members[is_silent].sum()),
        "events": {event: events[event] for event in get_args(Event)},
    }
    # Warn if those present in both runs are fewer than half of the members of the larger run.
    warnings = (
        [LOW_OVERLAP_WARNING]
        if 2 * members[~is_silent].sum() < max(members.sum(), sizes.sum())
        else []
    )
    flow_columns = {"previous": previous, "community": community, "members": members}
    flow_table = (
        pa.table(flow_columns)
        .filter(present != NO_COMMUNITY)
        .sort_by([(column, "ascending") for column in flow_columns])
    )
    return Changes(
        ids,
        turnover=turnover,
        tables={"lineage": lineage, "flows": flow_table},
        metrics=metrics,
        warnings=warnings,
    )


def _sum_by_id(ids: Ints, keys: Ints, amounts: Ints) -> Ints:
    """Return, for each of `ids`, the sum of the amounts whose key is that id."""
    totals = Counter[int]()
    for key, amount in zip(keys.tolist(), amounts.tolist(), strict=True):
        totals[key] += amount
    return np.array([totals[key] for key in ids.tolist()], np.int64)


def _lineage_table(matches: list[Match], shared: dict[tuple[int, int], int], ids: Ints) -> pa.Table:
    """Return the `lineage` table, with a row for each match and each community born or dissolved.

    Args:
        matches: The pairs of a previous and a present community that are related, with their event.
        shared: The number of members who went from each previous id to each present id.
        ids: The ids of all present communities.
    """
    born = set(ids.tolist()) - {match.present for match in matches}
    dissolved = {previous for previous, _ in shared} - {match.previous for match in matches}
    rows = [
        *((*match, shared[match.previous, match.present]) for match in matches),
        *((None, community, "born", 0) for community in sorted(born)),
        *((community, None, "dissolved", 0) for community in sorted(dissolved)),
    ]
    return pa.Table.from_pylist(
        [dict(zip(LINEAGE.names, row, strict=True)) for row in rows], LINEAGE
    )
