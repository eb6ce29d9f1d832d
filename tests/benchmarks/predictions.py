"""Compare `predict-links` with Adamic/Adar, and `recommend` with Spark's ALS."""

from itertools import product

import numpy as np
import pyarrow as pa
import pyarrow.csv
from scipy.sparse import coo_array

from callweave import complete_ratings
from callweave.engines.classic.engine import ClassicEngine
from callweave.engines.classic.session import own_session
from tests.benchmarks.communities import SEED, SUBSCRIBERS
from tests.benchmarks.measuring import callweave, header, row, scratch, timed
from tests.support import public
from tests.support.graphs import planted_ratings

EMAIL = {"email-eu-core": "email-eu-core/email-Eu-core-temporal.txt.gz"}
FILMS = {"FilmTrust": "filmtrust/ratings.txt"}
OTHERS = "common_neighbours,jaccard,cosine,preferential,katz,pagerank,simrank,xjaccard"
# The email log's times start at 0, so they read as dates from 1970. Each date below has the given
# share of the messages before it.
SPLITS = {"30%": "1970-06-26", "50%": "1970-10-02", "80%": "1971-03-28"}


def links():
    header(
        "Log",
        "Measure",
        "Average precision",
        "Times Adamic/Adar's",
        "Precision",
        "Recall",
        "For all links",
    )
    with scratch() as folder:
        for (name, path), (share, day) in product(public.present(EMAIL), SPLITS.items()):
            measures = "combined" + f",{OTHERS}" * (share == "50%")
            test = "--test-period", f"{day}..1972-12-31", "--measures", measures
            _print_evaluation(
                f"{name}, first {share}", callweave(folder, "predict-links", path, *test)
            )
        months = "--nodes", SUBSCRIBERS, "--seed", SEED, "--set", "generate.months=2"
        calls = callweave(folder, "generate", "calls", *months).run.folder / "calls"
        _print_evaluation(
            "Country", callweave(folder, "predict-links", calls, "--test-period", "2026-02")
        )
        print()
        header("The country's top 10", "Seconds", "Times Adamic/Adar's", "Peak GB")
        base = None
        for measure in ("adamic_adar", "combined"):
            done = callweave(
                folder, "predict-links", calls, "--period", "2026-01", "--measures", measure
            )
            base = base or done.seconds
            row(
                f"`{measure}`",
                f"{done.seconds:.0f}",
                f"{done.seconds / base:.2f}",
                f"{done.peak_gb:.1f}",
            )


def ratings():
    header("Ratings", "Method", "RMSE", "Seconds")
    for name, path in public.present(FILMS):
        users, items, values = np.loadtxt(path).T
        is_test = np.random.default_rng(SEED).random(len(values)) < 0.2
        columns = users.astype(np.int32), items.astype(np.int32), values
        training, test = ([column[part] for column in columns] for part in (~is_test, is_test))
        known = coo_array((training[2], tuple(training[:2])))
        for algorithm in ("bayes", "lanczos", "power", "least_squares"):
            complete_ratings(known, algorithm=algorithm)  # The first call loads the kernels.
            found, seconds = timed(complete_ratings, known, algorithm=algorithm)
            row(name, f"`{algorithm}`", _rmse(found.predict(*test[:2]), test[2]), f"{seconds:.1f}")
        error, chosen, tuning, fitting = _tuned_als(training, test)
        row(name, f"Spark's ALS, {chosen}", error, f"{fitting:.1f}, after {tuning:.0f} of tuning")
    print()
    header("`recommend` on 10 million ratings as CSV", "RMSE", "Seconds", "Peak GB")
    with scratch() as folder:
        users, items, values = planted_ratings(100_000, 20_000, 10_100_000, SEED, rank=8)
        table = pa.table({"user": users, "item": items, "rating": values.round(2)})
        pyarrow.csv.write_csv(table[100_000:], training := folder / "training.csv")
        pyarrow.csv.write_csv(table[:100_000], test := folder / "test.csv")
        for name, budget in (("On the driver", 8), ("Past a budget of 0.5 GB", 0.5)):
            done = callweave(
                folder, "recommend", training, "--test", test, "--set", f"driver.memory_gb={budget}"
            )
            row(name, done.metrics["rmse"], f"{done.seconds:.0f}", f"{done.peak_gb:.1f}")


def _print_evaluation(name, done):
    """Print each measure's scores from a `predict-links` run, relative to Adamic/Adar's."""
    figures = {(r["measure"], r["links"]): r for r in done.metrics["evaluation"]}
    base = figures["adamic_adar", "new"]["average_precision"]
    for measure in dict.fromkeys(measure for measure, _ in figures):
        new, average = figures[measure, "new"], figures[measure, "new"]["average_precision"]
        shares = new["precision"], new["recall"], figures[measure, "all"]["average_precision"]
        row(name, f"`{measure}`", f"{average:.3g}", f"{average / base:.2f}", *shares)


def _rmse(guesses, truth):
    return float(np.sqrt(np.mean((guesses - truth) ** 2)))


def _tuned_als(training, test):
    """Tune Spark's ALS on a held-out tenth of the training ratings, and score it on the test set.

    Predictions are clipped to the range of the ratings, and missing ones are replaced by the mean.
    Return the RMSE, the chosen parameters as text, and the seconds of tuning and of the last fit.
    """
    from pyspark.ml.recommendation import ALS

    with own_session() as spark, ClassicEngine(spark).configured():

        def error(known, unknown, rank, regularization):
            frames = [
                spark.createDataFrame(pa.table(part, ["user", "item", "rating"]))
                for part in (known, unknown)
            ]
            blocks = {"numUserBlocks": 2, "numItemBlocks": 2}
            model = ALS(rank=rank, regParam=regularization, maxIter=15, seed=0, **blocks).fit(
                frames[0]
            )
            found = model.transform(frames[1]).toArrow()
            guesses = np.nan_to_num(found["prediction"].to_numpy(), nan=known[2].mean())
            guesses = guesses.clip(known[2].min(), known[2].max())
            return _rmse(guesses, found["rating"].to_numpy())

        is_held = np.random.default_rng(SEED).random(len(training[2])) < 0.1
        parts = [[column[part] for column in training] for part in (~is_held, is_held)]
        grid = product((2, 5, 10, 20, 50), (0.05, 0.1, 0.15, 0.2, 0.3))
        best, tuning = timed(min, grid, key=lambda choice: error(*parts, *choice))
        found, fitting = timed(error, training, test, *best)
    return found, "rank {} and regParam {}".format(*best), tuning, fitting
