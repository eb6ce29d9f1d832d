"""Tests of the synthetic country and its call logs."""

import numpy as np
import pytest

from callweave.generators.country import generate_country


def test_the_capitals_share_and_the_ties_per_subscriber_match_the_2007_paper():
    country = generate_country(30_000, np.random.default_rng(0))
    assert (country.settlement == 0).mean() == pytest.approx(0.28, abs=0.02)
    assert len(country.ties) / 30_000 == pytest.approx(10.8 / 2.1, rel=0.05)


def test_every_tie_is_called_both_ways():
    rng = np.random.default_rng(0)
    country = generate_country(500, rng)
    calls, numbers = country.calls(rng).to_pydict(), country.numbers.to_pylist()
    made = set(zip(calls["caller"], calls["callee"], strict=True))
    assert all(
        {(numbers[u], numbers[v]), (numbers[v], numbers[u])} <= made for u, v in country.ties
    )
