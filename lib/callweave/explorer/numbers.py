"""The views of single numbers: one with its contacts, a path between two, and the suspects."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.explorer.months import Month
from callweave.explorer.view import Address, View, counted, limit_of, shown_of, whole_number
from callweave.ingest.attribute_table import is_among, looked_up
from callweave.results.index import pairs_of
from callweave.results.lookup import rows_about
from callweave.results.network import ABSENT, Network
from callweave.results.paths import path_between, steps_along
from callweave.results.run import Run
from callweave.results.wording import (
    line,
    numeric_features,
    path_summary,
    step_summary,
    subscriber_lines,
    suspect_lines,
)
from callweave.settings.scores import WORTH_A_LOOK

CONTACTS_SHOWN, SUSPECTS_SHOWN = 100, 500  # unless the address asks for more


def number(month: Month, address: Address) -> View:
    """Show a number with its contacts, the strongest first, and with `hops=2` theirs too."""
    centre = month.stored_id(address.get("id", ""))
    has_second = whole_number(address, "hops", 1) > 1
    contacts = _contacts(month.run, centre)
    rows = rows_about(month.run, centre)
    limit = limit_of(address, CONTACTS_SHOWN)
    view = View({**address, "id": centre}, centre, contacts, limit, ends=[centre])
    view.notes = [f"It has {counted(len(contacts), 'contact')}."]
    lead = list(suspect_lines(rows))
    facts = [fact for fact in subscriber_lines(centre, rows) if fact not in lead]
    view.panel = {"Signs of fraud": lead, "This number": facts}
    if not len(contacts):
        view.notes = ["It is in no accepted call of this period."]
    if month.before:
        view.compare_with(month, _contacts(month.before, centre))
    view.panel["Features (contacts are ties here)"] = [
        line(*pair) for pair in numeric_features(rows).items()
    ]
    if has_second:
        second = _second_contacts(month.network, centre)
        view.notes.insert(1, f"They have {len(second):,} more, service numbers' contacts aside.")
        if view.gone is not None:  # One who went and is now two steps away has a single row.
            steps = looked_up(view.gone["id"], second["id"], second["steps"])
            view.gone = view.gone.append_column("steps", steps)
            second = second.filter(~is_among("id", view.gone["id"]))
        first = view.people.append_column("steps", pa.repeat(1, len(contacts)))
        view.people = pa.concat_tables([first, second], promote_options="default")
    view.notes += shown_of(len(view.people), limit, "nearest" if has_second else "strongest")
    return view


def path(month: Month, address: Address) -> View:
    """Show how the numbers `id` and `to` are connected."""
    first = month.stored_id(address.get("id", ""), "The first number")
    last = month.stored_id(address.get("to", ""), "The second number")
    ids = path_between(month.network, first, last)
    ends = list(dict.fromkeys([first, last]))
    steps = steps_along(month.network, ids) if ids else []
    people = pa.table({"id": ids or ends})
    amounts = ["weight"] if steps and "weight" in steps[0] else ["made", "received"]
    for name in amounts if steps else ():
        people = people.append_column(name, pa.array([*(step[name] for step in steps), None]))
    view = View({**address, "id": first, "to": last}, f"{first} to {last}", people, len(people))
    view.ends = ends
    excluded = set(month.run.read("excluded", ["id"])["id"].to_pylist())
    view.notes = [path_summary(ids, excluded)]
    if steps:
        view.notes.append("A row's figures are those of its step to the next row.")
        lines = [line("From", first, "number", first)]
        for step, reached in zip(steps, (ids or [])[1:], strict=True):
            lines += [line("", step_summary(step)), line("to", reached, "number", reached)]
        view.panel = {"Step by step": lines}
    return view


def suspects(month: Month, address: Address) -> View:
    """Show the numbers that are worth a look, with the edges among them."""
    columns = ["id", "score", "pattern", "group", "reasons"]
    leads = month.run.read("suspects", where=pc.field("score") >= WORTH_A_LOOK).sort_by("rank")
    view = View(address, "Suspects", leads.select(columns), limit_of(address, SUSPECTS_SHOWN))
    view.notes = [f"{len(leads):,} are worth a look. Each is a lead to check, and not a finding."]
    view.notes += shown_of(len(leads), view.limit, "highest")
    return view


def _contacts(run: Run, centre: str) -> pa.Table:
    pairs = pairs_of(run, "edges", centre)
    strength = "listed_weight" if "listed_weight" in pairs.column_names else "calls"
    pairs = pairs.sort_by([(strength, "descending"), ("id", "ascending")])
    minutes = pc.round(pc.divide(pairs["duration"].cast(pa.float64()), 60), 1)
    pairs = pairs.drop_columns("duration")
    return pairs.append_column("minutes", minutes) if pc.sum(minutes).as_py() else pairs


def _second_contacts(network: Network, centre: str) -> pa.Table:
    """Return those two steps away, from the one with the most calls with the centre's contacts."""
    nodes = network.nodes_of([centre])
    first = network.arcs_from(nodes[nodes != ABSENT]).other
    arcs = network.arcs_from(first[~network.is_excluded[first]])
    arcs = arcs.take(~np.isin(arcs.other, np.append(first, nodes)))
    second, position = np.unique(arcs.other, return_inverse=True)
    order = np.argsort(-np.bincount(position, arcs.strength), kind="stable")
    return pa.table({"id": network.ids.take(second[order]), "steps": pa.repeat(2, len(order))})
