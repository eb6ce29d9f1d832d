"""Everything that detection knows about a column, each fact worked out once and only if asked."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from statistics import median
from typing import Literal

from callweave.ingest.containers.sample import Sample
from callweave.ingest.detect import spelling, words
from callweave.ingest.detect.headers import canonical_name, names_for_message, words_of
from callweave.ingest.detect.parties import is_phone_number, unwrap_party

# How a column spells times: a date with its time of day, a date alone, or a time of day alone.
TimeForm = Literal["moment", "date", "clock"]
VALUES_TRIED = 60  # A costly test is tried on so many, evenly spaced.
ROWS_POOLED = 2000
MIN_ROWS = 8  # Fewer show no pattern.
MAX_LEGS = 4
MAX_WORDS = 40  # A column with more distinct values is no direction, type or status.
DAY, HOUR, SHORTEST_SLOT = 86400, 3600, 300


@dataclass(eq=False)
class Column:
    """One column of the sampled rows.

    Attributes:
        at: Its index.
        name: Its heading, or its number from 1 if the file has none.
        cells: Its text in each row. The cells of different columns line up.
        is_partition: Whether it comes from a folder such as `direction=in/`.
    """

    at: int
    name: str
    cells: list[str]
    is_partition: bool = False

    def __str__(self) -> str:
        return names_for_message([self.name]) if self.is_named else f"column {self.at + 1}"

    # Its name

    @cached_property
    def is_named(self) -> bool:
        """Whether it has a heading."""
        return bool(self.name) and not self.name.isdigit()

    @cached_property
    def canonical(self) -> str:
        """Its heading without case, accents, punctuation or unit."""
        return canonical_name(self.name)

    @cached_property
    def words(self) -> set[str]:
        """The words of its heading."""
        return set(words_of(self.name))

    def says(self, *hints: str) -> bool:
        """Tell whether its heading has a word from any of these lists of `vocabulary`."""
        return any(name_says(self.name, listed) for listed in hints)

    # Its values

    @cached_property
    def values(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell.lower() not in spelling.EMPTY]

    @cached_property
    def tried(self) -> list[str]:
        """A few of the values, evenly spaced."""
        return self.values[:: len(self.values) // VALUES_TRIED + 1]

    @cached_property
    def lower(self) -> list[str]:
        """The cells in lower case, as words are compared."""
        return [cell.lower() for cell in self.cells]

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each value occurs, in lower case."""
        return Counter(value.lower() for value in self.values)

    @property
    def filled(self) -> float:
        """The share of its cells that are not empty."""
        return len(self.values) / max(len(self.cells), 1)

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Tell whether nine in ten of its values pass a test."""
        return mostly(self.tried, test)

    def share(self, pattern: str) -> float:
        """Return the share of its values that match a pattern of `words`."""
        matching = (n for value, n in self.counts.items() if words.value_matches(value, pattern))
        return sum(matching) / max(self.counts.total(), 1)

    @cached_property
    def counts_rows(self) -> bool:
        """Whether its values rise by one from row to row."""
        if len(self.values) < MIN_ROWS / 2 or not all(map(str.isdecimal, self.values)):
            return False
        numbers = [int(value) for value in self.values if len(value) < 19]
        return mostly(list(pairwise(numbers)), lambda pair: pair[1] == pair[0] + 1)

    @cached_property
    def numbers_calls(self) -> bool:
        """Whether its values rise and each has a few rows at most, as the id of a call's legs."""
        keys = [(len(value), value) for value in self.values]
        is_brief = len(keys) >= 5 * MIN_ROWS and max(self.counts.values()) <= MAX_LEGS
        return is_brief and mostly(list(pairwise(keys)), lambda pair: pair[0] <= pair[1])

    def follows_from(self, other: "Column") -> bool:
        """Tell whether it is the same wherever another column is, as a town is for a number."""
        rows = [
            (key, cell) for key, cell in zip(other.ids, self.cells, strict=True) if key and cell
        ]
        keys = len({key for key, _ in rows})
        return len(rows) - keys >= MIN_ROWS / 2 and len(set(rows)) == keys

    # As ids

    @cached_property
    def ids(self) -> list[str]:
        """The id in each cell. A phone number keeps its last digits, so that prefixes drop out."""
        return [re.sub(r"\D", "", v)[-7:] if is_phone_number(v) else v for v in self.parties]

    @cached_property
    def parties(self) -> list[str]:
        """Each cell without the name or the address that surrounds a number."""
        return [unwrap_party(c) if c.lower() not in spelling.EMPTY else "" for c in self.cells]

    @cached_property
    def distinct(self) -> set[str]:
        """Its distinct ids."""
        return set(self.ids) - {""}

    @cached_property
    def kinds(self) -> dict[str, float]:
        """The share of its ids that is of each kind that `kind_of` tells apart."""
        counts = Counter(map(kind_of, filter(None, self.parties)))
        return {kind: count / counts.total() for kind, count in counts.items()}

    def share_of(self, *kinds: str) -> float:
        """Return the share of its ids that are of any of these kinds."""
        return sum(self.kinds.get(kind, 0) for kind in kinds)

    # As amounts

    @cached_property
    def amounts(self) -> list[float | None]:
        """The number in each cell, with 1:30 as 90. All are None unless most cells have one."""
        if not self.mostly(spelling.is_amount):
            return [None] * len(self.cells)
        return [spelling.parse_duration(cell) for cell in self.cells]

    @cached_property
    def positive(self) -> list[float]:
        """Its amounts above zero, sorted."""
        return sorted(amount for amount in self.amounts if amount and amount > 0)

    @property
    def typical(self) -> float:
        """The median of those, or 0."""
        return median(self.positive) if self.positive else 0

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds amounts, and none has a fraction."""
        return bool(self.positive) and all(amount % 1 == 0 for amount in self.positive)

    def is_zero(self, row: int) -> bool:
        """Tell whether a row's amount is written as zero, or as the -1 of an unanswered call."""
        return (amount := self.amounts[row]) is not None and amount <= 0

    # As times

    @cached_property
    def time_form(self) -> TimeForm | None:
        """How it spells times, or None if its values alone do not show that it holds any."""
        if self.mostly(lambda value: re.fullmatch(spelling.TIME_OF_DAY, value)):
            return "clock"
        if not are_starts([v for v in self.tried if not spelling.is_no_time(v)]):
            return None
        has_time = any(time % DAY for time in self._seconds(self.tried) if time)
        return "moment" if has_time else "date"

    @cached_property
    def times(self) -> list[float | None]:
        """The seconds of each of the first rows' times, of which only differences have meaning."""
        return self._seconds(self.cells[: 2 * VALUES_TRIED])

    @cached_property
    def is_exact(self) -> bool:
        """Whether it holds times to the second."""
        return any(time % 60 for time in self._seconds(self.tried) if time)

    @property
    def is_finer_than_slots(self) -> bool:
        """Whether its times are those of calls. Totals are by a slot, such as the hour."""
        return any(time % SHORTEST_SLOT for time in self._seconds(self.tried) if time)

    def seconds_after(self, other: "Column") -> list[float | None]:
        """Return by how long its time follows another column's, in each of the first rows."""
        wraps = "clock" in (self.time_form, other.time_form)
        gaps = (a - b if a and b else None for a, b in zip(self.times, other.times, strict=True))
        return [gap % DAY if wraps and gap is not None else gap for gap in gaps]

    def _seconds(self, texts: Sequence[str]) -> list[float | None]:
        clock = spelling.clock_of(self.tried)
        order = spelling.date_order_of(self.tried)
        return [spelling.parse_time(text, clock, order) for text in texts]


def profile(samples: Sequence[Sample]) -> list[Column]:
    """Pool the first rows of files that have the same columns, and return those columns."""
    shape, rows = samples[0].shape, max(ROWS_POOLED // len(samples), 1)
    return [
        Column(at, name, [c for s in samples for c in s.column(at)[:rows]], at >= shape.width)
        for at, name in enumerate(shape.columns)
    ]


@lru_cache(2**14)
def name_says(name: str, hints: str) -> bool:
    """Tell whether a heading has a word from a list of `vocabulary`."""
    own = words_of(name)
    joined = "".join(own)
    return any(
        "".join(words_of(hint)) in (joined if hint.endswith("*") else own) for hint in hints.split()
    )


def mostly(items: Sequence, test: Callable, share: float = 0.9) -> bool:
    """Tell whether more than `share` of the items pass a test. False if there are none."""
    return sum(bool(test(item)) for item in items) > share * len(items)


def kind_of(party: str) -> str:
    """Classify an id as a phone number, an extension, a code (some digits) or a word."""
    if is_phone_number(party):  # A handset's or a SIM card's number is longer.
        return "code" if party.isdigit() and len(party) > 14 and party[0] != "0" else "phone number"
    return "extension" if party.isdigit() else "code" if re.search(r"\d", party) else "word"


def are_starts(values: Sequence[str]) -> bool:
    """Tell whether values are times, as opposed to phone numbers or amounts.

    Dates written out count, and so do digits such as 20260125210405. Unix times look like phone
    numbers, so they count only if they span less than about a year, and rise or rarely repeat.
    """
    unix_time = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?")
    if mostly(values, unix_time.fullmatch):
        seconds = [int(value[:10]) for value in values if unix_time.fullmatch(value)]
        varied = len(set(seconds)) / len(seconds)
        is_ordered = sorted(seconds) in (seconds, seconds[::-1])
        return varied > (0.4 if is_ordered else 0.9) and max(seconds) - min(seconds) < 350 * DAY
    if spelling.clock_of(values) == "digits":
        return mostly(values, lambda value: spelling.is_timestamp(value, "digits"))
    return mostly(
        values, lambda v: not re.match(spelling.BARE_NUMBER, v) and spelling.is_timestamp(v)
    )
