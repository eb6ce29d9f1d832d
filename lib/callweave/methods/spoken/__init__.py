"""SpokEn (Prakash et al. 2010): tight groups, from the spokes of a graph's eigenvectors."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.errors import InputError
from callweave.linalg.eigen import leading_eigenpairs, with_fixed_signs
from callweave.linalg.matrices import as_undirected, pattern
from callweave.linalg.threads import using_threads
from callweave.methods.labels import Labels, Nodes, by_size
from callweave.methods.spectral import spectral_communities
from callweave.methods.spoken.groups import Kind
from callweave.methods.spoken.paper import chip_groups
from callweave.methods.spoken.peeling import peel_groups
from callweave.methods.spoken.surprise import surprises
from callweave.settings.loading import validated
from callweave.settings.tree import SpokenSettings

PLOTTED_VECTORS = 12
PLOT_TOLERANCE = 1e-2


@dataclass(frozen=True)
class Spokes:
    """Entry i of each list describes group i. The most surprising group is first."""

    groups: list[Nodes]
    kinds: list[Kind]
    sides: list[NDArray[np.int8]]  # of each member: 0 or 1, and all 0 in a clique
    scores: list[NDArray]  # of each member: how far out along the spoke, whose tip is 1
    densities: list[float]  # the share of the possible ties; in a core, of those across
    conductances: list[float]
    vectors: NDArray[np.float32]  # the leading eigenvectors of A, as columns, for EE plots
    surprises: list[float]  # log odds against chance, given the degrees and the communities


def spoken(
    A: Any,
    seed: int = 0,
    *,
    start: Iterable[ArrayLike] = (),
    threads: int | None = None,
    communities: ArrayLike | None = None,
    **options: Any,
) -> Spokes:
    """Find near-cliques and bipartite cores, which may overlap. Weights and directions are ignored.

    `start` holds the rows of earlier groups, which are tried first.
    `communities` holds a label for each row, to judge surprise by. Without it, they are found here.
    `options` are the settings under `spoken`.

    >>> import numpy as np, scipy.sparse as sp
    >>> A = sp.block_diag([np.ones((9, 9)), sp.eye_array(99, k=1)])  # a clique, and a path
    >>> spoken(A).groups[0].tolist()
    [0, 1, 2, 3, 4, 5, 6, 7, 8]
    """
    settings = validated(SpokenSettings, options)
    matrix, rng = pattern(as_undirected(A), np.float32), np.random.default_rng(seed)
    earlier = [_checked_rows(group, matrix.shape[0]) for group in start]
    labels = None if communities is None else _checked_labels(communities, matrix.shape[0])
    if matrix.nnz == 0:
        return Spokes([], [], [], [], [], [], np.zeros((matrix.shape[0], 0), np.float32), [])
    with using_threads(threads):
        if settings.algorithm == "paper":
            found = chip_groups(matrix, settings, rng)
        else:
            found = peel_groups(matrix, settings, rng, earlier)
        found.sort(key=lambda group: (-len(group.members), group.members[0]))
        odds = []
        if found:
            if labels is None:
                labels = spectral_communities(matrix, seed=seed, threads=threads).labels
            odds = surprises(matrix, [group.members for group in found], labels)
        if settings.order == "surprise":
            order = np.argsort(-np.array(odds), kind="stable")
            found, odds = [found[at] for at in order], [odds[at] for at in order]
        count = min(PLOTTED_VECTORS, matrix.shape[0])
        vectors = leading_eigenpairs(matrix, count, PLOT_TOLERANCE, "chebyshev", rng)[1]
    return Spokes(
        groups=[group.members for group in found],
        kinds=[group.kind for group in found],
        sides=[group.sides for group in found],
        scores=[group.scores for group in found],
        densities=[group.density for group in found],
        conductances=[group.conductance for group in found],
        vectors=with_fixed_signs(vectors.astype(np.float32)),
        surprises=odds,
    )


def _checked_labels(given: ArrayLike, size: int) -> Labels:
    labels = np.asarray(given)
    if labels.shape != (size,):
        raise InputError(f"communities must hold a label for each of the {size:,} rows.")
    if size and (labels.dtype.kind not in "iu" or labels.min() < 0):
        raise InputError("communities must hold whole numbers from 0: every row needs a community.")
    return by_size(labels)


def _checked_rows(group: ArrayLike, size: int) -> Nodes:
    rows = np.unique(np.asarray(group))
    if len(rows) and (rows.dtype.kind not in "iu" or rows[0] < 0 or rows[-1] >= size):
        raise InputError(f"Each group in start must hold row numbers below {size:,}.")
    return rows.astype(np.int32)
