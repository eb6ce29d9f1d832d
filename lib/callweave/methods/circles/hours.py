"""Learn from a log when households, friends and colleagues call, and tell their ties apart by it.

Each tie is taken to follow one of three weekly profiles, which are fitted as a mixture by
expectation-maximisation. No clock time or weekday is assumed: the day begins at the log's quietest
hour. A profile is home's if it comes late in the waking day, and work's if it comes early or has a
day off. A log need not have every kind.

A tie's calls are known only by the hours of the week in which there was one, as 168 bits.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import logsumexp

from callweave.linalg.jit import kernel
from callweave.linalg.threads import over_rows

KINDS = ("home", "social", "work")
HOME, SOCIAL, WORK = range(3)
HOURS_IN_WEEK = 168
HOURS_PER_WORD = 56  # three 64-bit integers hold a week
WORDS = HOURS_IN_WEEK // HOURS_PER_WORD
BANDS = 25  # of the number of calls, each √2 times the last
FEW_CALLS = 30  # up to here, two calls seldom share an hour of the week
SAMPLED_TIES = 25_000
ROUNDS = 80
QUIET_HOURS = 5
AWAKE = 0.25  # of the average hour's calls
EARLY, LATE = 0.43, 0.6  # mean times of a profile's calls, in a waking day from 0 to 1
DAY_OFF = 0.6  # of a usual day's calls


class Profiles(NamedTuple):
    """A row for each of the three profiles."""

    by_hour: NDArray  # the share of its calls in each hour of the week
    by_band: NDArray  # its share of the ties in each band of calls

    def chances(self, hours: NDArray, calls: NDArray) -> NDArray[np.float32]:
        """Return the probability of each of `KINDS` (a row) for each tie (a column)."""
        by_profile, kinds = self.chances_by_profile(hours, calls), self.kinds()
        return np.array([by_profile[kinds == kind].sum(axis=0) for kind in range(len(KINDS))])

    def kinds(self) -> NDArray:
        """Return each profile's position in `KINDS`, judged by its shape."""
        lateness = self.by_hour @ _lateness(self.by_hour.mean(axis=0))
        by_day = self.by_hour.reshape(-1, 7, 24).sum(axis=2)
        by_day = by_day / by_day.mean(axis=0)  # a month has five of some weekdays
        has_day_off = by_day.min(axis=1) < DAY_OFF * np.median(by_day, axis=1)
        return np.select([lateness > LATE, (lateness < EARLY) | has_day_off], [HOME, WORK], SOCIAL)

    def chances_by_profile(self, hours: NDArray, calls: NDArray) -> NDArray[np.float32]:
        # A busy tie fills many hours, so each hour is a yes or a no, and not a count.
        expected = 2 ** (np.arange(BANDS) / 2)[:, None, None] * self.by_hour.T
        log_odds = expected + np.log(-np.expm1(-expected))
        chances = np.empty((len(KINDS), len(calls)), np.float32)
        terms = hours, _band(calls), log_odds, np.log(self.by_band), chances
        over_rows(lambda rows: _fill_chances(*terms, rows.start, rows.stop), len(calls))
        return chances


def has_times(hours: NDArray) -> bool:
    """Dates without times put every call in one hour of the day, or two if the clocks change."""
    by_hour = _as_rows(hours[:: 1 + len(hours) // SAMPLED_TIES]).sum(axis=0)
    used = np.flatnonzero(by_hour.reshape(7, 24).sum(axis=0))
    return len(used) > 2 or (len(used) == 2 and used[1] - used[0] not in (1, 23))


def fit_profiles(hours: NDArray, calls: NDArray) -> Profiles | None:
    """Return the profiles, or None if the ties' hours differ no more than chance makes them."""
    sampled = np.flatnonzero(hours.any(axis=1))
    sampled = sampled[:: 1 + len(sampled) // SAMPLED_TIES]
    hours, calls = hours[sampled], calls[sampled]
    is_light = calls <= max(FEW_CALLS, np.median(calls))
    seen, bands = _as_rows(hours[is_light]), _band(calls)
    overall = (seen.sum(axis=0) + 1) / (seen.nnz + HOURS_IN_WEEK)
    lateness = _lateness(overall)
    by_hour = overall * np.array(
        [0.3 + (lateness > 2 / 3), 1 + 0 * lateness, 0.3 + (lateness < 0.5)]
    )
    fitted = Profiles(by_hour / by_hour.sum(axis=1, keepdims=True), np.ones((len(KINDS), BANDS)))
    for _ in range(ROUNDS):
        chances = fitted.chances_by_profile(hours, calls)
        # A week of imagined calls at the usual hours steadies a profile that few ties follow.
        by_hour = (seen.T @ chances.T[is_light]).T + HOURS_IN_WEEK * overall
        by_band = np.array([np.bincount(bands, row, BANDS) + 1 for row in chances])
        fitted = Profiles(
            by_hour / by_hour.sum(axis=1, keepdims=True), by_band / by_band.sum(axis=0)
        )
    mixed = seen @ np.log(fitted.by_hour / overall).T + np.log(fitted.by_band.T)[bands[is_light]]
    if logsumexp(mixed, axis=1).sum() < fitted.by_hour.size:  # Akaike's criterion
        return None
    return fitted if (fitted.kinds() != SOCIAL).any() else None


def _lateness(by_hour: NDArray) -> NDArray:
    """For each hour of the week, the share of the day's waking hours that have gone by."""
    day = by_hour.reshape(7, 24).sum(axis=0)
    dawn = np.argmin(np.convolve(np.tile(day, 3), np.ones(QUIET_HOURS), "same")[24:48])
    waking = np.minimum(np.roll(day, -dawn) / (AWAKE * day.mean()), 1)
    return np.tile(np.roll((np.cumsum(waking) - waking / 2) / waking.sum(), dawn), 7)


def _band(calls: NDArray) -> NDArray:
    return np.minimum(np.rint(2 * np.log2(np.maximum(calls, 1))), BANDS - 1).astype(np.uint8)


def _as_rows(hours: NDArray) -> csr_array:
    """A row for each tie, with 1 for each hour of the week in which it had a call."""
    bits = hours[:, :, None] >> np.arange(HOURS_PER_WORD) & 1
    return csr_array(bits.reshape(len(hours), HOURS_IN_WEEK).astype(bool)).astype(float)


@kernel
def _fill_chances(
    hours: NDArray,
    bands: NDArray,
    log_odds: NDArray,
    log_priors: NDArray,
    chances: NDArray,
    first: int,
    end: int,
) -> None:
    """The three profiles' sums are held in scalars, which keeps them in registers."""
    for tie in range(first, end):
        band = bands[tie]
        a, b, c = log_priors[0, band], log_priors[1, band], log_priors[2, band]
        for word in range(WORDS):
            bits = hours[tie, word]
            while bits:
                hour = word * HOURS_PER_WORD + trailing_zeros(bits)
                a += log_odds[band, hour, 0]
                b += log_odds[band, hour, 1]
                c += log_odds[band, hour, 2]
                bits &= bits - 1
        most = max(a, b, c)
        a, b, c = np.exp(a - most), np.exp(b - most), np.exp(c - most)
        total = a + b + c
        chances[0, tie], chances[1, tie], chances[2, tie] = (
            a / total,
            b / total,
            c / total,
        )
