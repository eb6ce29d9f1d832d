"""Compare each day of a log with the others, and a month with the last, to catch a changed export.

People's habits change slowly: how long they talk, how often they answer, and at what hours. The
way in which their numbers are written does not change at all. A jump in any of these is far more
likely a new unit, zone or filter in the system that writes the log.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from statistics import median
from typing import Any, NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F

from callweave.errors import InputError
from callweave.ingest.containers.listing import join_first_few
from callweave.ingest.ids import SHAPE_BITS
from callweave.ingest.quality import EPOCH, Count
from callweave.ingest.rules import ACCEPTED, UNANSWERED
from callweave.ingest.totals import times

SUMS = ("lengths", "log_length", "numbers", "digits", "pluses", "timed", "east", "north")
SCALE = 1000  # Fractions are summed as whole thousandths, so that the order of rows cannot matter.
MIN_ROWS = 20
STANDARD_ERRORS = 5  # A smaller difference may be chance, among a month's days and measures.
SPREAD_OF_LOG_LENGTH = 1.5  # about the standard deviation in real logs
Habits = dict[str, float]


class Limits(NamedTuple):
    """How far a measure may move: the ratios of lengths, the hours, and the share unanswered."""

    unlikely_ratio: float
    impossible_ratio: float
    hours: float
    unanswered: float


# One day may be New Year's, or that of a flood of automated calls. A whole month evens those out.
OF_A_DAY, OF_A_MONTH = Limits(5, 200, 5, 0.35), Limits(2.5, 25, 2.5, 0.2)


def habit_sums() -> list[Column]:
    """Return the aggregates named in `SUMS`, over a tally's rows."""
    length = F.when(
        F.col("duration") > 0, F.col("duration") / F.greatest(times(F.col("calls")), F.lit(1))
    )
    is_number = F.col("src_text").isNull() & F.col("dst_text").isNull()
    shapes = [F.col(f"{end}_code").bitwiseAND(2**SHAPE_BITS - 1) for end in ("src", "dst")]
    second = F.pmod("start", F.lit(86400))
    angle = second * (2 * math.pi / 86400)
    sums = [
        F.count(length),
        F.sum(F.floor(F.log(length) * SCALE)),
        F.count(F.when(is_number, 1)),
        F.sum(F.when(is_number, F.shiftright(shapes[0], 1) + F.shiftright(shapes[1], 1))),
        F.sum(F.when(is_number, shapes[0].bitwiseAND(1) + shapes[1].bitwiseAND(1))),
        F.count(second),
        *(F.sum(F.floor(wave(angle) * SCALE)) for wave in (F.cos, F.sin)),
    ]
    return [F.coalesce(c, F.lit(0)).cast("long").alias(n) for c, n in zip(sums, SUMS, strict=True)]


def check_habits(
    name: str, counts: Iterable[Count], previous: Mapping[str, Any] | None, *, may_refuse: bool
) -> tuple[Habits, list[str]]:
    """Return a log's habits for its manifest, and warnings of an unlikely day or month.

    Args:
        name: What messages call the log.
        counts: The tally's counts by outcome and day, with their `SUMS`.
        previous: The manifest of the run before, if any.
        may_refuse: Whether an impossible change is an error. Otherwise it is a warning too.

    Raises:
        InputError: The durations have changed by as much as a unit.
    """
    by_day = defaultdict[int | None, Counter[str]](Counter)
    for count in counts:
        if count["outcome"] in (ACCEPTED, UNANSWERED):
            unanswered = count["rows"] if count["outcome"] == UNANSWERED else 0
            by_day[count["day"]].update(
                {n: count[n] for n in (*SUMS, "rows")}, unanswered=unanswered
            )
    total = Counter[str]()
    for sums in by_day.values():
        total.update(sums)
    whole = _habits(total)
    days = {
        day: _habits(s)
        for day, s in by_day.items()
        if day and 0 < day < 10**6 and s["rows"] >= MIN_ROWS
    }
    findings: dict[tuple[str, bool], list[str]] = defaultdict(list)
    if len(days) >= 3:
        usual = whole | {
            m: median(h[m] for h in days.values())
            for m in ("log_length", "digits", "plus", "unanswered")
        }
        for day in sorted(days):
            for measure, _, is_impossible in _changes(days[day], usual, OF_A_DAY):
                findings[measure, is_impossible].append(str(EPOCH + timedelta(day)))
    found = [
        (
            f"On {join_first_few(dates)}, {OF_DAYS[measure]} than on the log's other days.",
            measure,
            is_impossible,
        )
        for (measure, is_impossible), dates in findings.items()
    ]
    if previous and (then := previous["quality"].get("habits")):
        when = previous["period"] or "the previous run"
        found += [
            (f"{text} in {when}.", m, is_impossible)
            for m, text, is_impossible in _changes(whole, then, OF_A_MONTH)
        ]
    for text, measure, is_impossible in found:
        if is_impossible and may_refuse:
            raise InputError(f"{name}: {text} {CAUSES[measure]} If the log is right, add --force.")
    return whole, [f"{text} {CAUSES[measure]}" for text, measure, _ in found]


OF_DAYS = {
    "length": "the calls are many times longer or shorter",
    "spelling": "the numbers are written differently",
    "unanswered": "the share of unanswered calls is far higher or lower",
    "hours": "the calls are at other hours",
}
CAUSES = {
    "length": "Has the unit of the durations changed? It is set by input.duration_unit.",
    "spelling": "Each new spelling is another subscriber, unless numbers.region merges them.",
    "unanswered": "Has a word for the result changed, or a filter of the export?",
    "hours": "Has the time zone changed? It is set by input.time_zone.",
}


def _habits(sums: Counter[str]) -> Habits:
    def mean(total: str, count: str, scale: float = 1) -> float:
        return round(sums[total] / max(sums[count], 1) / scale, 3)

    return {
        **{count: sums[count] for count in ("rows", "lengths", "numbers", "timed")},
        "log_length": mean("log_length", "lengths", SCALE),
        "digits": mean("digits", "numbers", 2),
        "plus": mean("pluses", "numbers", 2),
        "unanswered": mean("unanswered", "rows"),
        **{axis: mean(axis, "timed", SCALE) for axis in ("east", "north")},
    }


def _changes(now: Habits, then: Habits, limits: Limits) -> Iterator[tuple[str, str, bool]]:
    """Yield each measure that has moved, half a sentence on it, and whether that is impossible."""

    def exceeds(change: float, least: float, count: str, spread: float) -> bool:
        rows = min(now[count], then[count])
        return rows >= MIN_ROWS and abs(change) >= max(least, STANDARD_ERRORS * spread / rows**0.5)

    change = now["log_length"] - then["log_length"]
    if exceeds(change, math.log(limits.unlikely_ratio), "lengths", SPREAD_OF_LOG_LENGTH):
        seconds = [f"{math.exp(habits['log_length']):,.4g} s" for habits in (now, then)]
        text = f"A typical call lasts {seconds[0]}, and lasted {seconds[1]}"
        yield "length", text, abs(change) >= math.log(limits.impossible_ratio)
    digits, plus = (now[measure] - then[measure] for measure in ("digits", "plus"))
    if exceeds(digits, 0.9, "numbers", 0.5) or exceeds(plus, 0.4, "numbers", 0.3):
        forms = [
            f"{h['digits']:.1f} characters, {h['plus']:.0%} of them with a plus"
            for h in (now, then)
        ]
        yield "spelling", f"The numbers have {forms[0]}. They had {forms[1]},", False
    change = now["unanswered"] - then["unanswered"]
    has_vanished = not now["unanswered"] and exceeds(change, 0.05, "rows", 0.3)
    if has_vanished or exceeds(change, limits.unanswered, "rows", 0.5):
        shares = (
            f"{now['unanswered']:.0%} of the calls are unanswered, against {then['unanswered']:.0%}"
        )
        yield "unanswered", shares, False
    points = [complex(habits["east"], habits["north"]) for habits in (now, then)]
    # Calls that are spread round the clock have no usual hour, and dates alone all have the same.
    if all(0.15 < abs(point) < 0.99 for point in points):
        turn = points[0] / points[1]
        hours = math.atan2(turn.imag, turn.real) * 12 / math.pi
        if exceeds(hours, limits.hours, "timed", 2.7 / min(map(abs, points))):
            yield (
                "hours",
                f"The calls are {abs(hours):.0f} hours {'later' if hours > 0 else 'earlier'} than",
                False,
            )
