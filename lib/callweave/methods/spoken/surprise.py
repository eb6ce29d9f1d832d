"""How unlikely a group is, in a random graph with the same degrees and communities."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from callweave.linalg.rows import row_of_entries
from callweave.methods.labels import Labels, Nodes
from callweave.methods.spoken.groups import log_odds_against, ordinary_degrees, ties_among


def surprises(matrix: csr_array, groups: Sequence[Nodes], communities: Labels) -> list[float]:
    """Return, in nats, the log odds against any set like each group arising by chance.

    Ten people in a village know each other far more often than ten in a country, so the null model
    has a rate of ties for each two communities. A group's own ties are left out of those rates, or
    a group that is a community by itself would explain itself away.
    """
    nodes, degrees = np.arange(len(communities)), np.diff(matrix.indptr).astype(float)
    member = csr_array((np.ones(len(nodes)), (nodes, communities)))
    blocks, sizes = (member.T @ matrix @ member).tocsr(), np.bincount(communities)
    blocks.sum_duplicates()  # which sorts its rows
    # Searching these codes is far quicker than indexing a sparse matrix for each group.
    codes = row_of_entries(blocks).astype(np.int64) * len(sizes) + blocks.indices
    volumes = np.bincount(communities, degrees)
    # Nobody picks friends from a whole capital. A large community is taken to have neighbourhoods
    # as close as the typical node's community is.
    least_rate = np.median((blocks.diagonal() / np.maximum(volumes, 1) ** 2)[communities])

    def surprise(group: Nodes) -> float:
        inner = ties_among(matrix, group)
        own, place, counts = np.unique(communities[group], return_inverse=True, return_counts=True)
        belongs = np.eye(len(own))[place]
        within = belongs.T @ inner @ belongs
        others = volumes[own] - within.sum(axis=1)
        # One imagined tie draws a rate that rests on few ties towards the whole graph's.
        wanted = own[:, None].astype(np.int64) * len(sizes) + own
        at = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
        between = blocks.data[at] * (codes[at] == wanted)
        rates = (between - within + 1) / (np.outer(others, others) + matrix.nnz)
        is_minority = 2 * counts < sizes[own]
        np.fill_diagonal(rates, np.maximum(rates.diagonal(), least_rate * is_minority))
        credited = ordinary_degrees(inner, degrees[group], matrix)
        totals = credited @ belongs
        expected = (totals @ rates @ totals - credited**2 @ np.diag(rates)[place]) / 2
        log_odds = log_odds_against(inner.sum() / 2, expected, sizes[own], counts)
        return log_odds - len(own) * float(np.log(len(sizes)))  # and which communities those are

    return list(map(surprise, groups))
