"""The views of groups: all communities, one community, a circle and a spoke."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.errors import InputError
from callweave.explorer.months import Month
from callweave.explorer.view import (
    Address,
    Groups,
    View,
    counted,
    limit_of,
    shown_of,
    whole_number,
)
from callweave.results.network import Network
from callweave.results.run import Run
from callweave.results.wording import Line, Phrase, line
from callweave.settings.scores import WORTH_A_LOOK

MEMBERS_SHOWN = 500  # unless the address asks for more
MAX_SAMPLED = 50_000  # members, from whose edges those between the parts are estimated
MAX_SUGGESTED = 8  # groups of each kind that the first view offers
NO_PEOPLE = pa.table({"id": pa.array([], pa.string())})
# For each kind of group: its name, its table and that of its members, and their order and columns.
KINDS = {
    "community": ("Community", "communities", "assignments", ["rank", "status", "inside_share"]),
    "circle": ("Circle", "circle_groups", "circles", ["share", "is_leader"]),
    "spoke": ("Spoke", "spoke_groups", "spokes", ["score", "side"]),
}
FACTS = {
    "kind": "Kind",
    "confidence": "Confidence in that",
    "size": "Members",
    "on_net": "of whom your own",
    "attached": "of whom attached",
    "internal_ties": "Ties inside",
    "cut_ties": "Ties leading out",
    "density": "Density",
    "conductance": "Conductance",
    "surprise": "Surprise",
}


def overview(month: Month, address: Address) -> View:
    """Show the communities with the ties between them, and offer some groups to start from."""
    run = month.run
    view = View(address, "The whole network", NO_PEOPLE, limit_of(address, MEMBERS_SHOWN))
    view.notes = [
        "It has {subscribers:,} numbers and {edges:,} edges.".format(**run.manifest["metrics"])
    ]
    view.panel = _starting_points(run)
    if "communities" not in run:
        view.notes.append("Search for a number to see its contacts.")
        return view
    rows = run.read("communities", ["community", "size"])
    rows = rows.sort_by([("size", "descending"), ("community", "ascending")])
    ids, links = rows["community"], run.read("community_links")
    ends = {end: pc.index_in(links[f"community_{end}"], ids) for end in "ab"}
    view.groups = Groups(
        pa.table({"id": ids.cast(pa.string()), "members": rows["size"]}),
        pa.table(ends | {"edges": links["ties"]}),
        [{"view": "community", "id": str(id)} for id in ids[: view.limit].to_pylist()],
    )
    view.notes.append("Each disc is a community. Open one, or search for a number.")
    view.notes += shown_of(len(rows), view.limit, "largest")
    return view


def group(month: Month, address: Address) -> View:
    """Show the members of a community, a circle or a spoke, and who came and went.

    A community with more members than the limit is drawn as its next finer level. `within` names
    one of those parts, with a number for each level below the community's, as in `12.340`.
    """
    kind, id = address["view"], whole_number(address, "id")
    name, table, _, _ = KINDS[kind]
    steps = address.get("within", "").split(".") if address.get("within") else []
    within = [whole_number({"part": step}, "part") for step in steps if kind == "community"]
    members, finer = _members(month.run, kind, id, within)
    # Only communities, and not their parts, keep their ids from month to month.
    has_before = month.before is not None and table in month.before and not within
    earlier = _members(month.before, kind, id)[0] if month.before and has_before else None
    if not len(members) and (earlier is None or not len(earlier)):
        raise InputError(f"There is no such {name.lower()} in this period.")
    view = View(address, f"{name} {id}", members, limit_of(address, MEMBERS_SHOWN))
    view.notes = [f"It has {counted(len(members), 'member')}."]
    for depth, part in enumerate(within):
        view.above.append(
            (view.title, {"view": kind, "id": str(id), "within": ".".join(steps[:depth])})
        )
        view.title = f"Part {part} of {name.lower()} {id}"
    view.panel = {f"{name} {id}": _facts(month.run, kind, id)}
    if earlier is not None:
        view.compare_with(month, earlier)
    if len(members) > view.limit and (parts := _next_level(finer)):
        view.groups = _parts(month.network, members["id"], *parts, address, steps)
        view.notes.append("Each disc is a part of it at a finer level. Open one to zoom in.")
        if len(members) > MAX_SAMPLED:
            view.notes.append("The lines between parts are estimated from a sample.")
        if len(view.groups.nodes) > view.limit:
            view.notes.append(f"Of {len(view.groups.nodes):,} parts, the largest are drawn.")
    view.notes += shown_of(len(members), view.limit, "most central")
    return view


def _members(
    run: Run, kind: str, id: int, within: list[int] | None = None
) -> tuple[pa.Table, list[np.ndarray]]:
    """Return a group's members, the most central first, and their groups at each finer level.

    A member who was only attached has -1 at those levels.
    """
    _, _, table, columns = KINDS[kind]
    depth = run.manifest["metrics"].get("level_of_communities") if kind == "community" else None
    rows = run.read(
        table, ["id", *columns, *([] if depth is None else ["levels"])], pc.field(kind) == id
    )
    finer = []
    if depth is not None and len(rows):
        levels = pc.list_flatten(rows["levels"]).fill_null(-1).to_numpy().reshape(len(rows), -1)
        finer = list(levels[:, depth + 1 :].T)
    within = within or []
    is_kept = np.full(len(rows), len(within) <= len(finer))
    for level, part in zip(finer, within, strict=False):
        is_kept &= level == part
    keys = rows[columns[0]].cast(pa.float64()).to_numpy()  # A null becomes NaN, which comes last.
    order = np.argsort(keys if kind == "community" else -keys, kind="stable")
    order = order[is_kept[order]]
    below = [level[order] for level in finer[len(within) :]]
    return rows.select(["id", *columns]).take(order), below


def _next_level(finer: list[np.ndarray]) -> tuple[list[int], np.ndarray] | None:
    """Return the one group at each level that divides nothing, and the first level that does."""
    passed: list[int] = []
    for level in finer:
        parts = np.unique(level[level >= 0])
        if len(parts) > 1:
            return passed, level
        passed += parts.tolist()
    return None


def _parts(
    network: Network,
    ids: pa.ChunkedArray,
    passed: list[int],
    level: np.ndarray,
    address: Address,
    steps: list[str],
) -> Groups:
    """Return the parts into which a level divides these members, and the edges between them."""
    parts, position, sizes = np.unique(level, return_inverse=True, return_counts=True)
    order = np.argsort(-sizes, kind="stable")
    part_of = np.argsort(order)[position]
    step = -(-len(ids) // MAX_SAMPLED)
    inside = network.edges_among(network.nodes_of(ids[::step]))
    a, b = part_of[step * inside.node], part_of[step * inside.other]
    pairs, counts = np.unique(
        (np.minimum(a, b) * len(parts) + np.maximum(a, b))[a != b], return_counts=True
    )
    links = dict(zip("ab", np.divmod(pairs, len(parts)), strict=True)) | {"edges": counts * step**2}
    parts = parts[order].tolist()
    names = [str(part) if part >= 0 else "attached" for part in parts]
    inner = [".".join(map(str, [*steps, *passed, part])) for part in parts]
    return Groups(
        pa.table({"id": names, "members": sizes[order]}),
        pa.table(links),
        [
            {**address, "within": w} if part >= 0 else None
            for w, part in zip(inner, parts, strict=True)
        ],
    )


def _facts(run: Run, kind: str, id: int) -> list[Line]:
    """Return a group's figures, and for a community those that it has the most ties with."""
    _, table, _, _ = KINDS[kind]
    rows = run.read(table, where=pc.field(kind) == id).to_pylist()
    lines = [
        line(
            label,
            f"{value:.3g}"
            if isinstance(value, float) and value < 100
            else value
            if isinstance(value, str)
            else f"{value:,.0f}",
        )
        for row in rows
        for name, label in FACTS.items()
        if (value := row.get(name)) is not None
    ]
    if kind == "community":
        is_own = (pc.field("community_a") == id) | (pc.field("community_b") == id)
        links = run.read("community_links", where=is_own).sort_by([("ties", "descending")])
        others = [
            link["community_a"] + link["community_b"] - id
            for link in links[:MAX_SUGGESTED].to_pylist()
        ]
        lines += [Line("Most tied to", [Phrase(str(n), kind, n) for n in others])] if others else []
    return lines


def _starting_points(run: Run) -> dict[str, list[Line]]:
    """Return the suspects, the most surprising spokes and the largest circles, as links."""
    panel = {}
    if "suspects" in run:
        leads = run.read("suspects", ["id"], pc.field("score") >= WORTH_A_LOOK)
        panel["Suspects"] = [line("", f"{len(leads):,} worth a look", "suspects")]
    for kind, heading in (("spoke", "Most striking spokes"), ("circle", "Largest circles")):
        name, table, _, _ = KINDS[kind]
        if table in run:
            rows = run.read(table)
            by = "surprise" if "surprise" in rows.column_names else "size"
            top = (
                pc.select_k_unstable(rows, MAX_SUGGESTED, [(by, "descending"), (kind, "ascending")])
                if len(rows)
                else []
            )
            panel[heading] = [
                line(
                    f"{row['size']:,}, {row['kind'] or 'of no known kind'}",
                    f"{name} {row[kind]}",
                    kind,
                    row[kind],
                )
                for row in rows.take(pa.array(top, pa.uint64())).to_pylist()
            ]
    return panel
