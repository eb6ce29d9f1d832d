"""Steps that the measures on the driver share: limiting hubs, and keeping the best pairs."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, eye_array

from callweave.linalg.matrices import pattern
from callweave.linalg.rows import build_in_chunks, largest_in_rows, row_of_entries

# A function that scores a range of rows against all nodes, and returns a matrix with those rows.
Scores = Callable[[slice], csr_array]
MIN_HUB_TIES = 10  # even the largest hub keeps this many ties


def limit_hubs(neighbours: csr_array, hub_size: int) -> csr_array:
    """Drop all but the strongest ties from the row of each hub.

    A common neighbour of degree d gives rise to d² pairs. A hub is a node with d above `hub_size`.
    It keeps hub_size² / d ties, and at least `MIN_HUB_TIES`. Pairing each of its d neighbours with
    only those gives about hub_size² pairs.
    """
    degrees = np.diff(neighbours.indptr).astype(np.int64)
    is_hub = degrees > hub_size
    if not is_hub.any():
        return neighbours
    allowed = np.maximum(hub_size**2 // np.maximum(degrees, 1), MIN_HUB_TIES)
    return largest_in_rows(neighbours, np.where(is_hub, allowed, degrees))


def shortlist(scores: Scores, ties: csr_array, top: int) -> pa.Table:
    """Keep each node's best-scoring pairs that are not ties yet, and all its ties with a score.

    Args:
        scores: A function that scores a range of rows against all nodes.
        ties: The matrix of the existing ties.
        top: How many pairs without a tie to keep in each row. A node is not its own candidate.

    Returns:
        A table of `row`, `column` and `score`.
    """
    n = ties.shape[0]

    def best(rows: slice) -> csr_array:
        """Score one chunk of rows, and keep its ties and each row's `top` other pairs."""
        all_scores, tied = scores(rows), pattern(ties[rows])
        tie_scores = all_scores.multiply(tied)
        self_scores = all_scores.multiply(eye_array(tied.shape[0], n, k=rows.start, format="csr"))
        return largest_in_rows(all_scores - (tie_scores + self_scores), top) + tie_scores

    kept = build_in_chunks(best, n)
    return pa.table({"row": row_of_entries(kept), "column": kept.indices, "score": kept.data})
