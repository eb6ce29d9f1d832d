"""Data for the section on what changed in the communities since the previous run."""

from typing import Any

import pyarrow.compute as pc

from callweave.report.source import Source, top_rows

MAX_EVENTS = 1000  # rows in the table of events
MAX_FLOWS = 25  # flows drawn in the Sankey diagram


def section_data(run: Source) -> dict[str, Any]:
    """Return the data for the page's section on changes since the previous run.

    Returns:
        The `count` of events, such as splits and merges, leaving out communities that simply
        continued; the `events` that share the most members; and the largest `flows` between
        different communities, as [previous, community, members].
    """
    flows, sizes = run.read("flows"), run.read("communities", ["community", "size"])
    moves = flows.filter(pc.field("previous") != pc.field("community"))
    moves = top_rows(moves, "members", "previous", "community", count=MAX_FLOWS)
    events = run.read("lineage").filter(pc.field("event") != "continued")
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
    }
