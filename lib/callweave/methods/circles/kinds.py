"""Give each tie its probability of lying within a household, a workplace, or neither.

When households call differs between populations, so nothing is assumed about it. Two things are
assumed, which hold in real logs: partners are among each other's most regular contacts, and they
stay in contact on days off, when colleagues do not. Those give each tie a prior. What every other
clue says about households is then learnt from the log at hand, by expectation-maximisation with
that prior held fixed, as Fellegi and Sunter's record linkage learns without labels. The design is
the project's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, softmax
from scipy.stats import betabinom, binom

from callweave.linalg.threads import over_rows
from callweave.methods.circles import hours
from callweave.methods.circles.calendar import Calendar

KINDS = ("home", "social", "work")
HOME, SOCIAL, WORK = range(3)
# How likely contact is on a day off, against another day. The first is measured on the couples of
# the Friends and Family study (Aharony et al., 2011), and the second on the close colleagues of
# email-eu-core (Paranjape et al., 2017), who vary around it as a beta of that concentration does.
PARTNERS_ON_DAYS_OFF = 0.65
COLLEAGUES_ON_DAYS_OFF, COLLEAGUES_CONCENTRATION = 0.09, 10
# A weekly profile is a workplace's if it has under this share of its usual calls on days off.
RESTING_SHARE = 0.5
# Ties that differ only by chance have a variance of calls equal to the mean. Real ones have tens of
# times that.
MIN_DISPERSION = 2
ROUNDS = 60  # of expectation-maximisation
# A clue is taken to say nothing, with the weight of so many ties. The manner of calling is a weak
# clue, and what a small log seems to say about it loses more real couples than it finds.
PSEUDO_TIES, PSEUDO_TIES_OF_MANNER = 50, 1000
CALL_BANDS = 7  # Manners are compared among ties with as many calls, to within a factor of two.
LENGTH_BANDS = 12  # of the mean length of a call, each twice the last
LEAST_CHANCE = 1e-6


class Contact(NamedTuple):
    """How the two ends of each tie were in contact. Each array has an entry for each tie.

    Attributes:
        calls: The number of calls and messages.
        days: The number of days with any.
        days_off: How many of those were days off.
        hours: The bits of the hours of the week with any, as in `hours`.
        length: The `length_band` of its calls.
        messages: How many of the two ends sent a message.
    """

    calls: NDArray[np.int32]
    days: NDArray[np.int16]
    days_off: NDArray[np.int16]
    hours: NDArray[np.int64]
    length: NDArray[np.int8]
    messages: NDArray[np.int8]

    @classmethod
    def blank(cls, ties: int) -> "Contact":
        """Return the record of so many ties without any contact."""
        return cls(
            calls=np.zeros(ties, np.int32),
            days=np.zeros(ties, np.int16),
            days_off=np.zeros(ties, np.int16),
            hours=np.zeros((ties, hours.WORDS), np.int64),
            length=np.zeros(ties, np.int8),
            messages=np.zeros(ties, np.int8),
        )

    def of(self, ties: NDArray | slice) -> "Contact":
        """Return the record of some of the ties."""
        return Contact._make(column[ties] for column in self)


class _Clues(NamedTuple):
    """What is known of some ties: their `contact`, `closeness`, and `_same_place`."""

    contact: Contact
    closeness: NDArray
    same_place: NDArray


class _Clue(NamedTuple):
    """A clue with few values, such as whether both ends of a tie sent messages.

    Attributes:
        strata: For each tie, the class of the ties that it is compared with.
        values: Each tie's value.
        shape: The numbers of strata and of values.
        pseudo_ties: The weight of the assumption that the clue says nothing.
    """

    strata: NDArray
    values: NDArray
    shape: tuple[int, int]
    pseudo_ties: float


def length_band(seconds: NDArray, calls: NDArray) -> NDArray[np.int8]:
    """Put the mean length of each tie's calls in a logarithmic band, which is 0 if unknown."""
    mean = seconds / np.maximum(calls, 1)
    return np.minimum(np.frexp(np.ceil(mean))[1], LENGTH_BANDS - 1).astype(np.int8)


def why_too_thin(calendar: Calendar, sample: Contact) -> str | None:
    """Return the reason why a sample of ties cannot tell the kinds apart, if there is one."""
    if not len(calendar.days):
        return "the calls have no dates"
    if not calendar.weekdays.all():
        return "the calls do not cover a whole week"
    if not calendar.is_exact:
        return "the calls span more than five years, of which --period can choose a part"
    if not len(sample.days) or sample.calls.var() <= MIN_DISPERSION * sample.calls.mean():
        return "all pairs are in contact about equally often"
    return None


def kinds_of_ties(
    ends: tuple[NDArray, NDArray],
    contact: Contact,
    night_places: NDArray,
    calendar: Calendar,
    sample: NDArray,
) -> NDArray[np.float32]:
    """Return the probability of each of `KINDS` (a row) for each tie (a column).

    Args:
        ends: The two nodes of each tie.
        contact: How they were in contact.
        night_places: A number for the place where each node spends its nights, or 0 if unknown.
        sample: The positions of the ties to learn from, which all have a call.
    """
    usual = _most_days_with_anyone(ends, contact.days, len(night_places))

    def clues_of(ties: NDArray | slice) -> _Clues:
        u, v = (end[ties] for end in ends)
        closeness = contact.days[ties] / np.sqrt((usual[u] + 1) * (usual[v] + 1))
        return _Clues(contact.of(ties), closeness, _same_place(night_places[u], night_places[v]))

    def fill(ties: slice) -> None:
        home, work = model(clues_of(ties))
        probabilities[:, ties] = home, (1 - home) * (1 - work), (1 - home) * work

    model = _fit(clues_of(sample), calendar)
    probabilities = np.empty((len(KINDS), len(contact.calls)), np.float32)
    over_rows(fill, len(contact.calls))
    return probabilities


def confidence_in_kind(
    kind: int, probabilities: NDArray, elsewhere: NDArray, circles: NDArray, count: int
) -> NDArray:
    """Return the chance that most ties of each circle are of the kind that it was given.

    The ties of a household confirm each other, though m of them count only as the square root of
    m, since they share ends. Other circles are mixed, and get the mean of their ties' chances.

    Args:
        kind: The kind of all the circles.
        probabilities: The probability of each kind (a row) for each tie inside a circle.
        elsewhere: How many ends of each such tie are in a household without the other end. A person
            has only one, so each takes away half of the tie's chance of being within one.
        circles: The circle of each such tie.
        count: The number of circles.
    """
    ties = np.maximum(np.bincount(circles, minlength=count), 1)
    if kind == HOME:
        logs = [np.bincount(circles, np.log(np.maximum(p, 1e-3)), count) for p in probabilities]
        return softmax(logs / np.sqrt(ties), axis=0)[HOME]
    home, social, work = probabilities
    if_not_home = probabilities[kind] / np.maximum(social + work, LEAST_CHANCE)
    return np.bincount(circles, if_not_home * (1 - home * (1 - elsewhere / 2)), count) / ties


def _most_days_with_anyone(ends: tuple[NDArray, NDArray], days: NDArray, nodes: int) -> NDArray:
    """Return each node's days of contact with its most regular contact.

    The log shows few contacts of another operator's number, and to come first among few says
    little. So the figure is raised towards the usual one, the more the fewer contacts there are.
    """
    most, contacts = np.zeros(nodes, days.dtype), np.zeros(nodes)
    for end in ends:
        np.maximum.at(most, end, days)
        contacts += np.bincount(end[days > 0], minlength=nodes)
    usual = np.average(most, weights=np.maximum(contacts - 1, LEAST_CHANCE))
    return (most + np.maximum(usual - most, 0) / np.maximum(contacts, 1)).astype(np.float32)


def _same_place(first: NDArray, second: NDArray) -> NDArray:
    """Return 0 where a place is unknown, 1 where the two differ, and 2 where they are the same."""
    is_known = (first != 0) & (second != 0)
    return np.where(is_known, np.where(first == second, 2, 1), 0)


def _fit(sample: _Clues, calendar: Calendar) -> Callable[[_Clues], tuple[NDArray, NDArray]]:
    """Learn from a sample what each clue says.

    Returns:
        A function that gives ties their probability of being within a household, and that of being
        between colleagues if they are not.
    """
    is_personal = _fit_days_off(sample, calendar)
    profiles = hours.fit_profiles(sample.contact.hours, sample.contact.calls, calendar.is_day_off)
    is_work_profile = profiles.activity_on_days_off(calendar) < RESTING_SHARE

    def prior(clues: _Clues) -> NDArray:
        chance = clues.closeness * is_personal[clues.contact.days, clues.contact.days_off]
        return logit(np.maximum(chance, LEAST_CHANCE))

    def by_hours(clues: _Clues) -> tuple[NDArray, NDArray]:
        """Return each profile's posterior, and its likelihood up to a factor, for each tie."""
        posterior = profiles.probabilities(clues.contact.hours, clues.contact.calls)
        return posterior, posterior / profiles.priors(clues.contact.calls)

    likelihoods, log_odds = by_hours(sample)[1], prior(sample)
    at_home, elsewhere = _fit_mixtures(likelihoods, log_odds)
    log_odds = log_odds + np.log((at_home @ likelihoods) / (elsewhere @ likelihoods))
    tables = []
    for clue in _discrete_clues(sample):
        tables.append(_fit_table(clue, log_odds))
        log_odds = log_odds + tables[-1][clue.strata, clue.values]

    def model(clues: _Clues) -> tuple[NDArray, NDArray]:
        posterior, likelihoods = by_hours(clues)
        log_odds = prior(clues) + np.log((at_home @ likelihoods) / (elsewhere @ likelihoods))
        for table, clue in zip(tables, _discrete_clues(clues), strict=True):
            log_odds += table[clue.strata, clue.values]
        return expit(log_odds), is_work_profile @ posterior

    return model


def _discrete_clues(clues: _Clues) -> list[_Clue]:
    """List the place at night, the length of calls, and who sends messages."""
    bands = np.minimum(np.frexp(clues.contact.calls)[1], CALL_BANDS - 1)
    return [
        _Clue(np.minimum(clues.same_place, 1), clues.same_place, (2, 3), PSEUDO_TIES),
        _Clue(bands, clues.contact.length, (CALL_BANDS, LENGTH_BANDS), PSEUDO_TIES_OF_MANNER),
        _Clue(bands, clues.contact.messages, (CALL_BANDS, 3), PSEUDO_TIES_OF_MANNER),
    ]


def _fit_days_off(sample: _Clues, calendar: Calendar) -> NDArray:
    """Return the chance that a close tie is personal, indexed by its days and its days off.

    The share of personal ties is fitted, so a quiet weekend counts for little in a mobile
    operator's log, and a busy one counts for little in an institution's.
    """
    off = calendar.weekdays[calendar.is_day_off].sum()
    others, most_days = calendar.weekdays.sum() - off, len(calendar.days)
    partners, colleagues = (
        rate * off / (rate * off + others)
        for rate in (PARTNERS_ON_DAYS_OFF, COLLEAGUES_ON_DAYS_OFF)
    )
    days, days_off = np.ogrid[: most_days + 1, : most_days + 1]
    days_off = np.minimum(days_off, days)
    shape = COLLEAGUES_CONCENTRATION * np.array([colleagues, 1 - colleagues])
    log_ratios = binom.logpmf(days_off, days, partners) - betabinom.logpmf(days_off, days, *shape)
    # Someone who is in contact on more days off than partners are is no likelier to be a colleague.
    log_ratios = np.maximum.accumulate(log_ratios, axis=1)
    close = sample.contact.of(sample.closeness > 0.5)
    log_odds = 0.0
    for _ in range(ROUNDS):
        personal = expit(log_odds + log_ratios[close.days, close.days_off]).sum()
        log_odds = logit((personal + 1) / (len(close.days) + 2))
    return expit(log_odds + log_ratios)


def _fit_mixtures(likelihoods: NDArray, log_odds: NDArray) -> NDArray:
    """Fit each weekly profile's share of the households' ties, and its share of the others.

    Real ties have habits of their own, which a single profile for households would take for
    overwhelming evidence. Two mixtures of the same profiles can differ only so much.
    """
    prior = np.array([expit(log_odds), expit(-log_odds)])
    shares = np.full((2, len(likelihoods)), 1 / len(likelihoods))
    for _ in range(ROUNDS):
        totals = (prior * (shares @ likelihoods)).sum(axis=0)
        counts = shares * ((prior / totals) @ likelihoods.T)
        counts += PSEUDO_TIES * counts.sum(axis=0) / counts.sum() + LEAST_CHANCE
        shares = counts / counts.sum(axis=1, keepdims=True)
    return shares


def _fit_table(clue: _Clue, log_odds: NDArray) -> NDArray:
    """Fit what each value of a clue adds to the log odds of a household, in each stratum."""
    cells = np.ravel_multi_index((clue.strata, clue.values), clue.shape)
    shape = clue.shape

    def shares(weights: NDArray | None, pseudo_counts: NDArray | float) -> NDArray:
        counts = np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape) + pseudo_counts
        return counts / counts.sum(axis=1, keepdims=True)

    table, pseudo_counts = np.zeros(shape), clue.pseudo_ties * shares(None, LEAST_CHANCE)
    for _ in range(ROUNDS):
        at_home = expit(log_odds + table.flat[cells])
        table = np.log(shares(at_home, pseudo_counts) / shares(1 - at_home, pseudo_counts))
    return table
