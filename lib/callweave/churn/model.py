"""An additive model of leaving: a logistic regression on those inputs that show an effect.

A month has few leavers, so trees would overfit, and so would a regression on every input. An
additive model also says exactly what each input adds to each score, which gives the reasons.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy.special import expit, logit
from scipy.stats import chi2
from sklearn.linear_model import LogisticRegression

MAX_VALUES, MIN_LINES = 20, 30  # of a category: the values that get a term, and the lines of each
QUANTILES = (0, 0.05, 0.25, 0.5, 0.75, 1)  # between which a number's effect is straight
SIGNIFICANCE = 0.05  # the chance that any input without an effect enters
PRIOR_VARIANCE = 1.0  # of the log odds that a term adds, as it runs from 0 to 1
MAX_REASONS = 3
MIN_ODDS = 1.15  # An input is a reason if it multiplies the odds of leaving by so much.


@dataclass(frozen=True)
class Terms:
    """How one input becomes columns: a flag for each of its `values`, or ramps between `knots`.

    The columns are less their `means`. An unknown number is taken to be average.
    """

    values: Sequence[str]
    knots: NDArray
    means: NDArray | float = 0

    @classmethod
    def learned(cls, column: pa.ChunkedArray) -> "Terms":
        """Choose the commonest values of a text, or the quantiles of a number."""
        if pa.types.is_string(column.type):
            counts = pa.table(pc.value_counts(column.drop_null())).sort_by(
                [("counts", "descending"), ("values", "ascending")]
            )
            terms = cls(
                counts.filter(pc.field("counts") >= MIN_LINES)["values"][:MAX_VALUES].to_pylist(),
                np.empty(0),
            )
        else:
            known = column.drop_null().to_numpy()
            # Many inputs are 0 for nearly everyone, so the quantiles are of the others.
            above = known[known > known.min()] if len(known) else known
            knots = [known.min(), *np.quantile(above, QUANTILES[1:])] if len(above) else []
            terms = cls([], np.unique(knots))
        columns = terms.of(column)
        return cls(
            terms.values, terms.knots, columns.sum(axis=0) / max(len(column) - column.null_count, 1)
        )

    def of(self, column: pa.ChunkedArray) -> NDArray:
        """Return the columns for some rows."""
        if self.values:
            codes = pc.index_in(column, pa.array(self.values)).fill_null(-1).to_numpy()
            return (codes[:, None] == np.arange(len(self.values))) - np.float64(self.means)
        if len(self.knots) < 2:
            return np.empty((len(column), 0))
        numbers = column.cast(pa.float64()).fill_null(np.nan).to_numpy()[:, None]
        ramps = np.clip((numbers - self.knots[:-1]) / np.diff(self.knots), 0, 1)
        return np.nan_to_num(ramps - self.means)


@dataclass(frozen=True)
class Model:
    """The `terms` and the `slopes` of each chosen input, in the order in which they entered."""

    terms: dict[str, Terms]
    slopes: dict[str, NDArray]
    intercept: float

    @classmethod
    def fit(
        cls, rows: pa.Table, names: Sequence[str], has_left: NDArray, weights: NDArray
    ) -> "Model":
        """Add inputs one by one, each time that with the strongest score test, while any passes.

        Args:
            rows: The examples.
            names: The columns that may be inputs.
            has_left: Whether each example left in the next month.
            weights: How many lines each stands for.
        """
        terms = {name: Terms.learned(rows[name]) for name in names}
        unused = {name: terms[name].of(rows[name]).astype(np.float32) for name in names}
        # The tests are on the sample as it is, in which the leavers may be overrepresented.
        chosen, design = list[str](), np.ones((len(rows), 1))
        chances, slopes = np.full(len(rows), has_left.mean()), np.empty(0)
        intercept = logit(has_left.mean())
        while unused:
            tests = {name: _score_test(x, design, has_left, chances) for name, x in unused.items()}
            best = min(tests, key=tests.__getitem__)
            if tests[best] > np.log(SIGNIFICANCE / len(names)):
                break
            chosen, design = [*chosen, best], np.hstack([design, unused.pop(best)])
            fitted = LogisticRegression(C=PRIOR_VARIANCE, solver="newton-cholesky").fit(
                design[:, 1:], has_left
            )
            slopes, intercept = fitted.coef_[0], fitted.intercept_[0]
            chances = expit(intercept + design[:, 1:] @ slopes)
        widths = [terms[name].of(rows[name][:0]).shape[1] for name in chosen]
        by_name = dict(zip(chosen, np.split(slopes, np.cumsum(widths)), strict=False))
        # Sampling those who stayed changes only the intercept (Prentice and Pyke, 1979).
        intercept -= np.log(weights[~has_left].mean() / weights[has_left].mean())
        return cls({name: terms[name] for name in chosen}, by_name, float(intercept))

    def effects(self, rows: pa.Table) -> NDArray:
        """Return what each chosen input (a column) adds to each row's log odds."""
        effects = [terms.of(rows[name]) @ self.slopes[name] for name, terms in self.terms.items()]
        return np.array(effects).reshape(len(effects), len(rows)).T

    def scores(self, rows: pa.Table) -> NDArray:
        """Return each row's chance of leaving in the next month."""
        return expit(self.intercept + self.effects(rows).sum(axis=1))

    def reasons(
        self, rows: pa.Table, titles: Mapping[str, str], texts: Mapping[str, pa.Array]
    ) -> pa.Array:
        """Name the inputs that raise each row's odds most, with their values and their factors.

        Args:
            rows: The lines.
            titles: What to call each input.
            texts: Each chosen input's values, as they are to be written.
        """
        effects, parts = self.effects(rows), []
        sentences = [
            pc.binary_join_element_wise(
                f"{titles[name][0].upper()}{titles[name][1:]}: ",
                texts[name].fill_null("unknown"),
                " (odds ×",
                pa.array(np.exp(effects[:, at]).round(1)).cast(pa.string()),
                ").",
                "",
            )
            for at, name in enumerate(self.terms)
        ]
        stacked = pa.chunked_array(sentences, pa.string())
        row = np.arange(len(rows))
        for strongest in np.argsort(-effects, axis=1, kind="stable").T[:MAX_REASONS]:
            is_weak = effects[row, strongest] < np.log(MIN_ODDS)
            parts.append(stacked.take(pa.array(strongest * len(rows) + row, mask=is_weak)))
        parts = parts or [pa.nulls(len(rows), pa.string())]
        first = parts[0].fill_null("Nothing raises its odds above the average.")
        return pc.binary_join_element_wise(first, *parts[1:], " ", null_handling="skip")


def _score_test(added: NDArray, design: NDArray, has_left: NDArray, chances: NDArray) -> float:
    """Return the log of the p-value of Rao's test for adding some columns to a fitted design."""
    if not added.shape[1]:
        return 0.0
    variances = chances * (1 - chances)
    weighted = design * variances[:, None]
    rest = added - design @ (np.linalg.pinv(weighted.T @ design) @ (weighted.T @ added))
    information, gradient = rest.T @ (rest * variances[:, None]), rest.T @ (has_left - chances)
    # Directions with less information than one leaver are left out: the test does not hold there.
    sizes, directions = np.linalg.eigh(information)
    kept = sizes >= 1
    statistic = np.sum((gradient @ directions[:, kept]) ** 2 / sizes[kept])
    return max(float(chi2.logsf(statistic, kept.sum())), -statistic) if kept.any() else 0.0
