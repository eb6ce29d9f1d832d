"""Measure how unlikely a group is in a random graph with the same degrees and communities.

SpokEn's groups are ranked by this measure, which is the project's own.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from callweave.linalg.rows import row_of_entries
from callweave.methods.labels import Labels, Nodes
from callweave.methods.spoken.groups import background_degrees, log_odds_against, ties_among


def surprises(matrix: csr_array, groups: Sequence[Nodes], communities: Labels) -> list[float]:
    """Return, for each group, the log odds in nats against any set like it arising by chance.

    Ten people in a village know each other far more often than ten in a country, so the null model
    has a rate of ties for every two communities. A group's own ties are left out of those rates, or
    a group that is a community by itself would not be surprising at all.

    Args:
        matrix: A symmetric binary adjacency matrix.
        groups: The sorted rows of each group.
        communities: The community of each row, numbered from 0.
    """
    nodes, degrees = np.arange(len(communities)), np.diff(matrix.indptr).astype(float)
    member = csr_array((np.ones(len(nodes)), (nodes, communities)))
    blocks, sizes = (member.T @ matrix @ member).tocsr(), np.bincount(communities)
    blocks.sum_duplicates()  # which sorts its rows
    # Searching these codes is far quicker than indexing a sparse matrix for each group.
    codes = row_of_entries(blocks).astype(np.int64) * len(sizes) + blocks.indices
    volumes = np.bincount(communities, degrees)
    # People in a large city choose friends from a small part of it, so its average rate of ties is
    # too low. Unless a group is half of its community or more, the rate within that community is
    # taken to be at least that of the median node's community.
    min_rate = np.median((blocks.diagonal() / np.maximum(volumes, 1) ** 2)[communities])

    def surprise(group: Nodes) -> float:
        """Return the log odds against one group's number of ties, given the communities."""
        inner = ties_among(matrix, group)
        own, place, counts = np.unique(communities[group], return_inverse=True, return_counts=True)
        belongs = np.eye(len(own))[place]
        within = belongs.T @ inner @ belongs
        others = volumes[own] - within.sum(axis=1)
        wanted = own[:, None].astype(np.int64) * len(sizes) + own
        at = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
        between = blocks.data[at] * (codes[at] == wanted)
        # A pseudo-count of one tie shrinks a rate that rests on few ties towards the whole graph's.
        rates = (between - within + 1) / (np.outer(others, others) + matrix.nnz)
        is_minority = 2 * counts < sizes[own]
        np.fill_diagonal(rates, np.maximum(rates.diagonal(), min_rate * is_minority))
        background = background_degrees(inner, degrees[group], matrix)
        totals = background @ belongs
        expected = (totals @ rates @ totals - background**2 @ np.diag(rates)[place]) / 2
        log_odds = log_odds_against(inner.sum() / 2, expected, sizes[own], counts)
        # The set could also have been drawn from any other communities.
        return log_odds - len(own) * float(np.log(len(sizes)))

    return list(map(surprise, groups))
