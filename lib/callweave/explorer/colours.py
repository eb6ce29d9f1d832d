"""Look up what a view's people can be coloured by: community, circle, network and attributes."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from callweave.ingest.attribute_table import looked_up, with_prefix
from callweave.results.index import is_any
from callweave.results.run import Run
from callweave.storage.registry import ATTRIBUTES

# The columns of any view, picture or GraphML file. An attribute of such a name gets a prefix.
RESERVED = [
    *("x", "y", "label", "community", "circle", "network", "excluded", "change", "steps"),
    *("calls", "made", "received", "minutes", "weight", "listed_weight", "rank", "status"),
    *("inside_share", "share", "is_leader", "score", "side", "pattern", "group", "reasons"),
]


class Coloured(NamedTuple):
    """The `people` with more columns, and by each one's name its values if they have an `order`."""

    people: pa.Table
    order: dict[str, list[str] | None]


def with_colours(run: Run, people: pa.Table, centre: str | None) -> Coloured:
    """Add a column for each thing that the run knows about ids.

    Of several circles, a person gets one that is shared with the `centre`, and otherwise the one
    with most of their calls.
    """
    ids = people["id"]
    has_own = "on_net" in run.manifest["metrics"]
    wanted = {
        "assignments": ["id", "community", *(["on_net"] if has_own else [])],
        "circles": ["id", "circle", "share"],
        "excluded": ["id", "reason"],
    }
    wanted = {name: columns for name, columns in wanted.items() if name in run}
    if run.manifest["metrics"].get("has_attributes"):
        wanted[ATTRIBUTES] = ["id", "attribute", "value", "band"]
    with ThreadPoolExecutor() as pool:
        read = partial(run.read, where=is_any("id", ids.to_pylist()))
        tables = dict(zip(wanted, pool.map(read, wanted, wanted.values()), strict=True))
    columns, order = {}, dict[str, list[str] | None]()
    if (rows := tables.get("assignments")) is not None:
        columns["community"] = looked_up(ids, rows["id"], rows["community"])
    if (circles := tables.get("circles")) is not None:
        columns["circle"] = _circle_of(ids, circles, centre)
    if rows is not None and has_own:
        columns["network"] = pc.if_else(looked_up(ids, rows["id"], rows["on_net"]), "own", "other")
    if (cells := tables.get(ATTRIBUTES)) is not None:
        names = sorted(run.manifest["metrics"]["profiles"])
        for name, label in zip(
            names, with_prefix(names, RESERVED + people.column_names), strict=True
        ):
            own = cells.filter(pc.field("attribute") == name)
            columns[label] = looked_up(ids, own["id"], own["value"])
            order[label] = pc.unique(own.drop_null().sort_by("band")["value"]).to_pylist() or None
    order = dict.fromkeys(columns) | order
    columns["excluded"] = looked_up(ids, *tables["excluded"].columns)
    for name, column in columns.items():
        people = people.append_column(name, column)
    return Coloured(people, order)


def _circle_of(ids: pa.ChunkedArray, rows: pa.Table, centre: str | None) -> pa.ChunkedArray:
    of_centre = rows.filter(pc.field("id") == pa.scalar(centre, pa.string()))["circle"]
    rows = rows.append_column("is_shared", pc.is_in(rows["circle"], of_centre.combine_chunks()))
    order = [("is_shared", "descending"), ("share", "descending"), ("circle", "ascending")]
    return looked_up(ids, *rows.sort_by(order).select(["id", "circle"]).columns)
