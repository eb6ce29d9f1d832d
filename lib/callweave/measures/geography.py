"""Measure how ties depend on distance, and whether geography alone can route a message.

Both experiments follow Kurucz's thesis, section 3.3, which tests Kleinberg's small-world model on
a call graph. `callweave describe` runs them when subscribers have coordinates.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array, triu
from scipy.spatial import KDTree
from scipy.stats import theilslopes

from callweave.linalg.jit import kernel, span

EARTH_RADIUS_KM = 6371.0
# Two points within this distance count as the same place.
SAME_PLACE_KM = 0.01
# A band of distance ends at this multiple of the distance at which it starts.
BAND_RATIO = 2**0.5
# The number of subscribers around whom the pairs in each band are counted.
SAMPLED_CENTRES = 2000
# Bands with fewer ties than this are left out when the exponent is fitted.
MIN_TIES_PER_BAND = 10
# The number of random messages that `describe` routes.
SAMPLED_ROUTES = 10_000


def to_cartesian(lat: NDArray, lon: NDArray) -> NDArray:
    """Convert degrees of latitude and longitude to x, y and z in km from the Earth's centre.

    Euclidean distances and k-d trees can then be used. Up to 1,000 km, the straight line between
    two points is within 0.1% of their distance along the surface.
    """
    lat, lon = np.radians(lat), np.radians(lon)
    east, north = np.cos(lat) * np.sin(lon), np.sin(lat)
    return EARTH_RADIUS_KM * np.column_stack([np.cos(lat) * np.cos(lon), east, north])


def ties_by_distance(matrix: csr_array, places: NDArray, rng: Generator) -> dict[str, NDArray]:
    """Estimate the probability that two nodes have a tie, for each band of distance between them.

    Each band ends at √2 times the distance at which it starts. Pairs at the same place are left
    out. Counting all pairs would be quadratic, so they are counted around a sample of nodes and
    scaled up.

    Args:
        matrix: The symmetric adjacency matrix.
        places: The position of each node in km, from `to_cartesian`.

    Returns:
        Arrays with an entry for each band that has a tie: `km`, the geometric mean length of its
        ties; `ties`, their number; `pairs`, the estimated number of pairs of nodes so far apart;
        and `chance`, which is ties divided by pairs.
    """
    ties = triu(matrix)
    lengths = np.linalg.norm(places[ties.row] - places[ties.col], axis=1)
    lengths = lengths[lengths > SAME_PLACE_KM]
    # The upper end of each band, continuing beyond the Earth's diameter.
    bounds = SAME_PLACE_KM * BAND_RATIO ** np.arange(
        np.log(4 * EARTH_RADIUS_KM / SAME_PLACE_KM) / np.log(BAND_RATIO)
    )
    band = np.searchsorted(bounds, lengths)
    tie_counts = np.bincount(band, minlength=len(bounds))
    log_sums = np.bincount(band, weights=np.log(lengths), minlength=len(bounds))
    centres = places[rng.permutation(len(places))[:SAMPLED_CENTRES]]
    # Nodes that share a position enter the k-d tree as one point, weighted by their number.
    distinct_places, nodes_at_place = np.unique(places, axis=0, return_counts=True)
    sampled_pairs = KDTree(centres).count_neighbors(
        KDTree(distinct_places),
        bounds,
        weights=(None, nodes_at_place.astype(float)),
        cumulative=False,
    )
    # Scale the sample up to all nodes, and halve it because a pair is seen from both ends. The
    # estimate is never allowed below the number of ties, so no chance exceeds 1.
    pairs = np.maximum(sampled_pairs * len(places) / len(centres) / 2, tie_counts)
    has_ties = tie_counts > 0
    return {
        "km": np.exp(log_sums[has_ties] / tie_counts[has_ties]),
        "ties": tie_counts[has_ties],
        "pairs": pairs[has_ties],
        "chance": tie_counts[has_ties] / pairs[has_ties],
    }


def distance_exponent(bands: dict[str, NDArray]) -> float | None:
    """Fit the exponent r in: probability of a tie ∝ distance^-r.

    The fit is the Theil-Sen median slope on a log-log scale. Unlike least squares, it is not swayed
    by the bands of next-door ties, or by those that the edge of the map cuts short.

    Args:
        bands: The result of `ties_by_distance`.

    Returns:
        The exponent, or None if fewer than three bands have `MIN_TIES_PER_BAND` ties.
    """
    used = bands["ties"] >= MIN_TIES_PER_BAND
    if used.sum() < 3:
        return None
    return -float(theilslopes(np.log(bands["chance"][used]), np.log(bands["km"][used])).slope)


def greedy_routes(matrix: csr_array, places: NDArray, ends: NDArray) -> NDArray:
    """Route messages through a graph by geography alone, and return the steps that each one takes.

    A message passes to the neighbour that is nearest to its target, until it reaches the target's
    place or no neighbour is nearer than the node that holds it.

    Args:
        matrix: The adjacency matrix.
        places: The position of each node in km, from `to_cartesian`.
        ends: A row for each message, with its source node and its target node.

    Returns:
        The number of steps of each message, or -1 if it met a dead end.
    """
    return _route_lengths(matrix.indptr, matrix.indices, places, ends)


@kernel
def _route_lengths(starts: NDArray, neighbours: NDArray, places: NDArray, ends: NDArray) -> NDArray:
    """Return the steps of the greedy route for each (source, target) in `ends`, or -1 if it fails.

    Each step goes to the neighbour whose row of `places` is nearest to the target's. The route
    fails if no neighbour is nearer. `starts` and `neighbours` are the graph's CSR arrays.
    """
    steps = np.zeros(len(ends), np.int64)
    for route in range(len(ends)):
        node, goal = ends[route, 0], places[ends[route, 1]]
        remaining = _squared_distance(places[node], goal)
        while remaining > SAME_PLACE_KM**2:  # Each step gets closer, so the loop ends.
            previous = node
            for entry in span(starts, previous):
                squared_gap = _squared_distance(places[neighbours[entry]], goal)
                if squared_gap < remaining:
                    node, remaining = np.int64(neighbours[entry]), squared_gap
            if node == previous:
                steps[route] = -1
                break
            steps[route] += 1
    return steps


@kernel
def _squared_distance(a: NDArray, b: NDArray) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2
