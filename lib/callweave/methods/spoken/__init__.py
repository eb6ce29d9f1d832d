"""SpokEn (Prakash et al. 2010): tight groups, from the spokes of the singular vectors."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from callweave.linalg.eigen import singular_pairs
from callweave.linalg.matrices import as_undirected, pattern
from callweave.methods.labels import Nodes
from callweave.methods.spoken.chipping import discover, has_spoke, trim
from callweave.methods.spoken.shape import Kind, is_surprising, shape_of, well_tied
from callweave.settings.loading import validated
from callweave.settings.tree import SpokenSettings

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Spokes:
    """Entry i of each list describes group i."""

    groups: list[Nodes] = field(default_factory=list)
    scores: list[NDArray] = field(default_factory=list)  # of each member along the group's vector
    kinds: list[Kind] = field(default_factory=list)


def spoken(A: Any, seed: int = 0, **options: Any) -> Spokes:
    """Find near-cliques and bipartite cores (Algorithm 1). Weights and directions are ignored.

    `options` are the settings under `spoken`.

    >>> import numpy as np, scipy.sparse as sp
    >>> A = sp.block_diag([np.ones((9, 9)), sp.eye_array(99, k=1)])  # a clique, and a path
    >>> spoken(A).groups[0].tolist()
    [0, 1, 2, 3, 4, 5, 6, 7, 8]
    """
    settings = validated(SpokenSettings, options)
    matrix = pattern(as_undirected(A))
    found = Spokes()
    if matrix.nnz == 0:
        return found
    vectors = singular_pairs(matrix, settings.vectors, TOLERANCE, np.random.default_rng(seed))[1]
    is_taken = np.zeros(matrix.shape[0], bool)
    for vector in vectors.T:
        scores = np.abs(vector)  # a bipartite core's sides may have opposite signs
        if not has_spoke(matrix, scores):
            continue
        members = np.sort(trim(matrix, discover(matrix, scores)))
        members = members[well_tied(matrix[members][:, members].toarray())]
        if len(members) < settings.min_size or is_taken[members].mean() > 0.5:
            continue
        inner, degrees = matrix[members][:, members].toarray(), matrix[members].sum(axis=1)
        shape = shape_of(inner)
        is_real = is_surprising(inner, degrees, matrix.shape[0], matrix.nnz)
        if is_real and shape.density >= settings.min_density:
            is_taken[members] = True
            found.groups.append(members)
            found.scores.append(scores[members])
            found.kinds.append(shape.kind)
    return found
