from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from callweave import spoken
from tests.graphs import any_graph, from_networkx, from_pairs, heavy_tailed_pairs

NODES = 10_000


def with_groups(shapes, density=0.8, seed=0):
    """A heavy-tailed random graph with cliques, as (size,), and cores, as (size, size)."""
    rng = np.random.default_rng(seed)
    pairs, groups = [heavy_tailed_pairs(NODES, 25_000, rng)], []
    free = iter(rng.permutation(NODES).tolist())
    for shape in shapes:
        sides = [[next(free) for _ in range(size)] for size in shape]
        possible = np.array(list(product(*sides) if len(sides) == 2 else combinations(sides[0], 2)))
        pairs.append(possible[rng.random(len(possible)) < density])
        groups.append(set().union(*sides))
    return from_pairs(np.concatenate(pairs), NODES), groups


def test_planted_cliques_and_cores_are_found_with_their_kind():
    matrix, groups = with_groups([(50,), (42,), (35,), (30, 25), (25, 20)])
    found = spoken(matrix)
    assert sorted(zip(map(list, found.groups), found.kinds, strict=True)) == sorted(
        zip(map(sorted, groups), ["clique"] * 3 + ["bipartite"] * 2, strict=True)
    )


def test_most_of_many_groups_are_found_as_in_section_5_3():
    sizes = np.random.default_rng(1).integers(31, 51, 40)
    matrix, groups = with_groups([(size,) for size in sizes])
    found = [set(group.tolist()) for group in spoken(matrix).groups]
    matched = sum(any(len(g & f) >= 0.8 * len(g | f) for f in found) for g in groups)
    assert matched >= 0.76 * len(groups)


@pytest.mark.parametrize(
    "matrix",
    [
        with_groups([])[0],
        from_networkx(nx.star_graph(300)),
        from_networkx(nx.grid_2d_graph(20, 20)),
    ],
    ids=["random", "star", "grid"],
)
def test_a_graph_without_groups_has_no_spokes(matrix):
    assert spoken(matrix).groups == []


@given(any_graph())
def test_whatever_is_reported_is_dense(matrix):
    for group in spoken(matrix).groups:
        assert len(group) >= 5
        assert matrix[group][:, group].sum(axis=1).min() >= 2
