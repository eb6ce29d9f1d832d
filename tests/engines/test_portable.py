"""The portable expressions give the same results as Python, on Sail and on Spark."""

import math
import re

import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from callweave.engines.portable import arithmetic, frames, patterns
from tests.support.frames import frame
from tests.support.sessions import on_engines

pytestmark = on_engines("embedded", "spark")


def test_the_logarithm_agrees_with_python_to_fifteen_digits(spark):
    numbers = [1.0, 2.0, 1024.0, *np.exp(np.random.default_rng(0).uniform(-30, 40, 2000))]
    rows = frame(spark, pa.table({"x": numbers})).select("x", arithmetic.log(F.col("x"))).collect()
    assert [found for _, found in rows] == [pytest.approx(math.log(x), 1e-15, 0) for x, _ in rows]


@pytest.mark.parametrize(
    ("numbers", "total"),
    [([0.1, 0.2], 0.3), ([1e15, 0.25, -1e15], 0.25), ([-2.5, 1e-9], -2.499999999), ([None], None)],
)
def test_a_sum_is_exact(spark, numbers, total):
    rows = frame(spark, pa.table({"x": pa.array(numbers, pa.float64())}))
    assert rows.agg(arithmetic.exact_sum(F.col("x"))).collect()[0][0] == total


def test_patterns_match_as_in_python(spark):
    texts = ["12", "١٢", "12\u2028", "a b", "a\u00a0b", "é", "<1>", "$", "a\rb", "]"]
    tried = [r"^\d+$", r"^\D+\Z", r"a\sb", r"^\w$", r"^[^\d<]", r"\<1\>", r"[$]", "a.b", r"[\]]"]
    columns = (patterns.matches(F.col("text"), pattern) for pattern in tried)
    rows = frame(spark, pa.table({"text": texts})).select("text", *columns).collect()
    assert {text: found for text, *found in rows} == {
        text: [bool(re.search(pattern, text, re.ASCII)) for pattern in tried] for text in texts
    }


def test_a_window_can_partition_by_a_match_flag(spark):
    rows = frame(spark, pa.table({"id": range(10)}))
    marked = frames.with_match_flag(rows, rows.where("id % 3 = 1"), ["id"], "is_marked")
    firsts = frames.first_of_each(marked, "is_marked", F.desc("id"))
    assert sorted(map(tuple, firsts.collect())) == [(7, True), (9, False)]
