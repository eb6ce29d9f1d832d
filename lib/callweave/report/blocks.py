"""Data for the section on AutoPart's blocks: the block matrix, distances and outlier ties."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from callweave.report.source import Row, Source, rounded_fields, top_rows, truncate

MAX_BLOCKS = 100  # blocks drawn in the two matrices
MAX_OUTLIERS = 1000  # rows in the table of outlier ties


def section_data(run: Source) -> dict[str, Any]:
    """Return the data for the page's section on AutoPart's blocks.

    A block is a group of nodes that AutoPart found by compressing the adjacency matrix.

    Returns:
        The `count` of all blocks; the `ids` and `sizes` of the largest, with similar blocks
        adjacent; the matrices of `ones` (numbers of ties) and `distances` between them, in that
        order; and the `outliers`, the ties that fit the blocks worst.
    """
    matrix, distances = run.read("block_matrix"), run.read("block_distances")
    # Pairing each block with itself gives one row for each block.
    diagonal = matrix.filter(pc.field("block_a") == pc.field("block_b"))
    largest = top_rows(diagonal, "size_a", "block_a", count=MAX_BLOCKS)
    ids, sizes = largest["block_a"].to_numpy(), largest["size_a"].to_numpy()
    ones = _block_pair_matrix(matrix, "ones", ids)
    upper_distances = _block_pair_matrix(distances, "distance", ids)
    order = _order_by_similarity(ones)
    reordered = np.ix_(order, order)
    return {
        "count": len(diagonal),
        "ids": ids[order].tolist(),
        "sizes": sizes[order].tolist(),
        "ones": ones[reordered].astype(int).tolist(),
        "distances": (upper_distances + upper_distances.T)[reordered].round(6).tolist(),
        "outliers": _outliers(run),
    }


def _block_pair_matrix(pairs: pa.Table, column: str, ids: np.ndarray) -> np.ndarray:
    """Arrange one column of a table of block pairs as a square matrix over the blocks `ids`.

    `block_a` gives the row and `block_b` the column. Pairs that the table lacks are 0.
    """
    a, b = (
        pc.index_in(pairs[end], pa.array(ids)).fill_null(-1).to_numpy()
        for end in ("block_a", "block_b")
    )
    square = np.zeros((len(ids) + 1, len(ids) + 1))  # blocks not in `ids` land at index -1
    square[a, b] = pairs[column].to_numpy()
    return square[:-1, :-1]


def _order_by_similarity(ones: np.ndarray) -> np.ndarray:
    """Return an order of the blocks in which those with ties to the same blocks are adjacent.

    `ones[a, b]` counts the ties from block a to block b. The order is that of the leaves in an
    average-linkage clustering of each block's distribution of ties.
    """
    from scipy.cluster.hierarchy import leaves_list, linkage  # It would slow the explorer's start.

    if len(ones) < 3:
        return np.arange(len(ones))
    ties = ones + ones.T
    # Euclidean distance between square roots of distributions is the Hellinger distance, up to a
    # constant factor.
    profiles = np.sqrt(ties / np.maximum(ties.sum(axis=1, keepdims=True), 1))
    return leaves_list(linkage(profiles, "average", optimal_ordering=True))


def _outliers(run: Source) -> list[Row]:
    """Return the rows of the page's table of outlier ties, the most anomalous first.

    A tie's `bits` say how much shorter AutoPart's encoding of the graph would be without it.

    If ids may be shown, each row is a tie. Otherwise it is a pair of blocks, with its number of
    outlier ties in `count_all`. All the ties between two blocks have the same `bits`.
    """
    ends = ["src_block", "dst_block"]
    if run.show_ids:
        edges = top_rows(
            run.read("outlier_edges"), "bits", "src", "dst", count=run.list_limit(MAX_OUTLIERS)
        )
        return [
            row
            | rounded_fields(row, ["bits"])
            | {end: truncate(row[end]) for end in ("src", "dst")}
            for row in edges.to_pylist()
        ]
    edges = run.read("outlier_edges", [*ends, "bits"])
    if not run.manifest["settings"]["ties"]["directed"]:
        # Put the lower block first, so that (a, b) and (b, a) are counted together.
        pair = pc.min_element_wise(*edges.columns[:2]), pc.max_element_wise(*edges.columns[:2])
        edges = pa.table([*pair, edges["bits"]], edges.column_names)
    pairs = edges.group_by([*ends, "bits"]).aggregate([([], "count_all")])
    rows = top_rows(pairs, "bits", *ends, count=run.list_limit(MAX_OUTLIERS)).to_pylist()
    return [row | rounded_fields(row, ["bits"]) for row in rows]
