"""Tell circles from the groups that any graph with as many ties would hold by chance."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, gammaln

from callweave.linalg.ordering import symmetric_matrix
from callweave.linalg.scatter import taken
from callweave.linalg.triangles import triangles_per_tie

# A graph is clustered if it has this many times the triangles that its degrees would give by
# chance, and three standard deviations more.
EXCESS_OF_TRIANGLES = 1.25
MAX_EXPECTED_GROUPS = 0.01  # A group stands out if a random graph has fewer as large and as dense.


def clustering_by_chance(degrees: NDArray) -> float:
    """Return the chance that two neighbours of a node are tied, in the configuration model."""
    degrees, ends = np.minimum(degrees, _hub_limit(degrees)), max(degrees.sum(), 1)
    return float((2 * _wedges(degrees) / ends) ** 2 / ends)


def is_clustered(first: NDArray, second: NDArray, degrees: NDArray, triangles: float) -> bool:
    """Return whether a node's neighbours are tied to each other more often than by chance.

    In a graph that is mostly cliques, the degrees alone force the triangles. It counts too.

    Args:
        first: The node at one end of each tie.
        second: The node at its other end.
        degrees: Each node's number of ties.
    """
    if 3 * triangles >= _wedges(degrees) / 2:
        return True
    # Nodes with a single tie are in no triangle, and most of a carrier's log is such numbers.
    is_hub = degrees > _hub_limit(degrees)
    is_ordinary = (degrees > 1) & ~is_hub
    is_kept = taken(is_ordinary, first) & taken(is_ordinary, second)
    first, second = first[is_kept], second[is_kept]
    if is_hub.any():
        rest = symmetric_matrix(first, second, np.ones(len(first), np.float32), len(degrees))
        triangles = triangles_per_tie(rest.indptr, rest.indices).sum(dtype=float) / 6
    inner = np.bincount(first, minlength=len(degrees)) + np.bincount(second, minlength=len(degrees))
    expected = (2 * _wedges(inner) / max(inner.sum(), 1)) ** 3 / 6
    return bool(triangles > EXCESS_OF_TRIANGLES * expected + 3 * expected**0.5)


def stands_out(
    sizes: NDArray, ties: NDArray, expected_ties: NDArray, nodes: int
) -> NDArray[np.bool_]:
    """Mark the groups that a random graph of so many nodes would be unlikely to hold.

    Each group has its number of members, of inner ties, and of the inner ties that its members'
    degrees would give by chance.
    """
    pairs = sizes * (sizes - 1) // 2
    log_choices = gammaln(nodes + 1) - gammaln(sizes + 1) - gammaln(nodes - sizes + 1)
    with np.errstate(divide="ignore"):
        density = np.minimum(expected_ties / np.maximum(pairs, 1), 1)
        log_chance = np.log(bdtrc(ties - 1, pairs, density))
    return log_choices + log_chance < np.log(MAX_EXPECTED_GROUPS)


def _hub_limit(degrees: NDArray) -> float:
    """Return the degree above which the configuration model fails, as it would repeat ties."""
    return float(np.sqrt(degrees.sum()))


def _wedges(degrees: NDArray) -> float:
    """Count the pairs of ties that share an end."""
    return float((degrees * (degrees - 1.0)).sum() / 2)
