"""What the measures on the driver share: the bound on hubs, and each subscriber's best pairs."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, eye_array

from callweave.linalg.matrices import pattern
from callweave.linalg.rows import build_in_chunks, largest_in_rows, row_of_entries

Scores = Callable[[slice], csr_array]  # of a band of subscribers, against everyone
FEWEST_INTRODUCED = 10


def introduced(neighbours: csr_array, hub_size: int) -> csr_array:
    """A hub keeps only its strongest ties, so few that it makes about hub_size² pairs."""
    degrees = np.diff(neighbours.indptr).astype(np.int64)
    is_hub = degrees > hub_size
    if not is_hub.any():
        return neighbours
    allowed = np.maximum(hub_size**2 // np.maximum(degrees, 1), FEWEST_INTRODUCED)
    return largest_in_rows(neighbours, np.where(is_hub, allowed, degrees))


def shortlist(scores: Scores, ties: csr_array, top: int) -> pa.Table:
    """The `row`, `column` and `score` of each row's best new pairs, and of its scored ties."""
    n = ties.shape[0]

    def best(rows: slice) -> csr_array:
        found, tied = scores(rows), pattern(ties[rows])
        present = found.multiply(tied)
        own = found.multiply(eye_array(tied.shape[0], n, k=rows.start, format="csr"))
        return largest_in_rows(found - (present + own), top) + present

    kept = build_in_chunks(best, n)
    return pa.table({"row": row_of_entries(kept), "column": kept.indices, "score": kept.data})
