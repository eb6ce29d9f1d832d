"""AutoPart (Chakrabarti 2004): the grouping of nodes that best compresses the adjacency matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.errors import InputError
from callweave.linalg.matrices import as_square, pattern
from callweave.linalg.threads import using_threads
from callweave.methods.autopart.cost import Grouping
from callweave.methods.autopart.links import Links
from callweave.methods.autopart.paper import search_as_published
from callweave.methods.autopart.refined import search
from callweave.methods.autopart.structure import Outliers, block_distances, outlier_edges
from callweave.methods.labels import Labels, by_size, checked_start
from callweave.settings.loading import validated
from callweave.settings.tree import MOST_BLOCKS, AutoPartSettings

SWEEP_BUDGET = 2**27  # a sweep takes a step for each edge and block


@dataclass(frozen=True)
class Blocks:
    labels: Labels  # a block for each row; 0 is the largest
    bits: float  # Eq. 3
    bits_as_one_block: float
    ones: NDArray[np.float64]  # from each block to each
    distances: NDArray[np.float64]  # between each two blocks
    outliers: Outliers


def autopart(
    A: Any,
    seed: int = 0,
    *,
    start: ArrayLike | None = None,
    threads: int | None = None,
    **options: Any,
) -> Blocks:
    """Group the nodes of a directed or undirected graph by whom they link to. Weights are ignored.

    `start` holds an earlier label for each row, or -1 for a new node (the paper's section 3.4).
    `options` are the settings under `autopart`.

    >>> import numpy as np, scipy.sparse as sp
    >>> caves = sp.block_diag([np.ones((8, 8)), np.ones((8, 8))])
    >>> autopart(caves).labels.tolist()
    [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1]
    """
    settings = validated(AutoPartSettings, options)
    links = Links.of(pattern(as_square(A, np.float32), np.int8))
    most = settings.max_blocks or int(np.clip(SWEEP_BUDGET // (links.rows.nnz + 1), 64, 256))
    labels = np.zeros(links.size, np.int32) if start is None else _first_labels(start, links.size)
    with using_threads(threads):
        if settings.algorithm == "refined":
            rng = np.random.default_rng(seed)
            labels = search(links, labels, most, rng, spectral_start=settings.spectral_start)
        elif links.size:
            labels = search_as_published(links, labels, most)
        whole = Grouping.of(links.rows, np.zeros_like(labels))
        found = min(whole, Grouping.of(links.rows, by_size(labels)), key=lambda g: g.bits)
    outliers = outlier_edges(links.rows, found, settings.outliers, directed=links.is_directed)
    return Blocks(
        found.labels, found.bits, whole.bits, found.ones, block_distances(found), outliers
    )


def _first_labels(start: ArrayLike, size: int) -> Labels:
    """New nodes begin as a block of their own, which the search keeps only if it pays."""
    labels = by_size(checked_start(start, size))
    if labels.max(initial=0) > MOST_BLOCKS:
        raise InputError(f"start has more than {MOST_BLOCKS:,} blocks. Pass AutoPart's own labels.")
    return labels
