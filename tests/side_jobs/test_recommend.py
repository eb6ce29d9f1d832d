"""How `recommend` reads ratings, and that its output follows from the fitted factors."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from callweave.ingest.key import Key
from callweave.ingest.ratings import open_ratings, rating_rows
from callweave.settings.tree import Settings
from tests.support.commands import exit_status, finished, written
from tests.support.graphs import planted_ratings

ROWS = [
    (f"u{u}", f"i{i}", round(r, 2)) for u, i, r in zip(*planted_ratings(150, 80, 7000), strict=True)
]
HEADER = "user,item,rating"


@pytest.mark.parametrize(
    ("budget", "algorithm", "bound"), [(1, "bayes", 0.52), (0.0004, "als", 0.52)]
)
def test_lists_and_predictions_follow_from_the_factors(tmp_path, budget, algorithm, bound):
    bad = [("u1", "i1", "good"), ("u1", "i1"), ("u1", "i1", ""), ("", "i1", 3)]
    ratings = written(tmp_path / "ratings.csv", ROWS[500:] + bad, HEADER)
    test = written(
        tmp_path / "test.csv", [*ROWS[:500], ("new", "i1", 3), ("new", "new", 3)], HEADER
    )
    run = finished(
        *(tmp_path / "run", "recommend", ratings, "--test", test, "--top", 3),
        *("--set", f"driver.memory_gb={budget}"),
    )

    metrics, counts = run.manifest["metrics"], run.manifest["counts"]
    assert counts["rejected_reasons"] == {"wrong_field_count": 1, "unreadable_rating": 1}
    assert counts["skipped_reasons"] == {"missing_party": 1, "unrated": 1}
    assert sorted(run["rejects"]["raw"].to_pylist()) == ["u1,i1", "u1,i1,good"]
    seen = {row[:2] for row in ROWS[500:]}
    assert (metrics["algorithm"], metrics["ratings"]) == (algorithm, len(seen))
    users, items = ({r[s]: r for r in run[f"{s}_factors"].to_pylist()} for s in ("user", "item"))

    def score(user, item):
        known = [side[name] for side, name in ((users, user), (items, item)) if name in side]
        product = np.dot(*(row["factors"] for row in known)) if len(known) == 2 else 0
        return metrics["mean"] + sum(row["bias"] for row in known) + product

    listed = {(r["user"], r["rank"]): r for r in run["recommendations"].to_pylist()}
    assert len(listed) == 450
    for user in users:
        best = sorted(
            (score(user, item) for item in items if (user, item) not in seen), reverse=True
        )
        own = [listed[user, rank] for rank in (1, 2, 3)]
        assert [score(user, row["item"]) for row in own] == pytest.approx(best[:3], 1e-5)
        assert [row["score"] for row in own] == pytest.approx(
            np.clip(best[:3], *metrics["bounds"]), 1e-5
        )
    rows = run["predictions"].to_pylist()
    guesses = np.clip([score(row["user"], row["item"]) for row in rows], *metrics["bounds"])
    assert [row["prediction"] for row in rows] == pytest.approx(guesses, 1e-5)
    errors = guesses - [row["rating"] for row in rows]
    assert bound > metrics["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert (len(rows), metrics["test_unknown"]) == (502, 2)
    learnt = sum(row[:2] in seen for row in ROWS[:500])
    assert f"{learnt} of the test's pairs were learnt from too" in str(run.manifest["warnings"])


def test_a_log_without_ratings_gets_who_rated_what_and_its_users_pseudonyms(tmp_path):
    (key := tmp_path / "key").write_text("k" * 32)
    taken = {"service": ["tv", "tv", "roaming"], "msisdn": [600111222, 600111333, 600111333]}
    pq.write_table(pa.table(taken), log := tmp_path / "taken.parquet")
    run = finished(tmp_path / "run", "recommend", log, "--set", f"numbers.key_file={key}")
    assert run.manifest["metrics"]["algorithm"] == "who_rated_what"
    assert run["recommendations"].select(["user", "item"]).to_pylist() == [
        {"user": Key(b"k" * 32).pseudonym("600111222"), "item": "roaming"}
    ]


@pytest.mark.parametrize(
    "text",
    [
        "id,account,plan,value\n1,007,tv,1.5\n2,008,tv,4\n",
        "007 tv 1.5\n008 tv 4\n",
        "My ratings\r\n\r\nStars;Product;Customer ID\r\n1,5;tv;007\r\n4;tv;008\r\nTotal;;\r\n",
        '{"user": "007", "item": "tv", "rating": 1.5}\n'
        '{"user": "008", "item": "tv", "rating": 4}\n',
    ],
)
def test_ways_of_saving_ratings_read_alike(engine, tmp_path, text):
    (path := tmp_path / "ratings.txt").write_text(text)
    with engine.configured():
        rows = rating_rows(open_ratings(engine, [str(path)], Settings(), "run"), None)
        rows = [row for row in rows.collect() if row.outcome != "footer"]
    assert sorted((row.user, row.item, row.rating) for row in rows) == [
        ("007", "tv", 1.5),
        ("008", "tv", 4),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("user,item,rating\n", "is empty"),
        ("who,what,rating\n1,2,3\n", "--set ratings.user=NAME"),
        ("1,2,1767225600\n1,3,1767225601\n", "2 unreadable_rating"),
        ("user,item,rating\n1,2,\n", "no row is a user's rating"),
    ],
)
def test_bad_ratings_exit_with_2_and_leave_nothing(tmp_path, capsys, text, message):
    (path := tmp_path / "ratings.csv").write_text(text)
    assert exit_status("recommend", path, "--out", tmp_path / "run") == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_test_that_is_among_the_training_files_is_refused(tmp_path, capsys):
    test = written(tmp_path / "test.csv", ROWS[:9], HEADER)
    assert exit_status("recommend", tmp_path, "--test", test, "--out", tmp_path / "run") == 2
    assert "among those trained on" in capsys.readouterr().err
