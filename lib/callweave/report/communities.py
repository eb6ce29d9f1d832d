"""Data for the section on communities: the largest in detail, all sizes, and ties between them."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.report.overview import measured_attributes
from callweave.report.profiles import add_profiles
from callweave.report.source import Row, Source, first_of_each, rounded_fields, top_rows, truncate
from callweave.storage.run_format import MIN_GROUP_SIZE, TURNOVER_COLUMNS

MAX_COMMUNITIES = 5000  # communities listed one by one
MAX_ATTRIBUTES = 12  # attributes by which a community's members are broken down
MAX_COMMUNITY_PAIRS = 150  # rows of `community_links` passed to the charts
MAX_LISTED = 5  # neighbours, leaders and values of each attribute that are listed for a community
PLACE_COLUMNS = ("lat", "lon", "geographic_purity")
# The columns of `communities` that are copied to the page unchanged.
COPIED_COLUMNS = (
    "community",
    "size",
    "path",
    "attached",
    "internal_ties",
    "cut_ties",
    "on_net",
    "levels",
)


def section_data(run: Source) -> dict[str, Any]:
    """Return the data for the page's section on communities.

    Returns:
        The `count` of all communities; `rows` with the details of the largest; `sizes`, a
        histogram; `links`, the pairs of communities with the most ties, as [a, b, ties]; the names
        of the `attributes` shown; the `measures` of the profiles; the number of groups at each of
        the nested `levels`; how many rows have coordinates, and so are `mapped`; and
        `insideShare`, the share of ties within communities.
    """
    table = run.read("communities")
    largest = top_rows(table, "size", "community", count=run.list_limit(MAX_COMMUNITIES))
    rows = {row["community"]: _community_entry(row) for row in largest.to_pylist()}
    links = top_rows(run.read("community_links"), "ties", "community_a", "community_b")
    attributes = list(measured_attributes(run))[:MAX_ATTRIBUTES]
    _add_neighbours(rows, links)
    if attributes:
        _add_make_up(rows, run, attributes)
    if run.show_ids:
        _add_leaders(rows, run)
    return {
        "count": len(table),
        "rows": list(rows.values()),
        "sizes": _size_bands(table["size"].to_numpy()),
        "links": [
            list(link.values())[:3] for link in links.slice(0, MAX_COMMUNITY_PAIRS).to_pylist()
        ],
        "attributes": list(map(run.safe_label, attributes)),
        "measures": add_profiles(rows, run, _may_show) if run.has("profiles") else [],
        "levels": run.manifest["metrics"].get("level_sizes", []),
        "mapped": sum("lat" in row for row in rows.values()),
        "insideShare": _inside_share(table),
    }


def _community_entry(row: Row) -> Row:
    """Return the fields of a row of `communities` that the page shows.

    The coordinates are left out if too few members have a location to keep them anonymous.
    """
    entry = {
        name: row[name]
        for name in (*COPIED_COLUMNS, *TURNOVER_COLUMNS)
        if row.get(name) is not None
    }
    is_located = _may_show(row.get("located") or 0, entry)
    of_place = [name for name in PLACE_COLUMNS if is_located and row.get(name) is not None]
    return entry | rounded_fields(row, ("conductance", *of_place))


def _may_show(known: int, entry: Row) -> bool:
    """Return whether a community is large enough for a statistic of its members to be shown.

    A statistic of a few people could identify them. So `known`, the number of members with a value,
    must reach `MIN_GROUP_SIZE`. So must the community's count of the operator's own subscribers
    (`on_net` in `entry`), if it has one, since other carriers' numbers do not help to hide them.
    """
    return min(known, entry.get("on_net", known)) >= MIN_GROUP_SIZE


def _inside_share(table: pa.Table) -> float:
    """Return the share of ties whose two ends are in one community, from the table `communities`.

    A cut tie is counted by both of its communities, so their sum is halved.
    """
    inside, leaving = (table[name].to_numpy().sum() for name in ("internal_ties", "cut_ties"))
    return float(inside / max(inside + leaving / 2, 1))


def _size_bands(sizes: np.ndarray) -> list[list[int]]:
    """Return a histogram of community sizes, in bands that start at powers of two.

    Each band is [least size, greatest size, number of communities, their total members].
    """
    bands = np.log2(sizes).astype(int)
    counts, members = np.bincount(bands), np.bincount(bands, sizes)
    # Start at the first band that is not empty. `initial` covers a run with no communities.
    first_band = bands.min(initial=len(counts))
    return [
        [2**band, 2 ** (band + 1) - 1, int(counts[band]), int(members[band])]
        for band in range(first_band, len(counts))
    ]


def _add_neighbours(rows: dict[int, Row], links: pa.Table) -> None:
    """Give each listed community its `neighbours`: those with which it shares the most ties.

    Args:
        rows: The page's entries by community id, changed in place. A neighbour is [id, ties].
        links: The table `community_links`, with a row for each pair of communities that share ties.
    """
    # Each pair is stored once, so list it from the side of each of its two communities. The first
    # three columns are the two communities and the number of ties between them.
    views = (links.select([a, 1 - a, 2]).rename_columns(["own", "other", "ties"]) for a in (0, 1))
    from_both_sides = pa.concat_tables(views).filter(
        pc.field("own").isin(pa.array(rows, pa.int64()))
    )
    for community, strongest in first_of_each(
        top_rows(from_both_sides, "ties", "other"), "own", MAX_LISTED
    ).items():
        rows[community]["neighbours"] = [[link["other"], link["ties"]] for link in strongest]


def _add_make_up(rows: dict[int, Row], run: Source, attributes: list[str]) -> None:
    """Give each listed community its `makeUp`: the commonest values of each attribute.

    For privacy, nothing is shown for a community in which few members have the attribute, and a
    value that is rare among all subscribers is never named.

    Args:
        rows: The page's entries by community id, changed in place. For each attribute, `makeUp`
            holds None or [members with a value, [[value, members], ...]].
        attributes: The names of the attributes.
    """
    cells = run.read("community_attributes")
    for position, name in enumerate(attributes):
        attribute_rows = cells.filter(pc.field("attribute") == name)
        members_with_value, members_by_value = (
            _members_by(attribute_rows, key) for key in ("community", "value")
        )
        common = pa.array(
            [v for v, count in members_by_value.items() if count >= MIN_GROUP_SIZE], pa.string()
        )
        showable = top_rows(
            attribute_rows.filter(pc.field("value").isin(common)), "members", "value"
        )
        commonest = first_of_each(showable, "community", MAX_LISTED)
        for community, row in rows.items():
            if _may_show(members_with_value.get(community, 0), row):
                values = [
                    [run.safe_label(cell["value"]), cell["members"]]
                    for cell in commonest[community]
                ]
                make_up = row.setdefault("makeUp", [None] * len(attributes))
                make_up[position] = [members_with_value[community], values]


def _members_by(cells: pa.Table, key: str) -> dict[Any, int]:
    sums = cells.group_by(key).aggregate([("members", "sum")])
    return dict(zip(sums[key].to_pylist(), sums["members_sum"].to_pylist(), strict=True))


def _add_leaders(rows: dict[int, Row], run: Source) -> None:
    """Give each listed community its `leaders`: the ids of its top-ranked members.

    `rows` holds the page's entries by community id, and is changed in place. The ids identify
    subscribers, so call this only if the page may show ids.
    """
    is_leader = (pc.field("rank") <= MAX_LISTED) & pc.field("community").isin(
        pa.array(rows, pa.int64())
    )
    leaders = run.read("assignments", ["community", "id", "rank"], is_leader)
    leaders = leaders.sort_by([("rank", "ascending"), ("id", "ascending")])
    for community, members in first_of_each(leaders, "community", MAX_LISTED).items():
        rows[community]["leaders"] = [truncate(row["id"]) for row in members]
