"""Choose the columns of the caller and the callee, by their names and their values together.

Every ordered pair of columns is a candidate. Its score adds up how well the two names fit, whether
the values are of one kind, and how many values the columns share.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from callweave.errors import InputError
from callweave.ingest.detect import headerless, headers
from callweave.ingest.detect.headers import PARTIES
from callweave.ingest.detect.parties import is_phone_number, unwrap_party
from callweave.ingest.detect.party_vocabulary import (
    HINT_SCORE,
    NUMBER_WORDS,
    USUAL_SCORE,
    party_score,
)
from callweave.ingest.detect.sample import Sample

# The weights of the values in a pair's score. A column name scores up to 3. Values of different
# kinds outweigh that, and shared values decide between names that are about equally good.
LIKENESS_WEIGHT, MISMATCH_PENALTY, OVERLAP_WEIGHT = 2.0, 2.0, 0.9
# Two pairs whose scores differ by less than this are too close to choose between silently.
MIN_SCORE_GAP = 0.25
# Two columns whose likeness is below this hold different kinds of value.
MIN_LIKENESS = 0.2
# Fewer rows than this are no evidence, and the ids that two columns share must exceed it.
MIN_ROWS = 3
NUMBER_KINDS = ("phone number", "extension")


@dataclass(frozen=True)
class _Column:
    """A column that may hold a party.

    Attributes:
        at: The column's index.
        values: The id in each sampled row, or an empty string.
    """

    at: int
    values: list[str]

    @cached_property
    def distinct(self) -> set[str]:
        """The distinct ids. Phone numbers keep their last 8 digits, so prefixes do not matter."""
        return {re.sub(r"\D", "", v)[-8:] if is_phone_number(v) else v for v in self.values} - {""}

    @cached_property
    def kinds(self) -> dict[str, float]:
        """The share of the non-empty values that is of each kind, such as phone number or word."""
        counts = Counter(map(_kind_of, filter(None, self.values)))
        return {kind: count / counts.total() for kind, count in counts.items()}

    def share_of(self, *kinds: str) -> float:
        """Return the share of the non-empty values that are of any of these kinds."""
        return sum(self.kinds.get(kind, 0) for kind in kinds)


@dataclass(frozen=True)
class _ColumnPair:
    """A choice of two columns as the caller and the callee.

    Attributes:
        columns: The caller's column and the callee's.
        name_scores: How well each column's name suits its role, from `party_score`.
    """

    columns: tuple[_Column, _Column]
    name_scores: tuple[float, float]

    @cached_property
    def likeness(self) -> float:
        """How far the two columns hold the same kinds of value, from 0 to 1.

        Extensions call full numbers, so those two kinds count as nearly the same.
        """
        a, b = self.columns
        if not (a.kinds and b.kinds):
            return float(a.kinds == b.kinds)
        same = sum(min(share, b.share_of(kind)) for kind, share in a.kinds.items())
        return max(same, 0.85 * min(a.share_of(*NUMBER_KINDS), b.share_of(*NUMBER_KINDS)))

    @cached_property
    def overlap(self) -> float:
        """The share of distinct ids found in both columns, relative to the one with fewer."""
        a, b = (column.distinct for column in self.columns)
        return len(a & b) / max(min(len(a), len(b)), 1)

    @cached_property
    def score(self) -> float:
        """The evidence for this pair from its names and its values. The highest score wins."""
        by_values = LIKENESS_WEIGHT * self.likeness + OVERLAP_WEIGHT * self.overlap
        return sum(self.name_scores) + by_values - MISMATCH_PENALTY * (self.likeness < MIN_LIKENESS)

    @property
    def is_possible(self) -> bool:
        """Whether the two columns could be the parties at all.

        Two usual names, such as `caller` and `callee`, are enough. Vaguer names need support from
        the values. If a name says nothing, both columns must hold mostly phone numbers, or share
        many ids.
        """
        a, b = self.columns
        if min(self.name_scores) >= USUAL_SCORE:
            return True
        if a.kinds and not _differ(a, b):  # both columns hold the same party
            return False
        if all(self.name_scores):
            # Words that never occur in the other column are labels, such as a kind of line.
            are_labels = not self.overlap and max(c.share_of("word") for c in self.columns) > 0.9
            return not are_labels and (
                self.likeness >= MIN_LIKENESS or min(self.name_scores) >= HINT_SCORE
            )
        are_numbers = min(column.share_of("phone number") for column in self.columns) > 0.6
        are_shared = self.overlap > 0.3 and len(a.distinct & b.distinct) > MIN_ROWS
        # If neither name says anything, the column on the left is taken for the caller.
        return (any(self.name_scores) or a.at < b.at) and (are_numbers or are_shared)


def party_columns(sample: Sample, named: dict[str, int]) -> tuple[dict[str, int], list[str]]:
    """Choose the columns that hold the caller and the callee.

    Args:
        sample: A sample with named columns.
        named: The column index of each role that the settings give.

    Returns:
        The column index of `caller` and `callee`, and notes for the user. Both are empty if no pair
        of columns is plausible.

    Raises:
        InputError: Two pairs score about the same under unusual names, or the best pair has phone
            numbers in one column and words in the other.
    """
    if PARTIES.keys() <= named.keys():
        return {role: named[role] for role in PARTIES}, []
    candidates = [_candidates(sample, role, named) for role in PARTIES]
    pairs = [
        _ColumnPair((caller, callee), (caller_score, callee_score))
        for (caller, caller_score), (callee, callee_score) in product(*candidates)
        if caller.at != callee.at
    ]
    pairs = sorted((pair for pair in pairs if pair.is_possible), key=lambda pair: -pair.score)
    if not pairs:
        return {}, []
    best = pairs[0]
    _check_one_kind(sample, best)
    notes = _notes_on_runner_up(sample, best, pairs[1:])
    if min(best.name_scores) < USUAL_SCORE and not any(best.name_scores):
        notes.append(
            f"No column name identifies the parties, so the values decided: "
            f"{_describe_pair(sample, best)}. To choose otherwise: {_flags(sample, best)}"
        )
    return dict(zip(PARTIES, (column.at for column in best.columns), strict=True)), notes


def _candidates(sample: Sample, role: str, named: dict[str, int]) -> list[tuple[_Column, float]]:
    """Return the columns that could be the `role`, caller or callee, each with its name's score.

    `named` holds the column index of each role that the settings give.
    """
    scores = {
        at: score
        for at, column_name in enumerate(sample.shape.columns)
        if at not in named.values() and (score := party_score(column_name, role)) is not None
    }
    columns = [
        (_Column(at, list(map(unwrap_party, sample.column(at)))), score)
        # A column named in the settings is the only candidate, and outscores any name.
        for at, score in ({named[role]: USUAL_SCORE + 1} if role in named else scores).items()
    ]
    database_keys = _keys_beside_numbers(sample)
    return [
        (column, score)
        for column, score in columns
        if score >= USUAL_SCORE or (_holds_ids(column) and column.at not in database_keys)
    ]


def _keys_beside_numbers(sample: Sample) -> set[int]:
    """Return the indexes of columns such as `user_id`, if two other columns hold phone numbers.

    Beside real numbers, such columns are a database's keys and should not be taken for the parties.
    """
    name_words = list(map(headers.words_of, sample.shape.columns))
    keys = {at for at, words in enumerate(name_words) if words[-1:] == ("id",)}
    others = (
        at
        for at, words in enumerate(name_words)
        if at not in keys and set(words) & set(NUMBER_WORDS.split())
    )
    with_numbers = sum(headerless.mostly(sample.values(at)[:50], is_phone_number) for at in others)
    return keys if with_numbers >= len(PARTIES) else set()


def _holds_ids(column: _Column) -> bool:
    """Tell whether a column could hold ids: it is mostly filled, not with times or nested data."""
    filled = list(filter(None, column.values))
    if 2 * len(filled) <= len(column.values) or filled[0].startswith(("{", "[")):
        return False
    return not headerless.are_starts(filled[:50])


def _kind_of(party: str) -> str:
    """Classify an id as a phone number, an extension, a code (some digits) or a word."""
    if is_phone_number(party):
        return "phone number"
    return "extension" if party.isdigit() else "code" if re.search(r"\d", party) else "word"


def _differ(a: _Column, b: _Column) -> bool:
    """Tell whether two columns hold different parties in over a tenth of the rows.

    Only the last seven characters are compared, so that one number written with and without a
    prefix, as in columns of the dialled and the called number, counts as the same.
    """
    pairs = zip(a.values, b.values, strict=True)
    return sum(x[-7:] != y[-7:] for x, y in pairs) > 0.1 * len(a.values)


def _check_one_kind(sample: Sample, best: _ColumnPair) -> None:
    """Refuse a pair with words in one column and phone numbers in the other.

    Under a name such as `Destination`, the words are tariff zones, towns or contacts' names. The
    user can still choose that column with a setting.
    """
    for role, column, other, name_score in zip(
        PARTIES, best.columns, best.columns[::-1], best.name_scores, strict=True
    ):
        words_face_numbers = column.share_of("word") > 0.9 and other.share_of("phone number") > 0.9
        if (
            words_face_numbers
            and name_score <= USUAL_SCORE + 0.5
            and len(column.values) >= MIN_ROWS
        ):
            names = sample.shape.columns
            raise InputError(
                f"{sample.place}: by its name, {names[column.at]} is {PARTIES[role]}, but it holds "
                f"words where {names[other.at]} holds numbers. Name the right column, or this one "
                f"all the same, with --set columns.{role}=NAME"
            )


def _notes_on_runner_up(sample: Sample, best: _ColumnPair, others: list[_ColumnPair]) -> list[str]:
    """Warn of, or refuse, a different pair of columns that scores almost as well as the best.

    If the best pair has usual names, it wins and a note names the other. Otherwise an `InputError`
    asks the user to choose.
    """
    for rival in others:
        is_other = any(map(_differ, best.columns, rival.columns))
        if is_other and best.score - rival.score < MIN_SCORE_GAP:
            both = f"{_describe_pair(sample, best)}, or {_describe_pair(sample, rival)}"
            if min(best.name_scores) < USUAL_SCORE:
                raise InputError(
                    f"{sample.place}: the calls could go {both}. Choose with "
                    f"{_flags(sample, best)} or {_flags(sample, rival)}"
                )
            flags = _flags(sample, rival)
            return [f"The calls could go {both}. The first was taken; for the second: {flags}"]
    return []


def _describe_pair(sample: Sample, pair: _ColumnPair) -> str:
    """Return "from A to B" with the names of a pair's two columns, for a message."""
    first, second = (headers.names_for_message([sample.shape.columns[c.at]]) for c in pair.columns)
    return f"from {first} to {second}"


def _flags(sample: Sample, pair: _ColumnPair) -> str:
    """Return the `--set` flags that choose this pair of columns as the parties."""
    names = (sample.shape.columns[column.at] for column in pair.columns)
    return " ".join(headers.flag_for(role, name) for role, name in zip(PARTIES, names, strict=True))
