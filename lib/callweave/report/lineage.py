"""What changed since the previous run: the events, and the largest flows between communities."""

from typing import Any

import pyarrow.compute as pc

from callweave.report.source import Source, largest

MOST_EVENTS = 1000
MOST_FLOWS = 25


def describe(run: Source) -> dict[str, Any]:
    flows, sizes = run.read("flows"), run.read("communities", ["community", "size"])
    moves = flows.filter(pc.field("previous") != pc.field("community"))
    moves = largest(moves, "members", "previous", "community", count=MOST_FLOWS)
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
        "events": sized.sort_by(order).slice(0, run.most(MOST_EVENTS)).to_pylist(),
        "flows": [list(row.values()) for row in moves.to_pylist()],
    }
