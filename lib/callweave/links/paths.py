"""Score pairs by the short paths between them, on the driver (Kurucz's thesis, section 3.2.2).

The measures are truncated to bound the work: paths have at most `links.steps` steps, only the
`links.width` best ends are followed at each step, and a hub leads only to its strongest ties.

Each measure takes the matrix of the ties' strengths and the settings under `links`. It returns a
function that gives the scores of a range of rows, so that all pairs are never held at once.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, eye_array

from callweave.linalg.jit import kernel, span
from callweave.linalg.matrices import pattern
from callweave.linalg.rows import build_in_chunks, largest_in_rows, with_values
from callweave.links.shortlist import Scores, limit_hubs
from callweave.settings.side_jobs import LinkSettings


def katz(ties: csr_array, settings: LinkSettings) -> Scores:
    """Return a function that scores a range of rows by the Katz measure.

    A pair's score is the sum over t of β^t times the number of walks of t steps between them, where
    β is `links.decay`.
    """
    beta = settings.decay or 0.005
    return _sum_walks(beta * pattern(ties), beta * _onward_ties(ties, settings), settings)


def pagerank(ties: csr_array, settings: LinkSettings) -> Scores:
    """Return a function that scores a range of rows by personalised PageRank (Eq. 3.2.2).

    The score of (u, v) is the probability that a random walk from u stops at v. At each node, the
    walk goes on with the probability `links.decay`.
    """
    decay = settings.decay or 0.85
    step = decay * _inverse_degrees(ties)
    return _sum_walks(
        (1 - decay) * step @ pattern(ties), step @ _onward_ties(ties, settings), settings
    )


def simrank(ties: csr_array, settings: LinkSettings) -> Scores:
    """Return a function that scores a range of rows by SimRank (Jeh and Widom, 2002).

    Two nodes' similarity is `links.decay` times the mean similarity of their neighbours, and a
    node's similarity to itself is 1.
    """
    n = ties.shape[0]
    decay = settings.decay or 0.8
    inverse_degrees = _inverse_degrees(ties)
    first_step = decay * inverse_degrees @ pattern(ties)
    last_step = _onward_ties(ties.T.tocsr(), settings) @ inverse_degrees
    similarity = identity = eye_array(n, format="csr")

    def scores(rows: slice) -> csr_array:
        """Apply one step of the SimRank recursion to these rows, from the similarities so far."""
        return largest_in_rows(first_step[rows] @ similarity, settings.width) @ last_step

    for _ in range(settings.steps - 1):
        strongest = build_in_chunks(lambda rows: largest_in_rows(scores(rows), settings.width), n)
        similarity = strongest.maximum(identity)
    return scores


def xjaccard(ties: csr_array, settings: LinkSettings) -> Scores:
    """Return a function that scores a range of rows by the multi-step Jaccard measure, XJaccard.

    A pair's score is the sum over k of decay^k times the Jaccard similarity of the sets of nodes
    within k steps of each. Only the pairs with the highest personalised PageRank are scored.

    Each set is stored as a min-hash sketch, its `links.width` members of lowest hash. Nodes are
    numbered in order of hash, so those are simply its first members.
    """
    n, decay, width = ties.shape[0], settings.decay or 0.5, settings.width
    sketches = [eye_array(n, format="csr")]
    self_and_neighbours = pattern(ties) + eye_array(n, format="csr")
    for _ in range(settings.steps):
        # Unite the sketches of a node and its neighbours. All values are 1, so `largest_in_rows`
        # keeps the lowest columns.
        grown = build_in_chunks(
            lambda r: largest_in_rows(pattern(self_and_neighbours[r] @ sketches[-1]), width), n
        )
        sketches.append(grown.sorted_indices())
    pagerank_scores = pagerank(ties, settings)

    def scores(rows: slice) -> csr_array:
        # A row's existing ties may score highest, so allow for them on top of `width`.
        pairs = largest_in_rows(pagerank_scores(rows), width + np.diff(ties[rows].indptr))
        total = np.zeros(pairs.nnz)
        for k, sets in enumerate(sketches[1:], 1):
            sketch_arrays = sets.indptr, sets.indices
            total += decay**k * _jaccards(
                pairs.indptr, pairs.indices, rows.start, *sketch_arrays, width
            )
        return with_values(pairs, total)

    return scores


MEASURES: dict[str, Callable[[csr_array, LinkSettings], Scores]] = {
    measure.__name__: measure for measure in (katz, pagerank, simrank, xjaccard)
}


def _sum_walks(first: csr_array, onward: csr_array, settings: LinkSettings) -> Scores:
    """Return a function that sums the weights of all short walks from a range of rows.

    Args:
        first: The weight of each tie as the first step of a walk.
        onward: The factor by which each tie multiplies that weight as a later step.
        settings: `steps` limits a walk's length. From the third step on, only the `width` heaviest
            ends in each row are followed.
    """

    def scores(rows: slice) -> csr_array:
        total = ends = first[rows]
        for step in range(1, settings.steps):
            ends = (ends if step == 1 else largest_in_rows(ends, settings.width)) @ onward
            total = total + ends
        return total

    return scores


def _onward_ties(ties: csr_array, settings: LinkSettings) -> csr_array:
    """Return the 0/1 matrix of the ties that a walk may follow after its first step.

    To bound the work, a hub (of degree above `links.hub_size`) keeps only its strongest ties.
    """
    return pattern(limit_hubs(ties, settings.hub_size))


def _inverse_degrees(ties: csr_array) -> csr_array:
    """Return the diagonal matrix of 1 / degree, which turns a sum over neighbours into a mean."""
    return diags_array(1 / np.maximum(np.diff(ties.indptr), 1), format="csr")


@kernel
def _jaccards(
    pairs: NDArray, others: NDArray, first: int, starts: NDArray, members: NDArray, width: int
) -> NDArray:
    """Estimate the Jaccard similarity of pairs of sets from their min-hash sketches.

    The estimate is the share of the `width` smallest members of the union that both sketches hold.

    Args:
        pairs: The CSR row starts of the pairs to compare.
        others: The second node of each pair.
        first: The node that row 0 of the pairs stands for.
        starts: The CSR row starts of the sketches, with a row for each node.
        members: The sorted members of the sketches.
        width: The most members that a sketch has.

    Returns:
        The estimate for each pair.
    """
    estimates = np.empty(len(others))
    for row in range(len(pairs) - 1):
        for at in span(pairs, row):
            a, a_end = starts[first + row], starts[first + row + 1]
            b, b_end = starts[others[at]], starts[others[at] + 1]
            shared = union = 0
            # Merge the two sorted sketches, advancing past the smaller member, or both if equal.
            while a < a_end and b < b_end and union < width:
                x, y = members[a], members[b]
                shared, union, a, b = shared + (x == y), union + 1, a + (x <= y), b + (y <= x)
            # If one sketch ran out, the rest of the other also belongs to the union.
            estimates[at] = shared / min(union + a_end - a + b_end - b, width)
    return estimates
