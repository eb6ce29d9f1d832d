"""Describe each line of a month by its usage and its network, as known at the end of that month."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from callweave.graph.features import ratio
from callweave.ingest.attribute_table import looked_up
from callweave.settings.scores import LIKELY

Read = Callable[[str, list[str]], pa.Table]
# The model's inputs, each with what a reason calls it. Columns of `features` that depend on
# --marked are not among them, since a run may have been marked with later leavers.
USAGE = {
    "calls_made": "calls made",
    "calls_received": "calls received",
    "minutes_made": "minutes of calls made",
    "minutes_received": "minutes of calls received",
    "messages_sent": "messages sent",
    "unanswered_made": "unanswered calls made",
    "night_share": "share of calls at night",
    "calls_trend": "calls as a share of last month's",
}
NETWORK = {
    "contacts": "contacts",
    "reciprocity": "share of contacts that are mutual",
    "clustering": "share of contacts that know each other",
    "off_net_share": "share of calls with other networks",
    "outside_share": "share of calls outside the community",
    "contact_entropy": "spread of calls over contacts",
    "home_size": "size of the household",
    "circles": "circles",
    "contacts_lost": "contacts lost",
    "contacts_gained": "contacts gained",
    "leaver_contacts": "contacts who left this month",
    "leaver_call_share": "share of calls with this month's leavers",
    "leaver_call_share_before": "share of last month's calls with this month's leavers",
    "earlier_leaver_call_share": "share of last month's calls with that month's leavers",
    "household_leavers": "leavers in the household this month",
    "circle_leavers": "leavers in other circles this month",
    "community_leaver_share": "share of the community that left this month",
    "is_successor": "new number of an old subscriber",
}


@dataclass(frozen=True)
class Month:
    """A period of a series: a function to `read` its `tables`, and the `leavers` of that month."""

    read: Read
    tables: list[str]
    leavers: pa.Array

    def households(self) -> pa.Table:
        """Return each `id` that is in a `home` circle, with that `circle`."""
        members = self._memberships()
        return members.filter(members["is_home"]).select(["id", "circle"])

    def calls_with(self, ids: pa.ChunkedArray, *groups: pa.Array) -> tuple[NDArray, NDArray]:
        """Return each id's contacts in each group of leavers (a row), and its share of calls."""
        edges, size = self.read("edges", ["src", "dst", "calls"]), len(ids) + 1
        calls, total = edges["calls"].to_numpy(), np.zeros(size)
        contacts, with_leavers = np.zeros((2, len(groups), size))
        for own, other in (("src", "dst"), ("dst", "src")):
            rows = pc.index_in(edges[own], ids).fill_null(len(ids)).to_numpy()
            total += np.bincount(rows, calls, size)
            for at, leavers in enumerate(groups):
                has_left = pc.is_in(edges[other], leavers).to_numpy()
                contacts[at] += np.bincount(rows, has_left, size)
                with_leavers[at] += np.bincount(rows, calls * has_left, size)
        return contacts[:, :-1], np.array([ratio(part, total)[:-1] for part in with_leavers])

    def leavers_in_circles(self, leavers: pa.Array, ids: pa.ChunkedArray) -> NDArray:
        """Return two rows: each id's count of these leavers in its household, and other circles."""
        members = self._memberships()
        circles = np.unique(members["circle"], return_inverse=True)[1]
        left = np.bincount(circles, pc.is_in(members["id"], leavers).to_numpy())[circles]
        rows = pc.index_in(members["id"], ids).fill_null(len(ids)).to_numpy()
        is_home = members["is_home"].to_numpy()
        return np.array(
            [np.bincount(rows, left * k, len(ids) + 1)[:-1] for k in (is_home, ~is_home)]
        )

    def _memberships(self) -> pa.Table:
        members = self.read("circles", ["id", "circle"])
        groups = self.read("circle_groups", ["circle", "kind"])
        kinds = looked_up(members["circle"], *groups.columns)
        return members.append_column("is_home", pc.equal(kinds, "home").fill_null(False))


def inputs_of(
    month: Month, before: Month | None, own: pa.Table, lines: pa.Table
) -> dict[str, NDArray]:
    """Return the `USAGE` and `NETWORK` of some lines. What a month cannot tell is NaN.

    Args:
        before: The month before it, if the series has that.
        own: The `id` and `community` of all own lines in the month, with those that left in it.
        lines: The rows of `features` to describe.
    """
    ids, unknown = lines["id"], np.full(len(lines), np.nan)

    def stored(name: str) -> NDArray:
        is_there = name in lines.column_names
        return lines[name].cast(pa.float64()).fill_null(np.nan).to_numpy() if is_there else unknown

    found = {name: stored(name) for name in USAGE | NETWORK}
    calls = found["calls_made"] + found["calls_received"]
    trend = (calls + 1) / (np.maximum(calls - stored("calls_change"), 0) + 1)
    found["calls_trend"] = trend / np.median(trend)  # Everyone calls less in a short month.
    [found["leaver_contacts"]], [found["leaver_call_share"]] = month.calls_with(ids, month.leavers)
    in_circles = month.leavers_in_circles(month.leavers, ids)
    if before:
        # Who left early in the month hardly called in it, and may be in none of its circles.
        _, shares = before.calls_with(ids, month.leavers, before.leavers)
        found["leaver_call_share_before"], found["earlier_leaver_call_share"] = shares
        in_circles = np.maximum(in_circles, before.leavers_in_circles(month.leavers, ids))
    found["household_leavers"], found["circle_leavers"] = in_circles
    labels = np.unique(own["community"].fill_null(-1), return_inverse=True)[1]
    shares = np.bincount(labels, pc.is_in(own["id"], month.leavers).to_numpy()) / np.bincount(
        labels
    )
    found["community_leaver_share"] = shares[labels][pc.index_in(ids, own["id"])]
    if "successors" in month.tables:
        found["is_successor"] = pc.is_in(ids, likely_successors(month)["new_id"]).to_numpy() * 1.0
    return found


def likely_successors(month: Month) -> pa.Table:
    """Return the `old_id` and `new_id` of a month's likely successors."""
    return month.read("successors", ["old_id", "new_id", "score"]).filter(
        pc.field("score") >= LIKELY
    )
