"""Estimate the probability that each node is in the right community.

The estimate is the node's belief from belief propagation (see `propagation`), with a correction
that is this project's own.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from callweave.methods.labels import Labels
from callweave.methods.spectral.likelihood import fitted_rates
from callweave.methods.spectral.merging import QuotientGraph
from callweave.methods.spectral.propagation import propagate
from callweave.methods.spectral.ties import Ties


def label_confidence(ties: Ties, labels: Labels) -> NDArray[np.float32]:
    """Return the probability that each node's label is right.

    Belief propagation alone is overconfident. Its model has one rate of ties between all
    communities, but neighbouring communities, which are the ones that get confused, have a higher
    rate. That narrows the contrast between the rates inside and outside a community, so the log
    odds are shrunk in the same proportion. No probability is ever raised.
    """
    # The probability of the given label, kept off 0 and 1 so that its log odds are finite.
    belief = propagate(ties, labels).initial_probability.astype(float).clip(1e-12, 1 - 1e-7)
    quotient = QuotientGraph.of(ties.plain, labels)
    volumes, ends, across = quotient.volumes, quotient.pairs(), quotient.between.weights
    if not len(across):  # No two communities are adjacent, so none can be confused.
        return np.ones(len(labels), np.float32)
    rates = fitted_rates(quotient.inner, volumes, np.bincount(labels).astype(float))
    expected = volumes[ends].prod(axis=0) * across.sum() / (volumes.sum() ** 2 - volumes @ volumes)
    # The mean log ratio of the weight between two communities to what the single rate predicts.
    # Each tie is judged by the other ties between its two communities, plus one for smoothing.
    surplus = np.average(np.log(np.maximum(across, 1) / (expected + 1)), weights=across)
    contrast = np.average(rates.log_ratio[ends[0]], weights=across)
    shrinkage = np.clip(1 - surplus / max(contrast, 1e-9), 0.1, 1)
    return np.minimum(expit(shrinkage * logit(belief)), belief).astype(np.float32)
