"""Tests of `truncated_svd` and its `fold_in`, and of keeping the largest entries of each row."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import block_diag, csr_array, random_array

from callweave import InputError, truncated_svd
from callweave.linalg.rows import largest_in_rows


@pytest.mark.parametrize("shape", [(400, 300), (300, 900), (5, 700), (1, 1)])
@pytest.mark.parametrize("density", [0, 0.05, 1])
def test_the_low_rank_approximation_matches_that_of_lapack(shape, density):
    matrix, k = random_array(shape, density=density, rng=1), min(5, *shape)
    found = truncated_svd(matrix, k)
    left, values, right = np.linalg.svd(matrix.toarray(), full_matrices=False)
    np.testing.assert_allclose(found.values, values[:k], atol=1e-8)
    np.testing.assert_allclose(
        found.left * found.values @ found.right.T, left[:, :k] * values[:k] @ right[:k], atol=1e-5
    )
    np.testing.assert_allclose(found.right.T @ found.right, np.eye(k), atol=1e-8)


@pytest.mark.parametrize("copies", [20, 1])
def test_repeated_and_zero_singular_values_are_all_found(copies):
    block = random_array((30, 3), density=0.5, rng=0)
    matrix = block_diag([block] * copies + [csr_array((300, 300))])
    exact = np.linalg.svd(matrix.toarray(), compute_uv=False)
    np.testing.assert_allclose(truncated_svd(matrix, 10).values, exact[:10], atol=1e-6)


def test_folding_in_an_original_row_gives_its_row_of_the_left_vectors():
    matrix = random_array((300, 250), density=0.05, rng=2, format="csr")
    found = truncated_svd(matrix, 6)
    np.testing.assert_allclose(found.fold_in(matrix[:9]), found.left[:9], atol=1e-8)


def test_a_query_finds_a_document_that_shares_no_word_with_it():
    # Words: car, automobile, engine, petal, flower
    documents = [[1, 0, 1, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 1], [0, 0, 0, 0, 1]]
    found = truncated_svd(documents, 2)
    closeness = found.left @ found.fold_in([[1, 0, 0, 0, 0]])[0]
    assert closeness[1] > 0.1 > max(abs(closeness[2:]))


def test_too_large_a_k_or_rows_of_the_wrong_width_are_refused():
    with pytest.raises(InputError, match="shorter side, 2"):
        truncated_svd(np.ones((2, 5)), 3)
    with pytest.raises(InputError, match="need 5 columns"):
        truncated_svd(np.ones((2, 5)), 1).fold_in([[1, 2]])


@given(st.lists(st.lists(st.integers(0, 4), min_size=7, max_size=7), min_size=1), st.integers(0, 8))
def test_the_largest_in_each_row_are_those_that_a_stable_sort_puts_first(rows, count):
    dense = np.array(rows, float)
    place = np.argsort(np.argsort(-dense, kind="stable"))
    kept = largest_in_rows(csr_array(dense), count).toarray()
    np.testing.assert_array_equal(kept, dense * (place < count))
