import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from sklearn.metrics import adjusted_rand_score

from callweave import autopart
from tests.graphs import any_graph

ZIPF = (120, 60, 40, 30, 24)


def equation_3(dense, labels):
    """The paper's total cost, term by term."""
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


def caves(sizes, noise=0.0, seed=0):
    """Shuffled cliques, with `noise` times as many ones added at random."""
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    dense = truth[:, None] == truth
    added = np.triu(rng.random(dense.shape) < noise * dense.sum() / (~dense).sum())
    return dense | added | added.T, truth


def bridge(dense, truth, first, second, count):
    ends = [np.flatnonzero(truth == cave)[:count] for cave in (first, second)]
    dense[ends[0], ends[1]] = dense[ends[1], ends[0]] = True
    return {tuple(sorted(pair)) for pair in zip(*ends, strict=True)}


@pytest.mark.parametrize("noise", [0, 0.1])
def test_caves_are_recovered_as_in_figure_4(noise):
    dense, truth = caves(ZIPF, noise)
    assert adjusted_rand_score(truth, autopart(csr_array(dense)).labels) == 1


def test_direction_tells_callers_from_those_they_call():
    role = np.repeat([0, 1], [30, 70])
    found = autopart(csr_array((role[:, None] == 0) & (role == 1)))
    assert found.labels.tolist() == (1 - role).tolist()


@given(any_graph(), st.booleans())
def test_bits_are_equation_3_and_never_above_one_block(matrix, directed):
    dense = matrix.toarray()
    dense = np.triu(dense) + np.diag(dense[0]) if directed else dense
    found = autopart(csr_array(dense))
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
