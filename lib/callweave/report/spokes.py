"""The tight groups: the EE plots, and the most surprising groups with their spy plots."""

import base64
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.report.source import Source, cut, first_of_each, largest, rounded

MOST_GROUPS = 1000
MOST_MEMBERS = 64
GRID = 150  # steps from the origin to a vector's furthest entry; points in one cell are drawn once


def describe(run: Source) -> dict[str, Any]:
    table = run.read("spoke_groups")
    ranked = ["surprise"] if "surprise" in table.column_names else []  # 0.1.0 had none
    listed = largest(table, [*ranked, "size"][0], "spoke", count=run.most(MOST_GROUPS))
    rows = {
        row["spoke"]: {name: row[name] for name in ("spoke", "kind", "size")}
        | rounded(row, ("density", "conductance", *ranked))
        | _spy(row["pattern"])
        for row in listed.to_pylist()
    }
    if run.show_ids:
        members = run.read("spokes", where=pc.field("spoke").isin(listed["spoke"]))
        for spoke, found in first_of_each(
            largest(members, "score", "id"), "spoke", MOST_MEMBERS
        ).items():
            rows[spoke]["members"] = [cut(row["id"]) for row in found]
    return {
        "count": len(table),
        "bipartite": table["kind"].to_pylist().count("bipartite"),
        "rows": list(rows.values()),
        "plots": _plots(run.read("spoke_vectors", ["vector", "spoke"])),
    }


def _spy(pattern: str) -> dict[str, Any]:
    cells = np.frombuffer(pattern.replace(" ", "").encode(), np.uint8) == ord("1")
    return {
        "shown": pattern.count(" ") + 1,
        "spy": base64.b64encode(np.packbits(cells).tobytes()).decode(),
    }


def _plots(points: pa.Table) -> list[list[list[int]]]:
    """For each two vectors, points of x, y and their group, or -1."""
    if not len(points):
        return []
    vectors = pc.list_flatten(points["vector"]).to_numpy().reshape(len(points), -1)
    cells = np.rint(GRID * vectors / np.maximum(np.abs(vectors).max(axis=0), 1e-30)).astype(int)
    groups = points["spoke"].fill_null(-1).to_numpy()
    order = np.argsort(-groups, kind="stable")
    plots = []
    for first in range(0, cells.shape[1] - 1, 2):
        drawn = np.column_stack([cells[:, first : first + 2], groups])[order]
        plots.append(drawn[np.unique(drawn[:, :2], axis=0, return_index=True)[1]].tolist())
    return plots
