"""Choose the candidate pairs for the `combined` measure, and compute the features of each."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from callweave.linalg.jit import kernel, span
from callweave.linalg.matrices import pattern
from callweave.linalg.rows import largest_in_rows, row_of_entries, with_values
from callweave.links.history import History
from callweave.links.shortlist import limit_hubs
from callweave.methods.spectral import spectral_communities
from callweave.settings.side_jobs import LinkSettings

# The features of a pair, in the order of their columns. Most are on a log scale.
NAMES = (
    "adamic_adar",  # the sum of 1 / log(degree) over the common neighbours
    "resource_allocation",  # the sum of 1 / degree over the common neighbours
    "cosine",  # the cosine of the two ends' tie strengths
    "recent_neighbours",  # resource allocation, weighted by how recently the ties had a call
    "has_called",  # whether the pair has an edge already, such as a call not yet returned
    "same_community",
    "community_rate",  # how dense the shared community is, or 0 if there is none
    "preferential",  # the product of the two degrees
    "lesser_degree",  # the smaller of the two degrees
    "activity",  # the product of the two ends' numbers of ties with a recent call
    "lesser_activity",
    "growth",  # the product of the two ends' numbers of recently formed ties
    "lesser_growth",
)
# These features are far commoner among old ties whose first call in the log came late than among
# ties that are really new. They are fitted only if the log shows ties being formed.
SIGNS_OF_OLD_TIES = ("resource_allocation", "cosine", "recent_neighbours", "has_called")
RECENCY_SCALE = 0.15  # a call this share of the period before its end has the weight 1/e
SPARE_CANDIDATES = 20  # how many more than `links.top` members each community offers as candidates


class Features:
    """The candidate pairs of a graph and their features, computed for a few rows at a time.

    A subscriber's candidates are its neighbours' neighbours, its own contacts (ties or not), and
    the highest-degree members of its community and of the whole graph.

    All of these come from one sparse product, left @ right. Its inner dimension has an index for
    each node as a common neighbour, each node as the owner of a list of contacts, each community,
    and the whole graph. Every entry of the two factors carries several values, called channels, so
    the product also sums the first five features in `NAMES`.

    Args:
        history: The period's edges, with their times.
        seed: Seeds the search for communities.

    Attributes:
        ties: The matrix of the ties' strengths.
    """

    def __init__(
        self, history: History, settings: LinkSettings, seed: int, threads: int | None
    ) -> None:
        ties, n = history.ties, history.size
        self.ties, self._degrees = ties, np.diff(ties.indptr)
        undirected = pattern(ties).maximum(pattern(ties).T)
        self._labels = spectral_communities(undirected, seed=seed, threads=threads).labels
        self._rates = _rates_within(undirected, self._labels)
        call_recency, tie_recency = (
            np.exp((when - 1) / RECENCY_SCALE) for when in (history.last, history.tied)
        )
        # The logs of each node's degree, activity (ties with a recent call) and growth (recently
        # formed ties).
        self._node_features = [
            np.log(0.5 + np.bincount(history.rows, amount * history.is_tie, n), dtype=np.float32)
            for amount in (1.0, call_recency, tie_recency)
        ]

        weights = with_values(ties, np.log1p(ties.data / np.median(ties.data)))
        recent = history.matrix(call_recency * history.is_tie)
        in_degrees = np.maximum(np.bincount(ties.indices, minlength=n), 2)
        lengths = np.sqrt(np.maximum(weights.multiply(weights).sum(axis=1), 1e-12))
        unit_rows = diags_array(1 / lengths) @ weights
        # The second step of a path, from a common neighbour back to those who have a tie to it.
        to_callers = pattern(limit_hubs(ties.T.tocsr(), settings.hub_size))
        over_log_degree, over_degree = (
            diags_array(1 / size) @ to_callers for size in (np.log(in_degrees), in_degrees)
        )
        # The left and right factors of adamic_adar, resource_allocation, cosine, recent_neighbours.
        channels = [
            (pattern(ties), over_log_degree),
            (pattern(ties), over_degree),
            (unit_rows, to_callers.multiply(unit_rows.T)),
            (recent, over_degree.multiply(recent.T)),
        ]
        # Membership, with a column for each community and a last one for the whole graph.
        groups = csr_array((np.ones(n), (np.arange(n), self._labels)))
        groups = hstack([groups, np.ones((n, 1))], format="csr")
        busiest = largest_in_rows(
            csr_array(groups.T @ diags_array(self._degrees + 1.0)),
            settings.top + SPARE_CANDIDATES,
        )
        contacts = history.matrix(np.ones(len(history.rows)))
        self._left = hstack([pattern(ties), eye_array(n), groups], format="csr")
        self._right = vstack([to_callers, contacts, busiest], format="csr")
        self._left_values = _values_at(
            self._left, [left for left, _ in channels], len(channels) + 1
        )
        self._right_values = _values_at(self._right, [r for _, r in channels], len(channels) + 1)
        # The last channel is has_called, which only paths through a list of contacts add to.
        self._left_values[:, -1] = (self._left.indices >= n) & (self._left.indices < 2 * n)
        self._right_values[:, -1] = 1

    def of(self, rows: NDArray) -> tuple[csr_array, NDArray]:
        """Return the candidate pairs of some subscribers, and the features of each pair.

        Args:
            rows: The subscribers, as rows of the matrix.

        Returns:
            A sparse matrix with a row for each of `rows` and an entry for each candidate, which
            may be an existing tie or the subscriber itself. Then an array with a row for each
            stored entry and a column for each of `NAMES`.
        """
        left, right = self._left, self._right
        # `sums` has a row for each of the first five features in `NAMES`, before scaling.
        starts, columns, sums = _multiply_channels(
            *(rows, left.indptr, left.indices, self._left_values),
            *(right.indptr, right.indices, self._right_values, right.shape[1]),
        )
        pairs = csr_array((np.ones(len(columns)), columns, starts), (len(rows), right.shape[1]))
        u, v = rows[row_of_entries(pairs)], columns
        is_same = self._labels[u] == self._labels[v]
        features = [
            np.log1p(sums[0]),
            np.log1p(100 * sums[1]),
            np.sqrt(sums[2]),
            np.log1p(100 * sums[3]),
            sums[4],
            is_same,
            is_same * self._rates[self._labels[u]],
        ]
        # The values are logs, so their sum is the log of the product.
        for amount in self._node_features:
            own, other = amount[u], amount[v]
            features += [own + other, np.minimum(own, other)]
        return pairs, np.array(features, np.float32).T


def _rates_within(undirected: csr_array, labels: NDArray) -> NDArray:
    """Return, for each community, the log of its inner ties over the number that degrees predict.

    This is the feature `community_rate`. The counts are raised by 1, so that the log is finite.
    """
    source_labels, count = labels[row_of_entries(undirected)], labels.max() + 1
    inner = np.bincount(
        source_labels, weights=source_labels == labels[undirected.indices], minlength=count
    )
    volume = np.bincount(source_labels, minlength=count) + 1.0
    return np.log((inner + 1) * (undirected.nnz + 1) / volume**2, dtype=np.float32)


def _values_at(matrix: csr_array, channels: list[csr_array], width: int) -> NDArray:
    """Look up several matrices (the channels) at the stored entries of a larger one.

    Returns:
        An array with a row for each entry of `matrix` and `width` columns. Column i holds the
        values of `channels[i]`, which covers the top left corner of `matrix`. All else is 0.
    """
    rows = row_of_entries(matrix)
    columns = matrix.indices
    n = channels[0].shape[0]
    values = np.zeros((matrix.nnz, width), np.float32)
    inside = (rows < n) & (columns < n)
    for number, channel in enumerate(channels if inside.any() else []):
        values[inside, number] = csr_array(channel).sorted_indices()[rows[inside], columns[inside]]
    return values


@kernel
def _multiply_channels(
    rows: NDArray,
    left_starts: NDArray,
    between: NDArray,
    left_values: NDArray,
    right_starts: NDArray,
    ends: NDArray,
    right_values: NDArray,
    n: int,
) -> tuple[NDArray, NDArray, NDArray]:
    """Compute some rows of a sparse product whose entries each hold several values (channels).

    Each channel is multiplied and summed separately, but all share one pass over the entries.

    Args:
        rows: The rows of the left factor to multiply.
        left_starts: The left factor's CSR row starts.
        between: Its column indices, which are rows of the right factor.
        left_values: Its values, with a row for each entry and a column for each channel.
        right_starts: The right factor's CSR row starts.
        ends: Its column indices.
        right_values: Its values, with the same channels.
        n: Its number of columns.

    Returns:
        The product's CSR row starts, its unsorted column indices, and its values with a row for
        each channel.
    """
    # A first pass bounds the number of the product's entries, so that its arrays are made once.
    capacity = 0
    for row in rows:
        reached = 0
        for at in span(left_starts, row):
            reached += right_starts[between[at] + 1] - right_starts[between[at]]
        capacity += min(reached, n)
    starts, columns = np.zeros(len(rows) + 1, np.int32), np.empty(capacity, np.int32)
    sums, slot, count = np.zeros((left_values.shape[1], capacity), np.float32), np.full(n, -1), 0
    for out_row, row in enumerate(rows):
        for at in span(left_starts, row):
            for right_at in span(right_starts, between[at]):
                v = ends[right_at]
                # `slot[v]` is where column v was last stored. If that is before the start of this
                # row, the row has no entry for v yet.
                if slot[v] < starts[out_row]:
                    slot[v], columns[count] = count, v
                    count += 1
                for channel in range(len(sums)):
                    sums[channel, slot[v]] += (
                        left_values[at, channel] * right_values[right_at, channel]
                    )
        starts[out_row + 1] = count
    return starts, columns[:count], sums[:, :count]
