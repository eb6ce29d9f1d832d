"""Find the best items that each user has not rated, without scoring every pair of user and item."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.linalg.jit import kernel
from callweave.linalg.threads import over_rows

# The number of items that are scored in one matrix product.
ITEMS_PER_BATCH = 256


def best_unseen(
    users: NDArray, items: NDArray, item_biases: NDArray, seen: csr_array, top: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the highest-scoring items that each user has not rated.

    An item's score for a user is the item's bias plus the dot product of their factors. Items are
    scored in batches, the most promising first. A dot product is at most the product of the two
    lengths, which bounds the scores of all remaining items. A user drops out of the search once
    that bound cannot beat the last item on their list, so the result is still exact.

    Args:
        users: A row of factors for each user.
        items: A row of factors for each item.
        seen: A matrix of users by items, with sorted rows. Its stored entries are never
            recommended.
        top: The most items to return for each user.

    Returns:
        Three arrays with an entry for each recommendation: the user's row, the item's column, and
        the item's rank for that user, from 1. They are sorted by user and then by rank.
    """
    users, items, biases = (np.asarray(a, np.float32) for a in (users, items, item_biases))
    user_lengths, item_lengths = (np.linalg.norm(factors, axis=1) for factors in (users, items))
    order = np.argsort(-(biases + user_lengths.mean() * item_lengths), kind="stable")
    # For each position in that order, the largest bias and length from there to the end.
    max_bias, max_length = (
        np.maximum.accumulate(a[order][::-1])[::-1] for a in (biases, item_lengths)
    )
    chosen = np.full((len(users), min(top, len(items))), -1, np.int32)
    scores = np.full(chosen.shape, -np.inf, np.float32)

    def search(chunk: slice) -> None:
        """Fill in `chosen` and `scores` for one chunk of users."""
        rows = np.arange(chunk.start, chunk.stop)
        for at in range(0, len(items), ITEMS_PER_BATCH):
            # Keep only the users whose list a remaining item could still enter.
            rows = rows[max_bias[at] + user_lengths[rows] * max_length[at] > scores[rows, -1]]
            batch = order[at : at + ITEMS_PER_BATCH]
            batch_scores = users[rows] @ items[batch].T + biases[batch]
            _update_top_lists(batch_scores, rows, batch, seen.indptr, seen.indices, chosen, scores)

    over_rows(search, len(users))
    rows, positions = np.nonzero(chosen >= 0)
    return rows, chosen[rows, positions], positions.astype(np.int32) + 1


@kernel
def _update_top_lists(
    batch_scores: NDArray,
    rows: NDArray,
    batch: NDArray,
    starts: NDArray,
    seen: NDArray,
    chosen: NDArray,
    scores: NDArray,
) -> None:
    """Insert a batch of scored items into the users' sorted lists of best items, in place.

    An item is skipped if the user has rated it, or if it does not beat the last on the user's list.

    Args:
        batch_scores: The scores, with a row for each of `rows` and a column for each of `batch`.
        rows: The users who were scored.
        batch: The items that were scored.
        starts: The `indptr` of the CSR matrix of the items that each user has rated.
        seen: Its `indices`, sorted within each row.
        chosen: For every user, the best items so far, best first, padded with -1.
        scores: The scores of those items, padded with minus infinity.
    """
    last = chosen.shape[1] - 1
    for batch_row, row in enumerate(rows):
        rated = seen[starts[row] : starts[row + 1]]
        for at in range(len(batch)):
            score = batch_scores[batch_row, at]
            if score <= scores[row, last]:
                continue
            index_in_rated = np.searchsorted(rated, batch[at])
            if index_in_rated < len(rated) and rated[index_in_rated] == batch[at]:
                continue
            position = last
            while position > 0 and score > scores[row, position - 1]:
                chosen[row, position] = chosen[row, position - 1]
                scores[row, position] = scores[row, position - 1]
                position -= 1
            chosen[row, position], scores[row, position] = batch[at], score
