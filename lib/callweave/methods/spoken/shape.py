"""Whether a set of nodes is a near-clique, a near-bipartite core, or neither."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, kl_div

Kind = Literal["clique", "bipartite"]
BIPARTITE_SHARE = 0.9  # of the ties run between the two sides
WEAK_SHARE = 0.3  # of a typical member's ties within the group


class Shape(NamedTuple):
    kind: Kind
    density: float
    sides: NDArray[np.int8]  # all 0 in a clique


def shape_of(inner: NDArray) -> Shape:
    """The lowest eigenvector of a bipartite graph has one sign on each side."""
    size = len(inner)
    lowest = np.linalg.eigh(inner)[1][:, 0]
    side = (lowest > 0) != (lowest[0] > 0)
    across = inner[side][:, ~side].sum()
    if across > 0 and 2 * across >= BIPARTITE_SHARE * inner.sum():
        return Shape("bipartite", across / (side.sum() * (~side).sum()), side.astype(np.int8))
    return Shape("clique", inner.sum() / max(size * (size - 1), 1), np.zeros(size, np.int8))


def well_tied(inner: NDArray) -> NDArray[np.intp]:
    """Drop hangers-on. They lower a group's conductance, so trimming by it keeps them."""
    kept = np.arange(len(inner))
    while len(kept):
        degrees = inner[np.ix_(kept, kept)].sum(axis=1)
        # The degree at the weaker end of a typical tie: in a lopsided core, the larger side's.
        weaker = np.minimum.outer(degrees, degrees)[inner[np.ix_(kept, kept)] > 0]
        is_strong = degrees >= max(2, WEAK_SHARE * np.median(weaker) if len(weaker) else 0)
        if is_strong.all():
            break
        kept = kept[is_strong]
    return kept


def is_surprising(inner: NDArray, degrees: NDArray, graph_size: int, graph_volume: int) -> bool:
    """Whether a random graph with these degrees would hardly hold any such set of this size."""
    ties = inner.sum() / 2
    # Its own ties would explain any group away, so a member is credited with ordinary ones instead.
    degrees = np.minimum(degrees, degrees - inner.sum(axis=1) + graph_volume / graph_size)
    expected = (degrees.sum() ** 2 - degrees @ degrees) / (2 * graph_volume)
    log_odds_against = kl_div(ties, expected)  # Chernoff's bound on a Poisson count
    log_sets = -np.log(graph_size + 1) - betaln(graph_size - len(inner) + 1, len(inner) + 1)
    return ties > expected and log_odds_against > log_sets
