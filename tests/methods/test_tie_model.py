"""Tests of the estimated share of real ties among pairs with a single call."""

import numpy as np
import pytest

from callweave.methods.tie_model import MUTUAL, Sample, fit
from tests.support.graphs import caves, from_pairs

PRIORS = {MUTUAL: 1.0, "single": 0.0}


def sample_of(real, strays, nodes, rng):
    """Return a shuffled sample in which half the real pairs are mutual and all others `single`."""
    pairs = np.concatenate([real, strays])
    is_mutual = (np.arange(len(pairs)) < len(real)) & (rng.random(len(pairs)) < 0.5)
    order = rng.permutation(len(pairs))
    kinds = np.where(is_mutual, MUTUAL, "single")[order]
    return Sample(pairs[order].T, kinds, 1 + is_mutual[order], from_pairs(pairs, nodes))


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_planted_share_of_real_ties_is_found(share):
    rng = np.random.default_rng(0)
    real = np.argwhere(np.triu(caves([5] * 600)[0], 1))
    strays = rng.integers(3000, size=(round(len(real) / 2 * (1 / share - 1)), 2))
    single = fit(sample_of(real, strays, 3000, rng), PRIORS)["single"]
    assert single.overall == pytest.approx(share, abs=0.06)
    assert single.without < single.overall < single.with_common_contact


def test_ties_that_share_no_contacts_leave_the_priors():
    rng = np.random.default_rng(0)
    real, strays = rng.integers(3000, size=(2, 3000, 2))
    assert fit(sample_of(real, strays, 3000, rng), PRIORS)["single"].overall == 0
