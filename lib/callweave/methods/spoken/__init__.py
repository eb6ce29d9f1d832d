"""SpokEn: find near-cliques and bipartite groups from the eigenvectors of a graph.

The method is from Prakash, Sridharan, Seshadri, Machiraju and Faloutsos (2010), "EigenSpokes:
Surprising Patterns and Scalable Community Chipping in Large Graphs". When one eigenvector is
plotted against another (an EE plot), the members of a dense group lie on a line through the origin.
That line is a *spoke*, and the node furthest out on it is its *tip*.

Start with `spoken` below. `paper` is the published search, and `peeling` is the default one, whose
steps are in `spokes` and `growth`. `groups` decides what counts as a group, and `surprise` ranks
the groups. All of them work on batches of `candidates`.
The package works on a matrix in memory. Ids and tables belong to `pipeline.stages.spokes`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from callweave.errors import InputError
from callweave.linalg.adjacency import Adjacency
from callweave.linalg.eigen import leading_eigenpairs, with_fixed_signs
from callweave.linalg.matrices import pattern
from callweave.linalg.progress import report
from callweave.linalg.threads import using_threads
from callweave.methods.labels import Labels, Nodes, renumber_by_size
from callweave.methods.spectral import spectral_communities
from callweave.methods.spoken.groups import Kind
from callweave.methods.spoken.paper import extract_groups
from callweave.methods.spoken.peeling import peel_groups
from callweave.methods.spoken.surprise import detachments, surprises
from callweave.settings.loading import build_section
from callweave.settings.methods import SpokenSettings

PLOTTED_VECTORS = 12  # how many eigenvectors are returned for EE plots
PLOT_TOLERANCE = 1e-2  # their largest residual, relative to the largest eigenvalue


@dataclass(frozen=True)
class Spokes:
    """What `spoken` returns. Entry i of each list describes group i.

    The most surprising group comes first, or with `order="size"` the largest.

    Attributes:
        groups: The rows of each group's members, in order. Groups may overlap.
        kinds: `"clique"` or `"bipartite"`.
        sides: The side of each member, 0 or 1. Side 0 is the larger, and all of a clique is on it.
        scores: How far out along the group's spoke each member lies. The furthest has 1.
        densities: The share of the group's possible ties that exist. In a bipartite group, only
            ties between the two sides count.
        conductances: The number of ties that leave the group, divided by the summed degrees of the
            group or of the rest of the graph, whichever is less.
        vectors: Up to 12 leading eigenvectors of the adjacency matrix, as columns, for plotting
            against each other (EE plots). They describe the graph, not one group.
        surprises: The log odds, in nats, against such a group arising in a random graph with the
            same degrees and communities. By default, the odds against a nearly complete group
            being tied so little to anybody's neighbourhood are included.

    Examples:
        >>> import numpy as np, scipy.sparse as sp
        >>> found = spoken(sp.block_diag([np.ones((9, 9)), sp.eye_array(99, k=1)]))
        >>> found.kinds, found.densities, found.conductances
        (['clique'], [1.0], [0.0])
    """

    groups: list[Nodes]
    kinds: list[Kind]
    sides: list[NDArray[np.int8]]
    scores: list[NDArray]
    densities: list[float]
    conductances: list[float]
    vectors: NDArray[np.float32]
    surprises: list[float]


def spoken(
    A: Any,
    seed: int = 0,
    *,
    start: Iterable[ArrayLike] = (),
    threads: int | None = None,
    communities: ArrayLike | None = None,
    **options: Any,
) -> Spokes:
    """Find near-cliques and dense bipartite groups, which may overlap.

    A group has at most 1,000 members, and must be too dense to have arisen by chance. Neither Spark
    nor Java is needed.

    Args:
        A: A square sparse matrix. Weights, directions and the diagonal are ignored. The graph may
            be disconnected and have isolated nodes.
        seed: Seeds the random vectors that the search starts from.
        start: The rows of each previous group. The default algorithm tries these groups first, and
            `algorithm="paper"` ignores them.
        threads: How many threads to use; by default, all CPUs. The result does not depend on it.
        communities: A label from 0 for each row. A group is less surprising within a community
            that has many ties. By default, `spectral_communities` finds the labels.
        **options: The settings under `spoken`, with the same defaults as in a run: `algorithm`,
            `min_size`, `min_density`, `vectors` and `order`.

    Returns:
        The groups, with their kinds and measures, and the leading eigenvectors for EE plots.

    Raises:
        InputError: The matrix is not square or has negative weights, `start` or `communities` does
            not fit its rows, or an option is wrong.
        ConvergenceError: An eigensolver could not reach its tolerance.

    Examples:
        >>> import numpy as np, scipy.sparse as sp
        >>> A = sp.block_diag([np.ones((9, 9)), sp.eye_array(99, k=1)])  # a clique, and a path
        >>> spoken(A).groups[0].tolist()
        [0, 1, 2, 3, 4, 5, 6, 7, 8]
    """
    settings = build_section(SpokenSettings, options)
    given, rng = Adjacency.of(A), np.random.default_rng(seed)
    matrix = pattern(given.weights, np.float32)
    unweighted = Adjacency(matrix, lambda: given.triangles, given.is_ordered)
    previous = [_checked_rows(group, matrix.shape[0]) for group in start]
    labels = None if communities is None else _checked_labels(communities, matrix.shape[0])
    if matrix.nnz == 0:
        # Without ties there are no groups and no eigenvectors.
        return Spokes(
            groups=[],
            kinds=[],
            sides=[],
            scores=[],
            densities=[],
            conductances=[],
            vectors=np.zeros((matrix.shape[0], 0), np.float32),
            surprises=[],
        )
    with using_threads(threads):
        if settings.algorithm == "paper":
            found = extract_groups(matrix, settings, rng)
        else:
            found = peel_groups(unweighted, settings, rng, previous)
        found.sort(key=lambda group: (-len(group.members), group.members[0]))
        log_odds = []
        if found:
            if labels is None:
                labels = spectral_communities(unweighted, seed=seed, threads=threads).labels
            log_odds = surprises(matrix, [group.members for group in found], labels)
            if settings.order == "detachment":
                log_odds = (log_odds + detachments(unweighted, found)).tolist()
        if settings.order != "size":
            order = np.argsort(-np.array(log_odds), kind="stable")
            found, log_odds = [found[at] for at in order], [log_odds[at] for at in order]
        report("computing the eigenvectors for the plots")
        vector_count = min(PLOTTED_VECTORS, matrix.shape[0])
        vectors = leading_eigenpairs(matrix, vector_count, PLOT_TOLERANCE, "chebyshev", rng)[1]
    return Spokes(
        groups=[group.members for group in found],
        kinds=[group.kind for group in found],
        sides=[group.sides for group in found],
        scores=[group.scores for group in found],
        densities=[group.density for group in found],
        conductances=[group.conductance for group in found],
        vectors=with_fixed_signs(vectors.astype(np.float32)),
        surprises=log_odds,
    )


def _checked_labels(given: ArrayLike, size: int) -> Labels:
    """Validate the caller's `communities`, and renumber them from 0 by size."""
    labels = np.asarray(given)
    if labels.shape != (size,):
        raise InputError(f"communities must hold a label for each of the {size:,} rows.")
    if size and (labels.dtype.kind not in "iu" or labels.min() < 0):
        raise InputError("communities must hold whole numbers from 0: every row needs a community.")
    return renumber_by_size(labels)


def _checked_rows(group: ArrayLike, size: int) -> Nodes:
    """Validate one group of the caller's `start`, and return its distinct rows in order."""
    rows = np.unique(np.asarray(group))
    if len(rows) and (rows.dtype.kind not in "iu" or rows[0] < 0 or rows[-1] >= size):
        raise InputError(f"Each group in start must hold row numbers below {size:,}.")
    return rows.astype(np.int32)
