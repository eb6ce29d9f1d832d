"""Tests of AutoPart on planted blocks, and against the paper's equations and figures."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from sklearn.metrics import adjusted_rand_score

from callweave import InputError, autopart
from callweave.methods.autopart.cost import Grouping
from tests.support.graphs import any_graph, caves, country_graph
from tests.support.public import epinions_graph

ZIPF = (120, 60, 40, 30, 24)


def equation_3(dense, labels):
    """Compute the paper's total cost in bits, term by term."""
    groups = sorted((np.flatnonzero(labels == g) for g in set(labels)), key=len, reverse=True)
    k, bits = len(groups), 0.0
    term = math.log2(k)
    while term > 0:
        bits, term = bits + term, math.log2(term)
    for i in range(1, k):
        bits += math.ceil(math.log2(sum(map(len, groups[i - 1 :])) - k + i))
    for rows, columns in product(groups, groups):
        cells, ones = len(rows) * len(columns), np.count_nonzero(dense[np.ix_(rows, columns)])
        bits += math.ceil(math.log2(cells + 1))
        bits -= sum(count * math.log2(count / cells) for count in (ones, cells - ones) if count)
    return bits


def bridge(dense, truth, first, second, count):
    """Add `count` edges between two planted blocks, in place, and return them as sorted pairs."""
    ends = [np.flatnonzero(truth == cave)[:count] for cave in (first, second)]
    dense[ends[0], ends[1]] = dense[ends[1], ends[0]] = True
    return {tuple(sorted(pair)) for pair in zip(*ends, strict=True)}


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_published_search_recovers_caves_as_in_figure_4(noise):
    dense, truth = caves(ZIPF, noise)
    assert adjusted_rand_score(truth, autopart(csr_array(dense), algorithm="paper").labels) == 1


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("sizes", [ZIPF, [180] * 5, [25] * 30], ids=["zipf", "equal", "many"])
def test_caves_are_recovered_exactly(sizes, noise):
    dense, truth = caves(sizes, noise)
    assert adjusted_rand_score(truth, autopart(csr_array(dense)).labels) == 1


def test_two_triangles_cost_their_labels_and_counts_and_no_bit_for_their_cells():
    triangles = csr_array(np.kron(np.eye(2), 1 - np.eye(3)))
    grouping = Grouping.of(triangles, np.repeat(np.int32([0, 1]), 3))
    sizes, labels, counts = 1 + 3, 6, 3 + 3 + 4 + 4  # of blocks with 6, 6, 9 and 9 pairs
    assert grouping.bits_with_labels == pytest.approx(sizes + labels + counts)


def test_pure_noise_is_one_block():
    noise = np.random.default_rng(0).random((400, 400)) < 0.18
    assert not autopart(csr_array(noise)).labels.any()


def test_a_warm_start_places_new_nodes_and_splits_a_block_that_came_apart():
    dense, truth = caves((80, 60, 40, 30), 0.1)
    previous = np.where(
        (truth == 3) | (np.arange(210) < 10), -1, truth
    )  # a new cave, and newcomers
    previous[truth == 2] = 1  # a block that has since come apart
    assert adjusted_rand_score(truth, autopart(csr_array(dense), start=previous).labels) == 1
    with pytest.raises(InputError, match="each of the 210 rows"):
        autopart(csr_array(dense), start=previous[1:])


def test_threads_do_not_change_the_labels_and_max_blocks_is_respected():
    matrix = country_graph(35_000)[0]
    one, three = (autopart(matrix, threads=threads, max_blocks=6) for threads in (1, 3))
    np.testing.assert_array_equal(one.labels, three.labels)
    assert one.labels.max() == 5


def test_epinions_compresses_to_four_and_a_half_million_bits(public):
    public("epinions")
    found = autopart(epinions_graph())
    assert found.bits_as_one_block == pytest.approx(7.59e6, rel=1e-3)
    assert found.bits <= 4.5e6


def test_direction_tells_callers_from_those_they_call():
    role = np.repeat([0, 1], [30, 70])
    found = autopart(csr_array((role[:, None] == 0) & (role == 1)))
    assert found.labels.tolist() == (1 - role).tolist()


@given(any_graph(), st.booleans(), st.sampled_from(["refined", "paper"]))
def test_bits_are_equation_3_and_never_above_one_block(matrix, directed, algorithm):
    dense = matrix.toarray()
    dense = np.triu(dense) + np.diag(dense[0]) if directed else dense
    found = autopart(csr_array(dense), algorithm=algorithm)
    assert found.bits == pytest.approx(equation_3(dense, found.labels))
    assert found.bits <= equation_3(dense, np.zeros(len(dense))) + 1e-6


def test_bridges_are_the_outliers_and_save_what_equation_5_says():
    dense, truth = caves((60, 35, 20))
    bridges = bridge(dense, truth, 0, 1, 3)
    found = autopart(csr_array(dense))
    assert set(map(tuple, found.outliers.edges[:3])) == bridges
    u, v = found.outliers.edges[0]
    dense[u, v] = dense[v, u] = False
    assert found.outliers.bits[0] == pytest.approx(found.bits - equation_3(dense, found.labels))


def test_more_bridges_bring_blocks_nearer_as_in_figure_6():
    dense, truth = caves((44, 40, 36))
    for first, second, count in [(1, 2, 20), (0, 2, 8), (0, 1, 1)]:
        bridge(dense, truth, first, second, count)
    found = autopart(csr_array(dense))
    assert found.labels.tolist() == truth.tolist()
    assert found.distances[1, 2] < found.distances[0, 2] < found.distances[0, 1]
