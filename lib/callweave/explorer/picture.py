"""Turn a view into what the page draws, or into a file to save."""

import io
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.explorer import layout
from callweave.explorer.colours import Coloured, with_colours
from callweave.explorer.months import Month
from callweave.explorer.view import WENT, Groups, View
from callweave.results.graphml import write_graphml
from callweave.results.network import ABSENT
from callweave.results.spreadsheet import write_spreadsheet

MAX_EDGES = 12_000  # in a picture of people
ROWS_PER_BATCH = 2**16  # of a CSV
LINKS_PER_GROUP = 3  # the strongest of each group, since nearly all pairs of groups have some edge


class Picture(NamedTuple):
    """The `nodes` with their `x` and `y`, and the `edges`, strongest first, by positions `a`, `b`.

    `left_out` counts the weaker edges that are not drawn.
    """

    nodes: pa.Table
    edges: pa.Table
    left_out: int


def page_data(month: Month, view: View) -> dict[str, Any]:
    """Return a view as JSON for the page. A table is an object with a list for each column."""
    people, order = _people(month, view)
    picture = _picture(month, view, people)
    has_left_out = picture.left_out and not view.groups  # For groups, the picture's key says so.
    left_out = f"Only the {MAX_EDGES:,} strongest edges are drawn."
    return {
        "address": view.address,
        "title": view.title,
        "above": view.above,
        "notes": view.notes + ([left_out] if has_left_out else []),
        "panel": [[heading, lines] for heading, lines in view.panel.items() if lines],
        "limit": view.limit,
        "ends": view.ends,
        "people": _columns(people),
        "colours": list(order.items()),
        "nodes": _columns(picture.nodes if view.groups else picture.nodes.select(["x", "y"])),
        "edges": _columns(picture.edges),
        "opens": view.groups and view.groups.addresses[: view.limit],
    }


def as_csv(month: Month, view: View) -> bytes:
    """Return everyone in a view, also beyond its limit, or the groups of a view without people."""
    file = io.BytesIO()
    if view.groups and not len(view.people):
        ids = view.groups.nodes["id"].cast(pa.int64())  # as in the column `community` elsewhere
        write_spreadsheet(view.groups.nodes.set_column(0, "id", ids), file)
        return file.getvalue()
    rows = _with_centre(view, view.listed(is_whole=True))
    for first in range(0, max(len(rows), 1), ROWS_PER_BATCH):
        batch = with_colours(month.run, rows[first : first + ROWS_PER_BATCH], view.centre).people
        write_spreadsheet(batch, file, has_header=not first)
    return file.getvalue()


def as_graphml(month: Month, view: View) -> bytes:
    """Return a view's picture, with its nodes' places and all the edges between them."""
    nodes, edges, _ = _picture(month, view, _people(month, view).people, is_whole=True)
    for at, end in enumerate("ab"):
        edges = edges.set_column(at, end, nodes["id"].take(edges[end]))
    for axis in "xy":  # Gephi's units are pixels.
        at = nodes.column_names.index(axis)
        nodes = nodes.set_column(at, axis, pc.multiply(nodes[axis], 1000))
    file = io.BytesIO()
    write_graphml(nodes, edges, file)
    return file.getvalue()


def _columns(table: pa.Table) -> list[tuple[str, list[Any]]]:
    """Return (name, values) pairs, with null for what JSON cannot hold."""
    return [
        (
            name,
            (
                pc.if_else(pc.is_finite(c), c, None) if pa.types.is_floating(c.type) else c
            ).to_pylist(),
        )
        for name, c in zip(table.column_names, table.columns, strict=True)
    ]


def _people(month: Month, view: View) -> Coloured:
    return with_colours(month.run, _with_centre(view, view.listed()), view.centre)


def _with_centre(view: View, rows: pa.Table) -> pa.Table:
    """Put the centre of a number's view before its contacts."""
    if view.centre is None:
        return rows
    return pa.concat_tables([pa.table({"id": [view.centre]}), rows], promote_options="default")


def _picture(month: Month, view: View, people: pa.Table, *, is_whole: bool = False) -> Picture:
    if view.groups:
        nodes, edges, is_drawn = _links_of_groups(view.groups, view.limit)
    else:
        nodes, (edges, is_drawn) = people, _edges_of_people(month, view, people)
    drawn = edges.filter(is_drawn)
    if not len(nodes):
        points = np.zeros(0, np.complex64)
    elif view.address["view"] == "path":
        points = layout.row(len(nodes))
    else:
        a, b, strength = (drawn[at].to_numpy() for at in range(3))
        if view.centre is not None and view.gone is not None:
            gone = np.flatnonzero(pc.equal(nodes["change"], WENT).fill_null(False))
            # Those who went are held near the centre, as if by one call.
            a, b = np.append(a, np.zeros_like(gone)), np.append(b, gone)
            strength = np.append(strength, np.ones_like(gone))
        points = layout.layout(len(nodes), a, b, strength)
    for name, axis in (("x", points.real), ("y", points.imag)):
        nodes = nodes.append_column(name, pa.array(axis.astype(float).round(4)))
    return Picture(nodes, edges if is_whole else drawn, len(edges) - len(drawn))


def _edges_of_people(month: Month, view: View, people: pa.Table) -> tuple[pa.Table, np.ndarray]:
    """Return the edges among some people, and which to draw. Those of a centre come first."""
    network = month.network if len(people) else None
    if network is None:
        return pa.table({name: pa.array([], pa.int64()) for name in ("a", "b", "calls")}), np.zeros(
            0, bool
        )
    arcs = network.edges_among(network.nodes_of(people["id"]))
    centre = ABSENT if view.centre is None else 0
    arcs = arcs.take(np.lexsort((arcs.other, arcs.node, -arcs.strength, arcs.node != centre)))
    columns = {
        "a": arcs.node,
        "b": arcs.other,
        "calls" if arcs.weight is None else "weight": arcs.strength,
        "calls_forward": arcs.made,
        "calls_backward": arcs.received,
    }
    return pa.table(columns), np.arange(len(arcs.node)) < MAX_EDGES


def _links_of_groups(groups: Groups, limit: int) -> tuple[pa.Table, pa.Table, np.ndarray]:
    """Return the largest groups, the links among them, and which are among a group's strongest."""
    links = groups.links.filter((pc.field("a") < limit) & (pc.field("b") < limit))
    links = links.sort_by([("edges", "descending"), ("a", "ascending"), ("b", "ascending")])
    ends = np.column_stack([links["a"].to_numpy(), links["b"].to_numpy()]).ravel()
    order = np.argsort(ends, kind="stable")
    ranks = np.empty(len(ends), int)
    ranks[order] = np.arange(len(ends)) - np.searchsorted(ends[order], ends[order])
    return groups.nodes[:limit], links, np.minimum(ranks[::2], ranks[1::2]) < LINKS_PER_GROUP
