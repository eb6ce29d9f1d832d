"""Measure how well communities agree with an attribute of their members, such as the home town.

Purity and entropy are from Kurucz's thesis, section 3.1.4. The thesis divides entropy by the log
of the number of communities. Here it is divided by the log of the number of the attribute's
values, so that it runs from 0 to 1.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import xlogy

from callweave.linalg.rows import with_values
from callweave.measures.partition import ratio

ROWS_TO_SHUFFLE, MAX_SHUFFLES = 100_000, 100  # for one estimate of what chance would give


def community_agreement(table: csr_array) -> dict[str, NDArray]:
    """Return the purity and entropy of an attribute within each community.

    Args:
        table: The contingency table. It counts members, with a row for each community and a column
            for each value of the attribute.

    Returns:
        Two arrays with an entry for each community, which is NaN if no member has a value. `purity`
        is the share of members who have the commonest value. `entropy` is divided by the log of the
        number of columns, so it runs from 0 to 1.
    """
    members = table.sum(axis=1)
    # For counts c that sum to n, the entropy is (n log n - Σ c log c) / n.
    count_log_count = with_values(table, xlogy(table.data, table.data))
    entropy = np.maximum(ratio(xlogy(members, members) - count_log_count.sum(axis=1), members), 0)
    measures = {
        "purity": ratio(table.max(axis=1).toarray().ravel(), members),
        "entropy": ratio(entropy, np.log(table.shape[1])),
    }
    return {name: np.where(members > 0, values, np.nan) for name, values in measures.items()}


def partition_agreement(table: csr_array) -> dict[str, float]:
    """Return the agreement of a whole partition with an attribute.

    Args:
        table: The contingency table. It counts members, with a row for each community and a column
            for each value of the attribute.

    Returns:
        `purity` and `entropy`, which are those of `community_agreement` averaged over members, and
        `nmi`, which is the mutual information divided by the arithmetic mean of the entropies of
        the partition and of the attribute.
    """
    members = table.sum(axis=1)
    averages = {
        name: float(np.nan_to_num(values) @ members / members.sum())
        for name, values in community_agreement(table).items()
    }
    sum_of_entropies = _entropy(members) + _entropy(table.sum(axis=0))
    # Mutual information is the sum of the two entropies less the joint entropy, that of the table's
    # cells.
    nmi = 2 * (1 - _entropy(table.data) / sum_of_entropies) if sum_of_entropies > 0 else 1.0
    return averages | {"nmi": float(np.clip(nmi, 0, 1))}


def adjusted_mutual_information(first: NDArray, second: NDArray) -> float:
    """Return the agreement of two labellings: 1 if they are alike, and about 0 if unrelated.

    Unlike NMI, this does not favour many small groups (Vinh, Epps and Bailey, 2010). What chance
    would give is estimated by shuffling, as the exact sum takes too long for many groups. The
    order of the rows does not matter.
    """
    if len(first) < 2:
        return 0.0
    first, second = (np.unique(labels, return_inverse=True)[1] for labels in (first, second))
    entropies = _entropy(np.bincount(first)) + _entropy(np.bincount(second))

    def mutual_information(a: NDArray, b: NDArray) -> float:
        return entropies - _entropy(np.unique(a * len(b) + b, return_counts=True)[1])

    rng, in_order = np.random.default_rng(0), (np.sort(first), np.sort(second))
    shuffles = range(min(1 + ROWS_TO_SHUFFLE // len(first), MAX_SHUFFLES))
    chance = np.mean(
        [mutual_information(in_order[0], rng.permutation(in_order[1])) for _ in shuffles]
    )
    return float((mutual_information(first, second) - chance) / max(entropies / 2 - chance, 1e-9))


def _entropy(counts: NDArray) -> float:
    """Return the entropy, in nats, of the distribution that is proportional to these counts."""
    shares = counts / counts.sum()
    return float(-xlogy(shares, shares).sum())
