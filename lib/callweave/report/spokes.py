"""Data for the section on spokes, the small, dense groups that SpokEn finds.

An EE plot shows the nodes' entries in one eigenvector against those in another. A spy plot shows
the adjacency matrix of one spoke.
"""

import base64
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.report.source import Source, first_of_each, rounded_fields, top_rows, truncate

MAX_SPOKES = 1000  # spokes listed
MAX_MEMBERS = 64  # ids listed for each spoke, if ids are shown
GRID_CELLS = 150  # cells of an EE plot from the origin to an eigenvector's largest absolute entry


def section_data(run: Source) -> dict[str, Any]:
    """Return the data for the page's section on spokes.

    Returns:
        The `count` of all spokes and how many are `bipartite`; `rows` with the measures and
        adjacency matrix of those with the highest `surprise`, and their `members` if ids are shown;
        and the `plots` of one eigenvector against another.
    """
    table = run.read("spoke_groups")
    # Runs of release 0.1.0 have no `surprise`, so their spokes are ranked by size.
    surprise_column = ["surprise"] if "surprise" in table.column_names else []
    top_spokes = top_rows(
        table, [*surprise_column, "size"][0], "spoke", count=run.list_limit(MAX_SPOKES)
    )
    rows = {
        row["spoke"]: {name: row[name] for name in ("spoke", "kind", "size")}
        | rounded_fields(row, ("density", "conductance", *surprise_column))
        | _pack_spy_plot(row["pattern"])
        for row in top_spokes.to_pylist()
    }
    if run.show_ids:
        members = run.read("spokes", where=pc.field("spoke").isin(top_spokes["spoke"]))
        best_first = top_rows(members, "score", "id")
        for spoke, best_members in first_of_each(best_first, "spoke", MAX_MEMBERS).items():
            rows[spoke]["members"] = [truncate(row["id"]) for row in best_members]
    return {
        "count": len(table),
        "bipartite": table["kind"].to_pylist().count("bipartite"),
        "rows": list(rows.values()),
        "plots": _eigenvector_plots(run.read("spoke_vectors", ["vector", "spoke"])),
    }


def _pack_spy_plot(pattern: str) -> dict[str, Any]:
    """Pack a spoke's adjacency matrix, given as text such as "011 101 110", for the page.

    Returns:
        `shown`, the number of rows, and `spy`, the cells as bits in row order, in base64.
    """
    cells = np.frombuffer(pattern.replace(" ", "").encode(), np.uint8) == ord("1")
    return {
        "shown": pattern.count(" ") + 1,
        "spy": base64.b64encode(np.packbits(cells).tobytes()).decode(),
    }


def _eigenvector_plots(points: pa.Table) -> list[list[list[int]]]:
    """Return the points for scatter plots of eigenvector 1 against 2, 3 against 4, and so on.

    To keep the page small, points are snapped to an integer grid and only one in each cell is kept.
    A member of a spoke is preferred.

    Args:
        points: The columns `vector` (a node's entries in the eigenvectors) and `spoke`.

    Returns:
        For each plot, a list of [x, y, spoke], with -1 for a node that is in no spoke.
    """
    if not len(points):
        return []
    vectors = pc.list_flatten(points["vector"]).to_numpy().reshape(len(points), -1)
    extents = np.maximum(np.abs(vectors).max(axis=0), 1e-30)
    cells = np.rint(GRID_CELLS * vectors / extents).astype(int)
    spoke_ids = points["spoke"].fill_null(-1).to_numpy()
    members_first = np.argsort(-spoke_ids, kind="stable")
    plots = []
    for x_vector in range(0, cells.shape[1] - 1, 2):
        drawn = np.column_stack([cells[:, x_vector : x_vector + 2], spoke_ids])[members_first]
        # `np.unique` gives the index of each cell's first point, and spokes' members come first.
        plots.append(drawn[np.unique(drawn[:, :2], axis=0, return_index=True)[1]].tolist())
    return plots
