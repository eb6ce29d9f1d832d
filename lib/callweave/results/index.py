"""Read one subscriber's edges or ties: from the index of a large run, or else from the tables."""

from collections.abc import Collection
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from callweave.ingest.attribute_table import looked_up
from callweave.storage.registry import LOOKUP_ARCS, LOOKUP_CONTACTS, LOOKUP_IDS, LOOKUP_NODES

if TYPE_CHECKING:
    from callweave.results.run import Run

MAX_EQUALITIES = 4  # in one filter, each of which takes a pass over the rows
INDEX_OF = {"edges": LOOKUP_CONTACTS, "ties": LOOKUP_ARCS}
# The columns that a pair has besides its calls, if its table has them.
AMOUNTS = {"edges": ("duration", "listed_weight"), "ties": ("weight", "jaccard")}


def is_indexed(run: "Run") -> bool:
    """Return whether the run has the tables in `_lookup`."""
    return bool(run.manifest["metrics"].get("has_index"))


def is_any(column: str, values: Collection[Any]) -> pc.Expression:
    """Return a filter for the rows with one of these values, which skips row groups if it can.

    Parquet's statistics rule out a row group for an equality, but not for a long list, nor
    in old versions of pyarrow for any list.
    """
    if len(values) > MAX_EQUALITIES:
        return pc.field(column).isin(list(values))
    return reduce(or_, (pc.field(column) == value for value in values), pc.scalar(False))


def pairs_of(run: "Run", table: str, subscriber: str) -> pa.Table:
    """Return a subscriber's rows of `edges` or `ties`, as seen from that subscriber.

    A row has the other end's `id`, the `calls`, those that the subscriber `made` and `received`,
    and the table's `AMOUNTS`.
    """
    if is_indexed(run):
        nodes = run.read(LOOKUP_NODES, ["node"], pc.field("id") == subscriber)["node"].to_pylist()
        rows = run.read(INDEX_OF[table], where=is_any("node", nodes))
        ids = run.read(LOOKUP_IDS, where=is_any("node", rows["other"].to_pylist()))
        others = looked_up(rows["other"], ids["node"], ids["id"])
        made, received = rows["made"], rows["received"]
    else:
        is_own = (pc.field("src") == subscriber) | (pc.field("dst") == subscriber)
        rows = run.read(table, where=is_own)
        is_source = pc.equal(rows["src"], subscriber)
        others = pc.if_else(is_source, rows["dst"], rows["src"])
        backward = pc.subtract(rows["calls"], rows["calls_forward"])
        made = pc.if_else(is_source, rows["calls_forward"], backward)
        received = pc.subtract(rows["calls"], made)
    amounts = {name: rows[name] for name in AMOUNTS[table] if name in rows.column_names}
    calls = {"calls": pc.add(made, received), "made": made, "received": received}
    return pa.table({"id": others} | calls | amounts)
