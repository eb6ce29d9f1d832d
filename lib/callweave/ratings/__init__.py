"""Predict the missing entries of a matrix of ratings, with users as rows and items as columns.

The algorithms are from chapter 6 of Kurucz's thesis on the SVD in data mining, except the default,
which is from Lim and Teh (2007), "Variational Bayesian Approach to Movie Rating Prediction". All
run on the driver. Reading files of ratings and writing tables is the job of `side_jobs`.

Start with `complete_ratings` below, and with its result in `completion.py`. The algorithms are in
`alternating.py`, `expectation.py` and `who_rated_what.py`, and in `streamed.py` for ratings that
do not fit in memory. `top_items.py` turns a fitted model into recommendations.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from callweave.errors import InputError
from callweave.linalg.rows import select_entries
from callweave.linalg.threads import using_threads
from callweave.ratings.alternating import bayes, least_squares
from callweave.ratings.completion import Completion
from callweave.ratings.expectation import expectation_maximisation
from callweave.ratings.known import as_known_ratings
from callweave.ratings.who_rated_what import who_rated_what
from callweave.settings.loading import build_section
from callweave.settings.side_jobs import RatingSettings

# An algorithm takes the known ratings, and yields its model after each round.
Algorithm = Callable[[csr_array, RatingSettings, Generator], Iterator[Completion]]

# The most rounds of fitting, unless `ratings.rounds` is set.
MAX_ROUNDS = 60
# The share of the ratings that is held out to choose the number of rounds.
HELD_OUT_SHARE = 0.1
# The search for that number stops after this many rounds without an improvement.
PATIENCE = 3


def complete_ratings(
    R: Any, seed: int = 0, *, threads: int | None = None, **options: Any
) -> Completion:
    """Fit a low-rank model to known ratings, so that the missing ones can be predicted.

    Args:
        R: A SciPy sparse matrix with a row for each user and a column for each item. Its stored
            entries are the known ratings, stored zeros included. A rating that a COO matrix holds
            twice counts once, at its mean. In a dense array or a list, zeros are missing ratings.
        seed: The seed of all random draws.
        threads: How many threads to use; by default, one for each CPU. The result does not depend
            on it.
        **options: The settings under `ratings`. These affect the fit:

            - `algorithm`: "bayes", the default, is alternating least squares that learns its own
              regularisation. "lanczos" and "power" fill the gaps and take the SVD repeatedly.
              "least_squares" alternates ridge regressions. "who_rated_what" ignores the values, and
              scores from 0 to 1 how likely a user is to rate an item at all.
            - `rank`: the most factors; by default 20 for "bayes", and 10 for the others.
            - `rounds`: the rounds of fitting. By default there are at most 60, and as many as help
              on a held-out tenth of the ratings. "bayes" instead stops when it has converged, and
              "who_rated_what" has no rounds.
            - `start`: what "lanczos" and "power" first put in the gaps: "averages", the default,
              "similar_items" or "zeros".
            - `speed_up`: whether those two extrapolate between rounds, as they do by default.
            - `per_dimension`: in "least_squares", a user or item gets one more factor for every so
              many ratings; by default 25.

    Returns:
        A `Completion`, which holds the mean, biases, factors and bounds. Its `predict` gives the
        rating of any user and item, and its `fold_in` fits new users.

    Raises:
        InputError: The matrix holds no rating, or holds NaN, infinite or complex values, or an
            option is unknown or invalid.
        ConvergenceError: An SVD within the algorithm cannot reach its tolerance.

    Examples:
        User 0 has rated only two items, and agrees on them with the first group of users.

        >>> import scipy.sparse as sp
        >>> likes_first, likes_second = [[5, 1, 5, 1]] * 30, [[1, 5, 1, 5]] * 30
        >>> R = sp.csr_array([[5, 1, 0, 0], *likes_first, *likes_second])
        >>> complete_ratings(R).predict([0, 0], [2, 3]).round().tolist()
        [5.0, 1.0]
    """
    settings = build_section(RatingSettings, options)
    known = as_known_ratings(R)
    if known.nnz == 0:
        raise InputError("The matrix holds no rating. Store at least one.")
    rng = np.random.default_rng(seed)
    with using_threads(threads):
        if settings.algorithm == "who_rated_what":
            return who_rated_what(known, settings, rng)
        if settings.algorithm == "bayes":  # It does not overfit, so it runs until it converges.
            return _run_rounds(settings.rounds or MAX_ROUNDS, bayes(known, settings, rng))
        fit = least_squares if settings.algorithm == "least_squares" else expectation_maximisation
        rounds = settings.rounds or _best_number_of_rounds(fit, known, settings, rng)
        return _run_rounds(rounds, fit(known, settings, rng))


def _best_number_of_rounds(
    fit: Algorithm, known: csr_array, settings: RatingSettings, rng: Generator
) -> int:
    """Return the number of rounds at which an algorithm best predicts ratings that it has not seen.

    More rounds would overfit. A random tenth of the ratings is held out, and `fit` runs on the rest
    until `PATIENCE` rounds in a row bring no improvement. If there are too few ratings to split,
    the answer is 1.
    """
    is_held = rng.random(known.nnz) < HELD_OUT_SHARE
    if is_held.all() or not is_held.any():
        return 1
    held_out, errors = select_entries(known, is_held), []
    for model in islice(fit(select_entries(known, ~is_held), settings, rng), MAX_ROUNDS):
        errors.append(np.square(model.errors(held_out).data).sum())
        if len(errors) - np.argmin(errors) > PATIENCE:
            break
    return int(np.argmin(errors)) + 1


def _run_rounds(rounds: int, completions: Iterator[Completion]) -> Completion:
    """Run an algorithm for so many rounds, or until it stops, and return its last model."""
    return deque(islice(completions, rounds), maxlen=1)[0]  # Holds only the latest model.
