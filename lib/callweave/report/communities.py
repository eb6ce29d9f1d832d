"""The communities: the largest of them one by one, their sizes, and the links between them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.report.overview import measured_attributes
from callweave.report.source import (
    SMALLEST_SHOWN,
    Row,
    Source,
    cut,
    first_of_each,
    largest,
    rounded,
)
from callweave.storage.run_format import TURNOVER

MOST_COMMUNITIES = 5000
MOST_ATTRIBUTES = 12
MOST_LINKS = 150
NAMED = 5  # values of an attribute, neighbours and leaders, for each community
COUNTS = ("community", "size", "path", "attached", "internal_ties", "cut_ties", "on_net", "levels")


def describe(run: Source) -> dict[str, Any]:
    table = run.read("communities")
    listed = largest(table, "size", "community", count=run.most(MOST_COMMUNITIES))
    rows = {row["community"]: _entry(row) for row in listed.to_pylist()}
    links = largest(run.read("community_links"), "ties", "community_a", "community_b")
    attributes = list(measured_attributes(run))[:MOST_ATTRIBUTES]
    _add_neighbours(rows, links)
    if attributes:
        _add_make_up(rows, run, attributes)
    if run.show_ids:
        _add_leaders(rows, run)
    return {
        "count": len(table),
        "rows": list(rows.values()),
        "sizes": _size_bands(table["size"].to_numpy()),
        "links": [list(link.values())[:3] for link in links.slice(0, MOST_LINKS).to_pylist()],
        "attributes": list(map(run.label, attributes)),
        "levels": run.manifest["metrics"].get("level_sizes", []),
        "hasMap": any("lat" in row for row in rows.values()),
        "insideShare": _inside_share(table),
    }


def _entry(row: Row) -> Row:
    entry = {name: row[name] for name in (*COUNTS, *TURNOVER) if row.get(name) is not None}
    is_located = _may_show(row.get("located") or 0, entry)
    return entry | rounded(row, ("conductance", "lat", "lon") if is_located else ("conductance",))


def _may_show(known: int, entry: Row) -> bool:
    """Other carriers' numbers do not help to hide a few of the operator's own subscribers."""
    return min(known, entry.get("on_net", known)) >= SMALLEST_SHOWN


def _inside_share(table: pa.Table) -> float:
    inside, leaving = (table[name].to_numpy().sum() for name in ("internal_ties", "cut_ties"))
    return float(inside / max(inside + leaving / 2, 1))


def _size_bands(sizes: np.ndarray) -> list[list[int]]:
    """The least and greatest size of each band that doubles, its communities and their members."""
    bands = np.log2(sizes).astype(int)
    counts, members = np.bincount(bands), np.bincount(bands, sizes)
    first = bands.min(initial=len(counts))
    return [
        [2**b, 2 ** (b + 1) - 1, int(counts[b]), int(members[b])] for b in range(first, len(counts))
    ]


def _add_neighbours(rows: dict[int, Row], links: pa.Table) -> None:
    views = (links.select([a, 1 - a, 2]).rename_columns(["own", "other", "ties"]) for a in (0, 1))
    both = pa.concat_tables(views).filter(pc.field("own").isin(pa.array(rows, pa.int64())))
    for own, found in first_of_each(largest(both, "ties", "other"), "own", NAMED).items():
        rows[own]["neighbours"] = [[link["other"], link["ties"]] for link in found]


def _add_make_up(rows: dict[int, Row], run: Source, attributes: list[str]) -> None:
    """For each attribute, how many members have a value, and the commonest values.

    Nothing is told of a community with few such members, nor is a value named that few have.
    """
    cells = run.read("community_attributes")
    for number, name in enumerate(attributes):
        own = cells.filter(pc.field("attribute") == name)
        known, holders = (_totals(own, key) for key in ("community", "value"))
        common = pa.array(
            [v for v, count in holders.items() if count >= SMALLEST_SHOWN], pa.string()
        )
        named = largest(own.filter(pc.field("value").isin(common)), "members", "value")
        commonest = first_of_each(named, "community", NAMED)
        for community, row in rows.items():
            if _may_show(known.get(community, 0), row):
                values = [
                    [run.label(cell["value"]), cell["members"]] for cell in commonest[community]
                ]
                row.setdefault("makeUp", [None] * len(attributes))[number] = [
                    known[community],
                    values,
                ]


def _totals(cells: pa.Table, key: str) -> dict[Any, int]:
    sums = cells.group_by(key).aggregate([("members", "sum")])
    return dict(zip(sums[key].to_pylist(), sums["members_sum"].to_pylist(), strict=True))


def _add_leaders(rows: dict[int, Row], run: Source) -> None:
    is_leader = (pc.field("rank") <= NAMED) & pc.field("community").isin(pa.array(rows, pa.int64()))
    leaders = run.read("assignments", ["community", "id", "rank"], is_leader)
    leaders = leaders.sort_by([("rank", "ascending"), ("id", "ascending")])
    for community, found in first_of_each(leaders, "community", NAMED).items():
        rows[community]["leaders"] = [cut(row["id"]) for row in found]
