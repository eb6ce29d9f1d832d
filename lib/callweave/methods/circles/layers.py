"""Search for one layer of circles. A layer is a partition, so it gives a person at most one circle.

`by_kind` and `by_density` each combine three layers. The design is the project's own.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from callweave.linalg.progress import report
from callweave.linalg.scatter import taken
from callweave.linalg.threads import elementwise
from callweave.methods.circles.chance import is_clustered, stands_out
from callweave.methods.circles.grouping import (
    Evidence,
    Grouping,
    Model,
    best_groups,
    initial_groups,
)
from callweave.methods.labels import UNPLACED, Labels

# The log odds that a tie adds by closing a cycle. The maximum stands for odds of 150 to 1 against a
# tie between two of a node's neighbours who share no circle. The minimum ensures that a graph which
# is a single clique comes out as one circle.
MAX_CYCLE_LOG_ODDS = 5.0
MIN_CYCLE_LOG_ODDS = 2.0
# Log odds added to a tie in a triangle, in the first round of moves only. A group starts as a pair,
# which has no cycle yet, so one that only its triangles justify would otherwise never form.
TRIANGLE_BONUS = 1.0
MIN_LOG_ODDS = -4.5  # a tie with lower log odds is left out of a layer
USUAL_DEGREE = 10  # ties are penalised for degrees above this or the mean, whichever is higher
REPEAT_JACCARD = 0.9  # a group this similar to one in a preceding layer is a repeat


class Layer(NamedTuple):
    """The assumptions about one kind of circle.

    Attributes:
        density: The share of a small circle's pairs that have a tie.
        log_odds: The log odds that a tie lies within a circle, if it has an average number of
            calls and is of this kind.
        per_doubling: What twice as many calls add to those log odds.
    """

    density: float
    log_odds: float
    per_doubling: float


@dataclass(frozen=True)
class TieGraph:
    """The input to the search for circles: the ties, each listed once, and the search's options.

    Attributes:
        first: The node at one end of each tie.
        second: The node at its other end.
        calls: The number of calls of each tie, or a weight that stands for it.
        is_in_triangle: Whether the ends of each tie have a common neighbour.
        triangles: The number of triangles in the graph.
        max_size: The most members that a circle may have.
        seed: Decides the node at which each pass begins. With None, that is the first.
    """

    first: NDArray[np.int32]
    second: NDArray[np.int32]
    calls: NDArray
    is_in_triangle: NDArray[np.bool_]
    triangles: float
    nodes: int
    max_size: int
    seed: int | None


def is_inside(graph: TieGraph, found: Grouping) -> NDArray[np.bool_]:
    """Return whether each tie has both ends in the same group."""
    return taken(found.labels, graph.first) == taken(found.labels, graph.second)


class LayerSearch:
    """The search for one layer at a time, with the statistics of the graph that all layers share.

    Attributes:
        graph: The ties and the options of the search.
        degrees: The number of ties of each node.
        is_clustered: Whether the graph has more triangles than chance would give it.
        cycle: The log odds that a tie adds to its group by closing a cycle.
        degree_penalty: The log odds taken from each tie because its ends have many ties.
        doublings: The log2 of one more than each tie's calls, less the mean over all ties.
    """

    def __init__(self, graph: TieGraph) -> None:
        self.graph, nodes = graph, graph.nodes
        degrees = np.bincount(graph.first, minlength=nodes) + np.bincount(
            graph.second, minlength=nodes
        )
        self.degrees = degrees
        self.is_clustered = is_clustered(graph.first, graph.second, degrees, graph.triangles)
        mean_degree = degrees[degrees > 0].mean()
        # In a small dense graph, a cycle is less of a surprise.
        sparsity = np.log(np.count_nonzero(degrees) / mean_degree)
        self.cycle = clipped_cycle(sparsity)
        # A tie between two people who call everyone may well be chance, so it counts for less.
        log_relative_degree = np.log(
            np.maximum(degrees, 1) / max(mean_degree, USUAL_DEGREE)
        ).astype(np.float32)
        self.degree_penalty = elementwise(
            lambda u, v: np.maximum(log_relative_degree[u] + log_relative_degree[v], 0) / 2,
            graph.first,
            graph.second,
        )
        doublings = elementwise(lambda calls: np.log2(1.0 + calls).astype(np.float32), graph.calls)
        self.doublings = doublings - np.float32(doublings.mean(dtype=float))

    def log_odds(self, layer: Layer, is_of_kind: NDArray | None = None) -> NDArray:
        """Return, for each tie, the log odds that it lies within a circle of this layer.

        `is_of_kind` is the probability that the tie is of the layer's kind, if it has one.
        """

        def of_ties(doublings: NDArray, penalty: NDArray, of_kind: Any = 1.0) -> NDArray:
            chance = of_kind * expit(layer.log_odds + np.float32(layer.per_doubling) * doublings)
            return bounded_logit(chance) - penalty

        by_kind = [] if is_of_kind is None else [is_of_kind]
        return elementwise(of_ties, self.doublings, self.degree_penalty, *by_kind)

    def is_beyond_chance(self, found: Grouping) -> NDArray[np.bool_]:
        """Mark the groups that may be circles. In a graph that is not clustered, few are.

        A group with three cycles or more and no triangle, such as sellers and buyers, never is.
        """
        graph, count = self.graph, len(found.sizes)
        in_triangles = graph.first[is_inside(graph, found) & graph.is_in_triangle]
        has_triangle = np.bincount(found.labels[in_triangles], minlength=count) > 0
        if self.is_clustered:
            return has_triangle | (found.ties < found.sizes + 2)
        sums, squares = (np.bincount(found.labels, self.degrees**power) for power in (1, 2))
        expected_ties = (sums**2 - squares) / (2 * self.degrees.sum())
        return has_triangle & stands_out(found.sizes, found.ties, expected_ties, graph.nodes)

    def groups(
        self,
        density: float,
        log_odds: NDArray,
        is_free: NDArray | bool = True,
        start: Labels | None = None,
        cycle: float | None = None,
    ) -> Grouping:
        """Partition the nodes into the best groups for one kind of circle (a layer).

        Args:
            density: The share of a small circle's pairs that have a tie.
            log_odds: The log odds that each tie lies within such a circle.
            is_free: Which ties the layer may use; by default, all.
            start: The labels to start from. By default, a first round of moves provides them.
            cycle: The log odds that a tie adds by closing a cycle, if not the graph's usual ones.
        """
        graph, is_used = self.graph, (log_odds > MIN_LOG_ODDS) & is_free
        used = slice(None) if is_used.all() else is_used  # A slice saves the copies.
        ties = Evidence(
            graph.first[used], graph.second[used], log_odds[used].astype(np.float32, copy=False)
        )
        report(f"grouping by {len(ties.first):,} ties")
        model = Model.of(density, cycle or self.cycle, min(graph.max_size, graph.nodes))
        if start is None:
            bonus = graph.is_in_triangle[used] * np.float32(TRIANGLE_BONUS)
            boosted = ties._replace(log_odds=np.add(ties.log_odds, bonus, out=bonus))
            start = initial_groups(boosted, graph.nodes, model, graph.seed)
            del bonus, boosted
        return best_groups(ties, model, start, graph.seed)

    def score_per_tie(self, found: Grouping) -> NDArray:
        """Return, for each tie, the score of its group divided by the group's number of ties.

        This measures how well a partition explains the tie, so that partitions can compete for it.
        A tie between groups, or in a group whose score is negative, gets 0.
        """
        shares = (np.maximum(found.scores, 0) / np.maximum(found.ties, 1)).astype(np.float32)
        return taken(shares[found.labels], self.graph.first) * is_inside(self.graph, found)


def clipped_cycle(log_odds: float) -> float:
    """Bring the log odds of closing a cycle within their bounds."""
    return float(np.clip(log_odds, MIN_CYCLE_LOG_ODDS, MAX_CYCLE_LOG_ODDS))


def bounded_logit(chances: NDArray) -> NDArray:
    """Return log odds, which are finite also for a chance of 0 or 1."""
    return logit(np.clip(chances, 1e-6, 1 - 1e-6))


def drop_repeats(layers: list[Labels]) -> list[Labels]:
    """Drop each group that has nearly the same members as a group in a preceding layer.

    A layer is one array of labels, which partitions the nodes. A circle that several layers found
    would otherwise be listed more than once.

    The arrays are changed in place: the members of a dropped group get the label -1.
    """
    for preceding, later in combinations(layers, 2):
        in_both = (preceding != UNPLACED) & (later != UNPLACED)
        # Count the members that each two groups share, coding the two labels as one integer.
        codes = later[in_both].astype(np.int64) * len(later) + preceding[in_both]
        codes, shared = np.unique(codes, return_counts=True)
        later_group, preceding_group = np.divmod(codes, len(later))
        # Adding 1 lets bincount take the label -1.
        union = (
            np.bincount(later + 1)[later_group + 1]
            + np.bincount(preceding + 1)[preceding_group + 1]
            - shared
        )
        later[np.isin(later, later_group[shared >= REPEAT_JACCARD * union])] = UNPLACED
    return layers


def labels_of(found: Grouping, is_wanted: NDArray[np.bool_]) -> Labels:
    """Return each node's group, or -1 if that group is not wanted or has no positive score."""
    return np.where((is_wanted & (found.scores > 0))[found.labels], found.labels, UNPLACED)
