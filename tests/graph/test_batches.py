"""The driver's arithmetic on batches of pairs equals plain Python's and SciPy's."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.stats import rankdata

from callweave.graph.assignments import rank_within
from callweave.graph.batches import exact_sums
from callweave.linalg.lookup import ABSENT, HashIndex
from callweave.linalg.union_find import smallest_connected

hashes = st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(-9, 9))
pairs = st.lists(st.tuples(st.integers(0, 29), st.integers(0, 29)))


@given(hashes, hashes)
def test_an_index_finds_what_a_list_finds(known, others):
    ordered, wanted = sorted(set(known)), known + others
    expected = [ordered.index(key) if key in ordered else ABSENT for key in wanted]
    assert HashIndex.of(known).rows(wanted).tolist() == expected


@given(pairs, st.integers(1, 4))
def test_components_of_batches_equal_scipys(edges, batches):
    ends = np.array(edges, np.int32).reshape(-1, 2).T.copy()
    labels = connected_components(coo_array((np.ones(len(edges)), ends), (30, 30)), False)[1]
    found = smallest_connected(30, (part.copy() for part in np.array_split(ends, batches, axis=1)))
    assert found.tolist() == [labels.tolist().index(label) for label in labels]


@given(st.lists(st.tuples(st.integers(0, 3), st.floats(0, 1e15))), st.randoms())
def test_exact_sums_are_right_and_do_not_depend_on_the_order(rows, random):
    def summed(rows):
        batches = ((np.array([key]), np.array([value])) for key, value in rows)
        keys, _, sums = exact_sums(batches, decimals=16)
        return dict(zip(keys.tolist(), sums.tolist(), strict=True))

    expected = defaultdict(Fraction)
    for key, value in rows:
        expected[key] += Fraction(value)
    assert summed(rows) == summed(random.sample(rows, len(rows)))
    assert summed(rows) == pytest.approx({k: float(n) for k, n in expected.items()}, 1e-15, 1e-14)


@given(pairs)
def test_ranks_within_labels_equal_scipys(rows):
    labels, amounts = np.array(rows, np.int64).reshape(-1, 2).T
    labels = labels % 3 - 1
    for label in set(labels):
        expected = rankdata(-amounts[labels == label], method="min")
        assert rank_within(labels, amounts)[labels == label].tolist() == expected.tolist()
