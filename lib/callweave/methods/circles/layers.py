"""Find circles in three layers. Each layer is a partition, and so a person has up to three circles.

Where the hours of calls tell ties apart, the layers are households, friends and workplaces, and
they compete for the ties. Otherwise they are tight groups, groups among the ties left over, and
loose groups. The constants were chosen on the generated carrier and the DBLP sample.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from callweave.linalg.threads import in_parallel
from callweave.methods.circles.grouping import Evidence, Grouping, Model, best_groups, first_guess
from callweave.methods.labels import UNPLACED, Labels

CYCLE = 5.0  # log odds against a tie between two neighbours who share no circle: 150 to 1
LEAST_CYCLE = 2.0  # so that a graph which is one clique is one circle
TRIANGLE_BONUS = 1.0  # lets a first pair form where only its triangles would justify it
EARLIER_BONUS = 1.0  # for a tie that lay in a circle of the same kind last period
HOPELESS = -4.5  # log odds below which a tie is left out of a layer
USUAL_DEGREE = 10
MOST_OF_GROUP = 0.75
SAME_GROUP = 0.9  # the Jaccard from which a group only repeats one of an earlier layer


class Layer(NamedTuple):
    """What one kind of circle is like."""

    density: float  # the share of a small circle's pairs that have a tie
    log_odds: float  # that an average tie with such hours lies within a circle
    per_doubling: float  # what twice the calls add to those log odds


# Relatives call at the same hours as households, and acquaintances as friends, but less often.
BY_KIND = (Layer(0.9, 0.0, 1.5), Layer(0.55, 0.2, 0.9), Layer(0.2, 2.0, 0.3))
TIGHT, LEFT_OVER, LOOSE = Layer(0.9, -1.0, 1.2), Layer(0.55, -1.0, 0.5), Layer(0.2, 0.5, 0.0)


@dataclass(frozen=True)
class TieGraph:
    """Ties, each listed once, and how the search is to go."""

    first: NDArray[np.int32]
    second: NDArray[np.int32]
    calls: NDArray
    is_in_triangle: NDArray[np.bool_]
    nodes: int
    max_size: int
    seed: int


def layers_by_kind(graph: TieGraph, chances: NDArray, earlier: NDArray) -> list[Labels]:
    """Return the labels of households, friends and workplaces; -1 is none.

    `chances` and `earlier` have a row for each kind and a column for each tie: the probability that
    the tie has such hours, and whether it lay in such a circle last period.
    """
    search, kinds = _Search(graph), range(len(BY_KIND))
    odds = [search.log_odds(BY_KIND[k], chances[k]) + EARLIER_BONUS * earlier[k] for k in kinds]
    first = in_parallel(lambda k: search.groups(BY_KIND[k], odds[k]), kinds)
    # A clique scores well in every layer. Its ties go to the layer where it scores best.
    claims = np.array([search.score_per_tie(found) for found in first])
    is_free = claims == claims.max(axis=0)
    final = in_parallel(
        lambda k: search.groups(BY_KIND[k], odds[k], is_free[k], first[k].labels), kinds
    )
    return _without_repeats([_labels_of(found, found.sizes >= 2) for found in final])


def layers_by_density(graph: TieGraph) -> list[Labels]:
    """Return the labels of tight groups, of those that overlap them, and of loose ones."""
    search = _Search(graph)
    tight, loose = in_parallel(lambda own: search.groups(own, search.log_odds(own)), (TIGHT, LOOSE))
    is_left = search.score_per_tie(tight) == 0
    is_reopened = _has_further_member(graph, tight, is_left)[tight.labels[graph.first]]
    second = search.groups(LEFT_OVER, search.log_odds(LEFT_OVER), is_left | is_reopened)
    # Outside the tight layer, a pair or a tree is only what was left.
    overlapping = _labels_of(second, second.ties >= second.sizes)
    is_outgrown = _share_of_host(tight, overlapping) >= MOST_OF_GROUP
    is_part = _share_of_host(loose, tight.labels) + _share_of_host(loose, overlapping) > 0
    # Groups that single ties join into a tree are no circle together.
    joining = np.bincount(
        loose.labels[graph.first], is_left & _is_inside(graph, loose), len(loose.sizes)
    )
    parts = np.bincount(
        np.unique(loose.labels * np.int64(graph.nodes) + tight.labels) // graph.nodes
    )
    is_wanted = (joining >= parts) & ~is_part
    return _without_repeats(
        [
            _labels_of(tight, (tight.sizes >= 2) & ~is_outgrown),
            overlapping,
            _labels_of(loose, is_wanted),
        ]
    )


def _is_inside(graph: TieGraph, found: Grouping) -> NDArray[np.bool_]:
    return found.labels[graph.first] == found.labels[graph.second]


def _has_further_member(graph: TieGraph, found: Grouping, is_left: NDArray) -> NDArray[np.bool_]:
    """Whether each group has an outsider who is tied to most of it, and so belongs to it too."""
    ends = np.array([graph.first[is_left], graph.second[is_left]], np.int64)
    pairs, ties = np.unique(ends * len(found.sizes) + found.labels[ends[::-1]], return_counts=True)
    groups = pairs % len(found.sizes)
    belongs = (ties >= 2) & (ties >= MOST_OF_GROUP * found.sizes[groups])
    return np.bincount(groups[belongs], minlength=len(found.sizes)) > 0


def _share_of_host(found: Grouping, others: Labels) -> NDArray:
    """For each group that lies wholly within one of the `others`, its share of that one; else 0."""
    host = np.empty(len(found.sizes), np.int32)
    host[found.labels] = others  # any one member's
    is_whole = np.bincount(found.labels, others == host[found.labels]) == found.sizes
    return (is_whole & (host != UNPLACED)) * found.sizes / np.bincount(others + 1)[host + 1]


class _Search:
    def __init__(self, graph: TieGraph) -> None:
        self.graph, nodes = graph, graph.nodes
        degrees = np.bincount(graph.first, minlength=nodes) + np.bincount(
            graph.second, minlength=nodes
        )
        mean_degree = degrees[degrees > 0].mean()
        # In a small dense graph, a cycle is less of a surprise.
        sparsity = np.log(np.count_nonzero(degrees) / mean_degree)
        self.cycle = float(np.clip(sparsity, LEAST_CYCLE, CYCLE))
        # Nor is a tie between two people who call everyone.
        busy = np.log(np.maximum(degrees, 1) / max(mean_degree, USUAL_DEGREE)).astype(np.float32)
        self.by_chance = np.maximum(busy[graph.first] + busy[graph.second], 0) / 2
        doublings = np.log2(1.0 + graph.calls).astype(np.float32)
        self.doublings = doublings - np.float32(doublings.mean(dtype=float))

    def log_odds(self, layer: Layer, has_its_hours: NDArray | float = 1.0) -> NDArray:
        """For each tie, the log odds that it lies within a circle of this layer."""
        chance = has_its_hours * expit(layer.log_odds + layer.per_doubling * self.doublings)
        return logit(np.clip(chance, 1e-6, 1 - 1e-6)) - self.by_chance

    def groups(
        self,
        layer: Layer,
        log_odds: NDArray,
        is_free: NDArray | bool = True,
        start: Labels | None = None,
    ) -> Grouping:
        graph, used = self.graph, np.flatnonzero((log_odds > HOPELESS) & is_free)
        ties = Evidence(graph.first[used], graph.second[used], log_odds[used].astype(np.float32))
        model = Model.of(layer.density, self.cycle, min(graph.max_size, graph.nodes))
        if start is None:
            hopeful = ties.log_odds.copy()
            hopeful[graph.is_in_triangle[used]] += TRIANGLE_BONUS
            start = first_guess(ties._replace(log_odds=hopeful), graph.nodes, model, graph.seed)
        return best_groups(ties, model, start, graph.seed)

    def score_per_tie(self, found: Grouping) -> NDArray:
        """For each tie, its group's score shared among its ties; 0 for a tie between groups."""
        shares = (np.maximum(found.scores, 0) / np.maximum(found.ties, 1)).astype(np.float32)
        return shares[found.labels[self.graph.first]] * _is_inside(self.graph, found)


def _without_repeats(layers: list[Labels]) -> list[Labels]:
    """Drop each group that has nearly the same members as one of an earlier layer."""
    for earlier, later in combinations(layers, 2):
        in_both = (earlier != UNPLACED) & (later != UNPLACED)
        pairs = later[in_both].astype(np.int64) * len(later) + earlier[in_both]
        pairs, shared = np.unique(pairs, return_counts=True)
        own, other = np.divmod(pairs, len(later))
        union = np.bincount(later + 1)[own + 1] + np.bincount(earlier + 1)[other + 1] - shared
        later[np.isin(later, own[shared >= SAME_GROUP * union])] = UNPLACED
    return layers


def _labels_of(found: Grouping, is_wanted: NDArray[np.bool_]) -> Labels:
    return np.where((is_wanted & (found.scores > 0))[found.labels], found.labels, UNPLACED)
