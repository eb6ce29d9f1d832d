"""Tests of the conversion of a user's matrix to an undirected graph."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from callweave.linalg.matrices import as_undirected

SQUARES = st.integers(1, 5).flatmap(lambda n: arrays(float, (n, n), elements=st.integers(0, 2)))


@given(SQUARES, st.integers(0, 24), st.integers(0, 2))
def test_a_pair_takes_the_larger_of_its_weights_even_if_only_one_pair_differs(half, cell, weight):
    matrix = half + half.T
    matrix.flat[cell % matrix.size] = weight
    expected = np.maximum(matrix, matrix.T) * (1 - np.eye(len(matrix)))
    found = as_undirected(matrix)
    np.testing.assert_array_equal(found.toarray(), expected)
    assert found.nnz == np.count_nonzero(expected)
