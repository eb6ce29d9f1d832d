"""Data for the section on what changed in the communities since the previous run."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from callweave.report.source import Source, top_rows

MAX_EVENTS = 1000  # rows in the table of events
MAX_FLOWS = 25  # flows drawn in the Sankey diagram


def section_data(run: Source) -> dict[str, Any]:
    """Return the data for the page's section on changes since the previous run.

    Returns:
        The `count` of events, such as splits and merges, leaving out communities that simply
        continued; the `events` that share the most members; and the largest `flows` between
        different communities, as [previous, community, members]; what became of `all` members and
        of the `own` lines, if those are known; and the number of `communities` with each event.
    """
    flows, sizes = run.read("flows"), run.read("communities", ["community", "size"])
    moves = flows.filter(pc.field("previous") != pc.field("community"))
    moves = top_rows(moves, "members", "previous", "community", count=MAX_FLOWS)
    lineage, metrics = run.read("lineage"), run.manifest["metrics"]
    events = lineage.filter(pc.field("event") != "continued")
    sized = events.join(sizes, "community", join_type="left outer")
    order = [
        ("shared", "descending"),
        ("size", "descending"),
        ("previous", "ascending"),
        ("community", "ascending"),
    ]
    return {
        "count": len(events),
        "events": sized.sort_by(order).slice(0, run.list_limit(MAX_EVENTS)).to_pylist(),
        "flows": [list(row.values()) for row in moves.to_pylist()],
        "all": _balance(metrics, metrics["clustered"] + metrics["attached"]),
        "own": (own := metrics.get("on_net_changes"))
        and _balance(own, own["stayed"] + own["moved"] + own["newcomers"]),
        "communities": _communities_by_event(lineage) | {"now": len(sizes)},
    }


def _balance(counts: dict[str, Any], members_now: int) -> dict[str, int]:
    """Return the counts that lead from last period's members to this period's.

    Releases 0.1.0 and 0.2.0 did not count the previous members.
    """
    stayed, moved, silent = (counts[name] for name in ("stayed", "moved", "silent"))
    balance = {"stayed": stayed, "moved": moved, "silent": silent, "members_now": members_now}
    if (before := counts.get("members_before")) is not None:
        balance |= {"members_before": before, "unplaced": before - stayed - moved - silent}
    return balance | {"newcomers": members_now - stayed - moved}


def _communities_by_event(lineage: pa.Table) -> dict[str, int]:
    """Count each previous community once, under the first of its events here, and the new ones."""
    counts, counted = {}, set[int]()
    for event in ("split", "merged", "continued", "dissolved"):
        ids = set(lineage.filter(pc.field("event") == event)["previous"].to_pylist())
        counts[event] = len(ids - counted)
        counted |= ids
    return counts | {"before": len(counted), "born": lineage["previous"].null_count}
