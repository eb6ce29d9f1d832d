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
    membership = csr_array((np.ones(len(nodes)), (nodes, communities)))
    community_ties, sizes = (membership.T @ matrix @ membership).tocsr(), np.bincount(communities)
    community_ties.sum_duplicates()  # which sorts its rows
    # Code each pair of communities as one integer. Searching these sorted codes is far quicker than
    # indexing a sparse matrix for each group.
    codes = row_of_entries(community_ties).astype(np.int64) * len(sizes) + community_ties.indices
    volumes = np.bincount(communities, degrees)
    # People in a large city choose friends from a small part of it, so its average rate of ties is
    # too low. Unless a group is half of its community or more, the rate within that community is
    # taken to be at least that of the median node's community.
    min_rate = np.median((community_ties.diagonal() / np.maximum(volumes, 1) ** 2)[communities])

    def surprise(group: Nodes) -> float:
        """Return the log odds against one group's number of ties, given the communities."""
        inner = ties_among(matrix, group)
        present, community_index, counts = np.unique(
            communities[group], return_inverse=True, return_counts=True
        )
        belongs = np.eye(len(present))[community_index]  # one-hot: members by their communities
        group_ties = belongs.T @ inner @ belongs
        other_volumes = volumes[present] - group_ties.sum(axis=1)
        wanted_codes = present[:, None].astype(np.int64) * len(sizes) + present
        at = np.minimum(np.searchsorted(codes, wanted_codes), len(codes) - 1)
        all_ties = community_ties.data[at] * (codes[at] == wanted_codes)  # 0 if the pair has no tie
        # A pseudo-count of one tie shrinks a rate that rests on few ties towards the whole graph's.
        rates = (all_ties - group_ties + 1) / (np.outer(other_volumes, other_volumes) + matrix.nnz)
        is_minority = 2 * counts < sizes[present]
        np.fill_diagonal(rates, np.maximum(rates.diagonal(), min_rate * is_minority))
        background = background_degrees(inner, degrees[group], matrix)
        totals = background @ belongs
        # Sum rate × degree × degree over all pairs of distinct members.
        expected = (totals @ rates @ totals - background**2 @ np.diag(rates)[community_index]) / 2
        log_odds = log_odds_against(inner.sum() / 2, expected, sizes[present], counts)
        # The set could also have been drawn from any other communities.
        return log_odds - len(present) * float(np.log(len(sizes)))

    return list(map(surprise, groups))
