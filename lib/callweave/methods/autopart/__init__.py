"""AutoPart (Chakrabarti 2004): the grouping of nodes that best compresses the adjacency matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.matrices import as_square, pattern
from callweave.methods.autopart.cost import Grouping
from callweave.methods.autopart.search import Links, outer_loop
from callweave.methods.autopart.structure import Outliers, block_distances, outlier_edges
from callweave.methods.labels import Labels, by_size
from callweave.settings.loading import validated
from callweave.settings.tree import AutoPartSettings


@dataclass(frozen=True)
class Blocks:
    labels: Labels  # a block for each row; 0 is the largest
    bits: float  # Eq. 3
    bits_as_one_block: float
    distances: NDArray[np.float64]  # between each two blocks
    outliers: Outliers


def autopart(A: Any, **options: Any) -> Blocks:
    """Group the nodes of a directed or undirected graph by whom they link to. Weights are ignored.

    `options` are the settings under `autopart`.

    >>> import numpy as np, scipy.sparse as sp
    >>> caves = sp.block_diag([np.ones((12, 12)), np.ones((5, 5))])
    >>> autopart(caves).labels.tolist()
    [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    """
    settings = validated(AutoPartSettings, options)
    rows = pattern(as_square(A), np.int8)
    links = Links(rows, rows.T.tocsr())
    grouping = Grouping.of(rows, by_size(outer_loop(links, settings.max_blocks).labels))
    directed = (links.rows != links.columns).nnz > 0
    return Blocks(
        labels=grouping.labels,
        bits=grouping.bits,
        bits_as_one_block=Grouping.of(rows, np.zeros_like(grouping.labels)).bits,
        distances=block_distances(grouping),
        outliers=outlier_edges(rows, grouping, settings.outliers, directed=directed),
    )
