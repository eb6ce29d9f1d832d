"""Tests of `complete_ratings` and its algorithms, on planted ratings and against dense NumPy."""

from itertools import islice
from typing import get_args

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array, csr_array, random_array

from callweave import InputError, complete_ratings
from callweave.ratings import expectation
from callweave.ratings.known import as_known_ratings
from callweave.ratings.regression import FactorEstimates, regress_rows
from callweave.ratings.top_items import best_unseen
from callweave.settings.side_jobs import RatingSettings
from tests.support.graphs import planted_ratings

ALGORITHMS = get_args(RatingSettings.model_fields["algorithm"].annotation)
ROWS, COLUMNS, RATINGS = planted_ratings(400, 250, 32_000)
KNOWN = coo_array((RATINGS[2000:], (ROWS[2000:], COLUMNS[2000:])))


def rmse(found):
    """Return a model's root mean squared error on the 2,000 ratings that `KNOWN` leaves out."""
    return np.sqrt(np.mean((found.predict(ROWS[:2000], COLUMNS[:2000]) - RATINGS[:2000]) ** 2))


@pytest.mark.parametrize(
    ("options", "bound"),
    [
        ({}, 0.46),
        ({"algorithm": "lanczos", "rank": 4}, 0.48),
        ({"algorithm": "lanczos", "rank": 4, "start": "similar_items"}, 0.48),
        ({"algorithm": "power", "rank": 4}, 0.48),
        ({"algorithm": "least_squares", "per_dimension": 10}, 0.55),
    ],
)
def test_planted_ratings_are_predicted_with_an_error_close_to_their_noise(options, bound):
    """The planted noise gives an RMSE of 0.4, and a model of biases alone would give 0.9."""
    found = complete_ratings(KNOWN, threads=1, **options)
    assert 0.35 < rmse(found) < bound
    assert rmse(complete_ratings(KNOWN, threads=3, **options)) == rmse(found)


def test_rescaling_the_ratings_rescales_the_predictions_alike():
    other = coo_array((1000 * KNOWN.data - 7, KNOWN.coords))
    plain, scaled = complete_ratings(KNOWN), complete_ratings(other)
    for one, two in ((plain, scaled), (plain.fold_in(KNOWN), scaled.fold_in(other))):
        expected = 1000 * one.predict(ROWS, COLUMNS) - 7
        np.testing.assert_allclose(two.predict(ROWS, COLUMNS), expected, atol=5)


def test_em_equals_filling_and_decomposing_the_dense_matrix():
    known = as_known_ratings(KNOWN)
    own = RatingSettings(algorithm="lanczos", rank=3, start="zeros", speed_up=False)
    guess, dense = np.zeros(known.shape), known.toarray()
    for found in islice(
        expectation.expectation_maximisation(known, own, np.random.default_rng(0)), 3
    ):
        left, values, right = np.linalg.svd(np.where(dense != 0, dense, guess), full_matrices=False)
        guess = left[:, :3] * values[:3] @ right[:3]
        assert abs(found.user_factors @ found.item_factors.T - guess).mean() < 0.01


def test_the_speed_up_and_similar_items_each_save_rounds():
    def after(rounds, **options):
        return rmse(complete_ratings(KNOWN, algorithm="lanczos", rank=4, rounds=rounds, **options))

    assert after(4) < after(4, speed_up=False) - 0.03
    assert after(1, start="similar_items") < after(1) - 0.003


def test_each_rows_regression_matches_numpy_on_its_allowed_dimensions():
    rng, known = np.random.default_rng(0), random_array((9, 30), density=0.4, rng=0, format="csr")
    items, dimensions = (
        FactorEstimates.of(rng.normal(size=30), rng.normal(size=(30, 4))),
        np.arange(9) + 1,
    )
    users, error = regress_rows(known, items, 2.0, dimensions=dimensions)
    squares = 0
    for row, size in enumerate(np.minimum(dimensions, 5)):
        columns = known[[row]].indices
        design = np.column_stack([np.ones(len(columns)), items.factors[columns]])[:, :size]
        targets = known[[row]].data - items.biases[columns]
        exact = np.linalg.solve(design.T @ design + 2 * np.eye(size), design.T @ targets)
        np.testing.assert_allclose(users.means[row], np.pad(exact, (0, 5 - size)), atol=1e-5)
        squares += np.sum((design @ exact - targets) ** 2)
    assert error == pytest.approx(squares, 1e-4)


def test_new_users_are_folded_in_and_unknown_ones_get_the_items_average():
    known = as_known_ratings(KNOWN)
    found = complete_ratings(known[100:])
    assert rmse(found.fold_in(known)) < 0.48
    items = np.arange(30)
    averages = (known.sum(axis=0) / (known != 0).sum(axis=0))[items]
    assert abs(found.predict(-1, items) - averages).mean() < 0.12
    assert found.predict([10**6], [10**6]) == pytest.approx(known[100:].data.mean())


def test_a_stored_zero_is_a_rating_and_one_stored_twice_counts_at_its_mean():
    known = as_known_ratings(coo_array(([0, 100, 120], ([0, 1, 1], [0, 1, 1])), dtype=np.int8))
    assert known.data.tolist() == [0, 110]


def test_who_rated_what_finds_what_users_of_the_same_taste_took():
    rng = np.random.default_rng(0)
    taste, kind = rng.integers(4, size=600), rng.integers(4, size=200)
    taken = csr_array(rng.random((600, 200)) < np.where(taste[:, None] == kind, 0.3, 0.01))
    found = complete_ratings(taken, algorithm="who_rated_what")
    rows, columns, _ = best_unseen(
        found.user_factors, found.item_factors, found.item_biases, taken, 5
    )
    assert np.mean(taste[rows] == kind[columns]) > 0.95
    np.testing.assert_allclose(found.fold_in(taken[:5]).user_factors, found.user_factors[:5])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@settings(max_examples=15)
@given(
    st.dictionaries(st.tuples(st.integers(0, 6), st.integers(0, 6)), st.integers(0, 5), min_size=1)
)
def test_any_small_matrix_is_completed_within_its_ratings_range(algorithm, cells):
    known = coo_array((list(cells.values()), tuple(zip(*cells, strict=True))))
    found = complete_ratings(known, algorithm=algorithm, start="similar_items")
    low, high = (0, 1) if algorithm == "who_rated_what" else (known.data.min(), known.data.max())
    guesses = found.predict(*np.indices((9, 9)))
    assert ((low <= guesses) & (guesses <= high)).all()


def test_the_best_unseen_items_are_those_of_the_dense_scores():
    rng = np.random.default_rng(0)
    users, biases = rng.normal(size=(50, 3)), rng.normal(size=2000)
    items = rng.normal(size=(2000, 3)) * rng.random((2000, 1))
    seen = rng.random((50, 2000)) < 0.3
    seen[0, 2:] = True
    scores = np.where(seen, -np.inf, users @ items.T + biases)
    expected = [
        (row, column, rank)
        for row in range(50)
        for rank, column in enumerate(np.argsort(-scores[row])[:7], 1)
        if not seen[row, column]
    ]
    assert (
        list(zip(*best_unseen(users, items, biases, csr_array(seen), 7), strict=True)) == expected
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: complete_ratings(csr_array((3, 3))), "no rating"),
        (lambda: complete_ratings([[np.nan]]), "NaN"),
        (lambda: complete_ratings([[1]], rnak=3), "nearest is rank"),
        (lambda: complete_ratings([[1]]).predict([0.5], [0]), "whole numbers"),
        (lambda: complete_ratings([[1]]).predict([0, 0], [0, 0, 0]), "one length"),
        (lambda: complete_ratings([[1]]).fold_in([[1, 2]]), "1 columns"),
    ],
)
def test_invalid_ratings_options_or_indices_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
