"""Collect what a finished run holds about one subscriber, for `callweave lookup`."""

from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import pyarrow.compute as pc

from callweave.results.ids import stored_id
from callweave.results.index import is_any, pairs_of
from callweave.results.run import Run
from callweave.settings.tree import Settings
from callweave.storage.registry import TABLES

Rows = list[dict[str, Any]]
MAX_TIES_SHOWN = 10
STRONGEST_FIRST = [("weight", "descending"), ("calls", "descending"), ("id", "ascending")]


@dataclass(frozen=True)
class Subscriber:
    """What a run holds about one subscriber.

    Attributes:
        id: The id as the run stores it, which may be a pseudonym.
        rows: The subscriber's rows, as `rows_about` gives them.
        tie_count: The number of the subscriber's ties.
        strongest_ties: The heaviest ties, as `pairs_of` gives them.
    """

    id: str
    rows: dict[str, Rows]
    tie_count: int
    strongest_ties: Rows


def look_up(run: Run, number: str, settings: Settings) -> Subscriber:
    """Find a subscriber in a run as `stored_id` does, and collect their rows and strongest ties."""
    subscriber = stored_id(run, number, settings)
    ties = pairs_of(run, "ties", subscriber)
    strongest = ties.sort_by(STRONGEST_FIRST).slice(0, MAX_TIES_SHOWN).to_pylist()
    return Subscriber(subscriber, rows_about(run, subscriber), len(ties), strongest)


def rows_about(run: Run, subscriber: str) -> dict[str, Rows]:
    """Return an id's rows in each of the run's tables that a lookup shows.

    A row of `circles` also has the columns of `circle_groups`, and the ids of the other `members`.
    """
    rows = {
        table.name: run.read(
            table.name, where=reduce(or_, (pc.field(name) == subscriber for name in table.ids))
        )
        .sort_by(table.columns[1])
        .to_pylist()
        for table in TABLES.values()
        if table.in_lookup and table.name in run
    }
    if row_of_circle := {row["circle"]: row for row in rows.get("circles", ())}:
        is_own = is_any("circle", row_of_circle)
        for group in run.read("circle_groups", where=is_own).to_pylist():
            row_of_circle[group["circle"]] |= group | {"members": []}
        others = run.read("circles", ["circle", "id"], is_own & (pc.field("id") != subscriber))
        for member in others.sort_by("id").to_pylist():
            row_of_circle[member["circle"]]["members"].append(member["id"])
    return rows
