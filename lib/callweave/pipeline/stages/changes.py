"""Match communities with those of the previous run, to keep their ids and report what changed."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from callweave.graph.batches import sums_by_key
from callweave.linalg.lookup import ABSENT
from callweave.methods.labels import UNPLACED
from callweave.methods.lineage import Event, Ints, Match, Overlap, inherit
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.subscribers import Subscribers
from callweave.storage.run_format import TURNOVER_COLUMNS

LINEAGE = pa.schema(
    {"previous": pa.int64(), "community": pa.int64(), "event": pa.string(), "shared": pa.int64()}
)
LOW_OVERLAP_WARNING = (
    "Most subscribers are in only one of this run and the previous, so few ids can be kept. "
    "Are both complete, of the same network, and with numbers spelled alike?"
)


@dataclass(frozen=True)
class Changes:
    """The communities' ids, and how the communities differ from those of the previous run.

    Attributes:
        ids: The id of each community, largest community first.
        previous: Each subscriber's community in the previous run, or null.
        turnover: The columns of `communities` that count the members who joined, left or made no
            call, in the order of `ids`. They are null without a previous run.
        tables: The tables `lineage` and `flows`, if there is a previous run.
        metrics: How many members stayed, moved, made no call or are new, and the events' counts.
        warnings: A warning if the two runs have few subscribers in common.
    """

    ids: Ints
    previous: pa.Array
    turnover: dict[str, pa.Array]
    tables: dict[str, pa.Table] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def match_with_previous(
    run: Context, everyone: Subscribers, placed: Ints, is_clustered: NDArray[np.bool_], order: Ints
) -> Changes:
    """Give each community its id, and measure how it has changed since the previous run.

    A community that continues a previous one keeps that id, and the others get unused ids.

    Args:
        run: The context of a stage that reads `earlier_assignments`.
        placed: The draft number of each one's community, or `UNPLACED`.
        is_clustered: Whether each was clustered, and not merely attached.
        order: The communities' draft numbers, largest community first.

    Returns:
        The ids and the changes. A run that takes its ids from another period, but has no previous
        run, reports no changes.
    """
    first_new, count = run.first_ids["community"], len(order)
    null_turnover = dict.fromkeys(TURNOVER_COLUMNS, pa.nulls(count, pa.int64()))
    unchanged = Changes(
        first_new + np.arange(count), pa.nulls(len(placed), pa.int64()), null_turnover
    )
    if not run.inherits("assignments"):
        return unchanged
    # Turn each draft number into its position in `order`. `UNPLACED`, as the index -1, picks the
    # appended entry and so stays as it is.
    positions = np.append(np.argsort(order), UNPLACED)[placed]
    sizes = np.bincount(positions[positions != UNPLACED], minlength=count)
    earlier = run.work.to_driver("earlier_assignments")
    flows = _count_transitions(earlier, everyone, positions, is_clustered)
    previous, present, members = (flows[n].to_numpy() for n in ("previous", "present", "members"))

    # Members without a tie are placed on little evidence, so only those with a tie in both runs
    # decide which communities match.
    shared = flows["stay_tied"].to_numpy()
    by_previous = np.unique(previous, return_inverse=True)[1]
    # Sum by previous community, and repeat each total on all of that community's rows.
    were_tied = np.bincount(by_previous, flows["were_tied"]).astype(np.int64)[by_previous]
    has_shared = shared > 0
    overlap = Overlap(
        previous=previous[has_shared],
        present=present[has_shared],
        shared=shared[has_shared],
        previous_size=were_tied[has_shared],
        present_sizes=np.bincount(positions[is_clustered], minlength=count),
    )
    ids, matches = inherit(overlap, first_new)
    if not run.previous:  # The ids come from a month that is not earlier, so nothing is compared.
        return replace(unchanged, ids=ids)

    community = np.append(ids, UNPLACED)[present]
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
    is_in = np.append(ids, UNPLACED)[positions]
    metrics, warnings = _turnover_findings(run, earlier, everyone, is_in)
    metrics["events"] = {event: events[event] for event in get_args(Event)}
    flow_columns = {"previous": previous, "community": community, "members": members}
    flow_table = (
        pa.table(flow_columns)
        .filter(present != UNPLACED)
        .sort_by([(column, "ascending") for column in flow_columns])
    )
    was_in = everyone.spread(earlier["node"], earlier["community"].to_numpy(), UNPLACED)
    tables = {"lineage": lineage, "flows": flow_table}
    return Changes(
        ids, pa.array(was_in, mask=was_in == UNPLACED), turnover, tables, metrics, warnings
    )


def _turnover_findings(
    run: Context, earlier: pa.Table, everyone: Subscribers, communities: Ints
) -> tuple[dict[str, Any], list[str]]:
    """Count what became of all members and of the own lines, and warn if few are in both runs.

    Other networks' numbers come and go with each stray call, so if both runs know the own lines,
    only those decide the warning.
    """
    rows = everyone.index.rows(earlier["node"])
    was_in = earlier["community"].to_numpy()
    metrics: dict[str, Any] = _turnover(rows, was_in, communities, np.ones(len(everyone), bool))
    counts = metrics
    knew_own = "on_net" in earlier.column_names and not earlier["on_net"].null_count
    if knew_own and "subscribers" in run.listings:
        # A number that is in both runs counts as what it is now, so that the counts add up.
        is_own = everyone.columns["on_net"]
        was_own = np.where(rows == ABSENT, earlier["on_net"].to_numpy(), is_own[rows])
        counts = _turnover(rows[was_own], was_in[was_own], communities, is_own)
        metrics["on_net_changes"] = counts
    in_both = counts["members_before"] - counts["silent"]
    now = counts["stayed"] + counts["moved"] + counts["newcomers"]
    is_low = 2 * in_both < max(counts["members_before"], now)
    return metrics, [LOW_OVERLAP_WARNING] if is_low else []


def _turnover(
    rows: NDArray, was_in: Ints, communities: Ints, is_counted: NDArray[np.bool_]
) -> dict[str, Any]:
    """Count the previous members, given by their `rows` now or `ABSENT`, by what became of them."""
    is_silent = rows == ABSENT
    is_in = np.where(is_silent, UNPLACED, communities[rows])
    stayed, still_placed = int((is_in == was_in).sum()), int((is_in != UNPLACED).sum())
    return {
        "members_before": len(rows),
        "stayed": stayed,
        "moved": still_placed - stayed,
        "silent": int(is_silent.sum()),
        "newcomers": int((is_counted & (communities != UNPLACED)).sum()) - still_placed,
    }


def _count_transitions(
    earlier: pa.Table, everyone: Subscribers, labels: Ints, is_clustered: NDArray[np.bool_]
) -> pa.Table:
    """Count the subscribers who went from each previous community to each present one.

    Returns:
        A row for each `previous`, `present` (`UNPLACED` for none) and `is_silent` (absent from the
        log). It counts the `members`, those who were clustered in the previous run (`were_tied`),
        and those who were clustered in both runs (`stay_tied`).
    """
    rows = everyone.index.rows(earlier["node"])
    was_tied = earlier["was_tied"].to_numpy()
    is_silent = rows == ABSENT
    keys = {
        "previous": earlier["community"],
        "present": np.where(is_silent, UNPLACED, labels[rows]),
        "is_silent": is_silent,
    }
    flags = {
        "members": np.ones(len(rows)),
        "were_tied": was_tied,
        "stay_tied": was_tied & ~is_silent & is_clustered[rows],
    }
    table = pa.table(keys | {name: flag.astype(np.int64) for name, flag in flags.items()})
    return sums_by_key([table], table.schema, list(keys))


def _sum_by_id(ids: Ints, keys: Ints, amounts: Ints) -> Ints:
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
