"""Measures over all short paths (3.2.2), with only the likeliest ends followed at each step."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, eye_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.matrices import pattern
from callweave.linalg.rows import build_in_chunks, largest_in_rows, with_values
from callweave.links.shortlist import Scores, introduced
from callweave.settings.side_jobs import LinkSettings


def katz(ties: csr_array, settings: LinkSettings) -> Scores:
    """Σ β^t times the number of walks of t steps."""
    beta = settings.decay or 0.005
    return _walks(beta * pattern(ties), beta * _onward(ties, settings), settings)


def pagerank(ties: csr_array, settings: LinkSettings) -> Scores:
    """Eq. 3.2.2: the chance that a walk from the one stops at the other."""
    decay = settings.decay or 0.85
    step = decay * _per_neighbour(ties)
    return _walks((1 - decay) * step @ pattern(ties), step @ _onward(ties, settings), settings)


def simrank(ties: csr_array, settings: LinkSettings) -> Scores:
    """Two are as alike as their neighbours are, on average, and each is wholly like itself."""
    n, decay, average = ties.shape[0], settings.decay or 0.8, _per_neighbour(ties)
    out = decay * average @ pattern(ties)
    back = _onward(ties.T.tocsr(), settings) @ average
    alike = identity = eye_array(n, format="csr")

    def scores(rows: slice) -> csr_array:
        return largest_in_rows(out[rows] @ alike, settings.width) @ back

    for _ in range(settings.steps - 1):
        found = build_in_chunks(lambda rows: largest_in_rows(scores(rows), settings.width), n)
        alike = found.maximum(identity)
    return scores


def xjaccard(ties: csr_array, settings: LinkSettings) -> Scores:
    """Σ decay^k times the Jaccard of everyone within k steps, for the pairs that walks join.

    Rows are in order of hash, so the first `width` members of a set are its min-hash sketch.
    """
    n, decay, width = ties.shape[0], settings.decay or 0.5, settings.width
    sketches, closed = [eye_array(n, format="csr")], pattern(ties) + eye_array(n, format="csr")
    for _ in range(settings.steps):
        grown = build_in_chunks(
            lambda r: largest_in_rows(pattern(closed[r] @ sketches[-1]), width), n
        )
        sketches.append(grown.sorted_indices())
    walks = pagerank(ties, settings)

    def scores(rows: slice) -> csr_array:
        pairs = largest_in_rows(walks(rows), width + np.diff(ties[rows].indptr))
        total = np.zeros(pairs.nnz)
        for k, sets in enumerate(sketches[1:], 1):
            own = sets.indptr, sets.indices
            total += decay**k * _jaccards(pairs.indptr, pairs.indices, rows.start, *own, width)
        return with_values(pairs, total)

    return scores


MEASURES: dict[str, Callable[[csr_array, LinkSettings], Scores]] = {
    measure.__name__: measure for measure in (katz, pagerank, simrank, xjaccard)
}


def _walks(first: csr_array, onward: csr_array, settings: LinkSettings) -> Scores:
    def scores(rows: slice) -> csr_array:
        total = ends = first[rows]
        for step in range(1, settings.steps):
            ends = (ends if step == 1 else largest_in_rows(ends, settings.width)) @ onward
            total = total + ends
        return total

    return scores


def _onward(ties: csr_array, settings: LinkSettings) -> csr_array:
    return pattern(introduced(ties, settings.hub_size))


def _per_neighbour(ties: csr_array) -> csr_array:
    return diags_array(1 / np.maximum(np.diff(ties.indptr), 1), format="csr")


@kernel
def _jaccards(
    pairs: NDArray, others: NDArray, first: int, starts: NDArray, members: NDArray, width: int
) -> NDArray:
    """Among the smallest of two sketches' union, the share that both hold."""
    found = np.empty(len(others))
    for row in range(len(pairs) - 1):
        for at in span(pairs, row):
            a, a_end = starts[first + row], starts[first + row + 1]
            b, b_end = starts[others[at]], starts[others[at] + 1]
            shared = union = 0
            while a < a_end and b < b_end and union < width:
                x, y = members[a], members[b]
                shared, union, a, b = shared + (x == y), union + 1, a + (x <= y), b + (y <= x)
            found[at] = shared / min(union + a_end - a + b_end - b, width)
    return found
