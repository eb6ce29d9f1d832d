"""Find how two subscribers are connected: a cheapest path, by Dijkstra's search from both ends.

A step costs 1 + 1 / calls. So a path of well-used edges beats one of stray calls that is up to half
as long, and a direct call, however rare, is always the path. A step to or from an excluded number
costs more than any path without one.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from callweave.results.network import ABSENT, Arcs, Network


class _Side:
    """The search from one end: each node's `cost` so far and its `parent`, and the `open` nodes."""

    def __init__(self, start: int, size: int) -> None:
        self.cost, self.parent = np.full(size, np.inf), np.full(size, ABSENT, np.int32)
        self.cost[start], self.open = 0, np.array([start], np.int32)

    @property
    def least(self) -> float:
        return self.cost[self.open].min(initial=np.inf)

    def settle(self) -> NDArray[np.int32]:
        """Close and return the nodes whose cost is final, since no step costs under 1."""
        is_final = self.cost[self.open] <= self.least + 1
        settled, self.open = self.open[is_final], self.open[~is_final]
        return settled

    def relax(self, arcs: Arcs, steps: NDArray) -> NDArray[np.int32]:
        """Follow these arcs, and return the nodes that they made cheaper."""
        costs = self.cost[arcs.node] + steps
        is_better = costs < self.cost[arcs.other]
        arcs, costs = arcs.take(is_better), costs[is_better]
        order = np.lexsort((arcs.node, costs, arcs.other))
        reached, first = np.unique(arcs.other[order], return_index=True)
        self.open = np.concatenate([self.open, reached[np.isinf(self.cost[reached])]])
        self.cost[reached] = costs[order[first]]
        self.parent[reached] = arcs.node[order[first]]
        return reached

    def way_back(self, node: int) -> list[int]:
        nodes = [node]
        while self.parent[nodes[-1]] != ABSENT:
            nodes.append(int(self.parent[nodes[-1]]))
        return nodes


def cheapest_path(network: Network, start: int, end: int) -> list[int] | None:
    """Return the nodes of a cheapest path, with both ends, or None if there is no path."""
    if ABSENT in (start, end):
        return None
    size = len(network.ids)
    is_avoided = network.is_excluded.copy()
    is_avoided[[start, end]] = False
    forward, backward = _Side(start, size), _Side(end, size)
    best, meeting = (0.0, start) if start == end else (np.inf, ABSENT)
    while forward.least + backward.least < best:  # Each turn closes at least one node.
        side = forward if len(forward.open) <= len(backward.open) else backward
        arcs = network.arcs_from(side.settle())
        detours = 2.0 * size * (is_avoided[arcs.node].astype(int) + is_avoided[arcs.other])
        reached = side.relax(arcs, 1 + 1 / np.maximum(arcs.strength / network.unit, 1) + detours)
        totals = forward.cost[reached] + backward.cost[reached]
        if totals.min(initial=np.inf) < best:
            best, meeting = totals.min(), int(reached[totals.argmin()])
    if meeting == ABSENT:
        return None
    return forward.way_back(meeting)[::-1] + backward.way_back(meeting)[1:]


def path_between(network: Network, first: str, last: str) -> list[str] | None:
    """Do as `cheapest_path`, with stored ids in place of nodes."""
    nodes = cheapest_path(network, *network.nodes_of([first, last]).tolist())
    return None if nodes is None else network.ids.take(nodes).to_pylist()


def steps_along(network: Network, path: list[str]) -> list[dict[str, float]]:
    """Return each step's `calls`, and those that its first end `made` and `received`.

    A step in a weighted edge list has its `weight` too.
    """
    arcs = network.edges_among(network.nodes_of(path))
    arcs = arcs.take(arcs.other == arcs.node + 1)
    arcs = arcs.take(np.argsort(arcs.node))
    columns = {"made": arcs.made, "received": arcs.received}
    columns["calls"] = arcs.made.astype(np.int64) + arcs.received
    if arcs.weight is not None:
        columns["weight"] = arcs.weight
    return pa.table(columns).to_pylist()
