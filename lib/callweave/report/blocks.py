"""AutoPart's blocks: the reordered matrix, the distances, and the ties that do not fit."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.cluster.hierarchy import leaves_list, linkage

from callweave.report.source import Row, Source, cut, largest, rounded

MOST_BLOCKS = 100
MOST_OUTLIERS = 1000


def describe(run: Source) -> dict[str, Any]:
    matrix, distances = run.read("block_matrix"), run.read("block_distances")
    own = matrix.filter(pc.field("block_a") == pc.field("block_b"))
    shown = largest(own, "size_a", "block_a", count=MOST_BLOCKS)
    ids, sizes = shown["block_a"].to_numpy(), shown["size_a"].to_numpy()
    ones, apart = _square(matrix, "ones", ids), _square(distances, "distance", ids)
    order = _alike_together(ones)
    at = np.ix_(order, order)
    return {
        "count": len(own),
        "ids": ids[order].tolist(),
        "sizes": sizes[order].tolist(),
        "ones": ones[at].astype(int).tolist(),
        "distances": (apart + apart.T)[at].round(6).tolist(),
        "outliers": _outliers(run),
    }


def _square(pairs: pa.Table, column: str, ids: np.ndarray) -> np.ndarray:
    a, b = (
        pc.index_in(pairs[end], pa.array(ids)).fill_null(-1).to_numpy()
        for end in ("block_a", "block_b")
    )
    square = np.zeros((len(ids) + 1, len(ids) + 1))  # the last row takes the blocks not shown
    square[a, b] = pairs[column].to_numpy()
    return square[:-1, :-1]


def _alike_together(ones: np.ndarray) -> np.ndarray:
    """An order in which blocks that call the same blocks are neighbours."""
    if len(ones) < 3:
        return np.arange(len(ones))
    links = ones + ones.T
    profiles = np.sqrt(links / np.maximum(links.sum(axis=1, keepdims=True), 1))
    return leaves_list(linkage(profiles, "average", optimal_ordering=True))


def _outliers(run: Source) -> list[Row]:
    """Each tie; without ids, the number of ties between each two blocks, which all score alike."""
    ends = ["src_block", "dst_block"]
    if run.show_ids:
        edges = largest(
            run.read("outlier_edges"), "bits", "src", "dst", count=run.most(MOST_OUTLIERS)
        )
        return [
            row | rounded(row, ["bits"]) | {end: cut(row[end]) for end in ("src", "dst")}
            for row in edges.to_pylist()
        ]
    edges = run.read("outlier_edges", [*ends, "bits"])
    if not run.manifest["settings"]["ties"]["directed"]:
        pair = pc.min_element_wise(*edges.columns[:2]), pc.max_element_wise(*edges.columns[:2])
        edges = pa.table([*pair, edges["bits"]], edges.column_names)
    pairs = edges.group_by([*ends, "bits"]).aggregate([([], "count_all")])
    rows = largest(pairs, "bits", *ends, count=run.most(MOST_OUTLIERS)).to_pylist()
    return [row | rounded(row, ["bits"]) for row in rows]
