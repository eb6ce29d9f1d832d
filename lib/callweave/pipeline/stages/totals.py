"""The totals of the log that several stages declare."""

import math
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import Column
from pyspark.sql import functions as F

from callweave.ingest.equipment import HANDSET_BITS, HANDSET_MASK, HANDSET_PURPOSES
from callweave.ingest.log import CallLog
from callweave.ingest.period import Period
from callweave.ingest.rules import ACCEPTED, UNANSWERED
from callweave.ingest.totals import CALLS_AND_PARTS, ByNumber, ByPair, millionths, times
from callweave.linalg.lookup import HashIndex
from callweave.methods.circles import hours
from callweave.methods.circles.calendar import DAYS_PER_WORD, MAX_WORDS, day_columns

HOUR_COLUMNS = [f"hours_{word}" for word in range(hours.WORDS)]
HANDSET_COLUMNS = ["first_handset", "last_handset"]
NIGHT_BEGINS, NIGHT_ENDS = 19, 7  # o'clock, as in bandicoot (de Montjoye et al., 2016)
USUAL_DAY_WORDS = 2  # for a log of unknown length: four months


def is_night(hour_of_week: Column) -> Column:
    """Return 1 for an hour of the evening or the night, and 0 for others."""
    return (~(hour_of_week % 24).between(NIGHT_ENDS, NIGHT_BEGINS - 1)).cast("int")


TALKING_TIME = ByPair(
    "microseconds", lambda duration: millionths(duration), each_way=True, outcomes=CALLS_AND_PARTS
)
MISSED = ByPair("unanswered", times, each_way=True, outcomes=[UNANSWERED])


def handsets(log: CallLog) -> list[ByNumber]:
    """Declare each number's `first_handset` and `last_handset`, if the log names handsets.

    The day stands in the bits above the handset's code. So the least and the greatest value will
    do, which cost far less than a set.
    """

    def dated(handset: Column, day: Column) -> Column:
        days = F.coalesce(F.pmod(day, F.lit(2 ** (63 - HANDSET_BITS))), F.lit(0))
        return F.shiftleft(days.cast("long"), HANDSET_BITS) + handset

    return [
        ByNumber(
            name,
            of_caller=lambda caller_imei, day: dated(caller_imei, day),
            of_callee=lambda callee_imei, day: dated(callee_imei, day),
            combine=combine,
            outcomes=(ACCEPTED, UNANSWERED),
            holds_handset=True,
        )
        for name, combine in zip(HANDSET_COLUMNS, (F.min, F.max), strict=True)
        if any(map(log.has, HANDSET_PURPOSES))
    ]


def handsets_by_row(lines: pa.Table | None, index: HashIndex) -> NDArray[np.int64]:
    """Return the codes of each row's first and last handset, or 0, from any table by `node`."""
    handsets = np.zeros((len(index) + 1, 2), np.int64)  # An unknown node lands in the spare row.
    if lines:
        columns = [lines[name].fill_null(0).to_numpy() for name in HANDSET_COLUMNS]
        handsets[index.rows(lines["node"])] = np.column_stack(columns) & HANDSET_MASK
    return handsets[:-1]


def hours_of_week() -> list[ByPair]:
    """Declare a bit for each hour of the week in which a pair had a call, from 00:00 on Monday."""

    def bits_of(word: int) -> ByPair:
        first, size = word * hours.HOURS_PER_WORD, hours.HOURS_PER_WORD
        return ByPair(
            HOUR_COLUMNS[word], lambda hour_of_week: _bit(hour_of_week - first, size), F.bit_or
        )

    return list(map(bits_of, range(hours.WORDS)))


def days(words: int) -> list[ByPair]:
    """Declare a bit for each day on which a pair had a call, as a `Calendar` reads them."""

    def bits_of(word: int, name: str) -> ByPair:
        first, cycle = word * DAYS_PER_WORD, F.lit(words * DAYS_PER_WORD)
        return ByPair(name, lambda day: _bit(F.pmod(day, cycle) - first, DAYS_PER_WORD), F.bit_or)

    return [bits_of(*word) for word in enumerate(day_columns(words))]


def day_words_for(period: Period) -> int:
    """Return the number of words that should hold the days of a period."""
    if not (period.since and period.before):
        return USUAL_DAY_WORDS
    words = math.ceil(((period.before - period.since).days + 1) / DAYS_PER_WORD)
    return min(words, MAX_WORDS)


def messages(log: CallLog) -> list[ByPair]:
    """Declare a pair's messages each way, unless the log has no column that could mark one."""
    total = ByPair(
        "messages", lambda is_message, calls: is_message.cast("int") * times(calls), each_way=True
    )
    return [total] if any(map(log.has, ("type", "direction", "sent", "delivered"))) else []


def columns_of(totals: Iterable[ByPair]) -> list[str]:
    """Return the columns that these totals add to a pair."""
    return [name for total in totals for name in total.aggregates()]


def _bit(place: Column, size: int) -> Column:
    value = F.call_function("shiftleft", F.lit(1).cast("long"), place)
    return F.when(place.between(0, size - 1), value)
